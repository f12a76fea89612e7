"""One socket's numbering and back-pressure. daphne has none: what a browser does not read would pile up."""

from collections import deque

BEHIND_AFTER_S = 7  # a client answers at least every 5 s
MOST_UNANSWERED_CHARS = 24_000_000
_RESUME_BELOW_CHARS = 1_000_000


class Flow:
    def __init__(self) -> None:
        self.seq = 0
        self.paused = False
        self._unanswered: deque[tuple[int, float, int]] = deque()  # seq, when sent, size
        self._size = 0

    def number(self, body: str, now: float) -> str:
        self.seq += 1
        self._unanswered.append((self.seq, now, len(body)))
        self._size += len(body)
        return f'{{"seq":{self.seq},{body}'

    def is_open(self, now: float) -> bool:
        if self._unanswered and (now - self._unanswered[0][1] > BEHIND_AFTER_S or self._size > MOST_UNANSWERED_CHARS):
            self.paused = True
        return not self.paused

    def answered(self, seq: int, now: float) -> bool:
        """True if a client that had fallen behind is back, and needs a snapshot."""
        progress = False
        while self._unanswered and self._unanswered[0][0] <= seq:
            self._size -= self._unanswered.popleft()[2]
            progress = True
        if not (self.paused and progress and self._size < _RESUME_BELOW_CHARS):
            return False
        self.paused = False
        self._unanswered = deque((number, now, size) for number, _, size in self._unanswered)
        return True
