"""Numbers one websocket's frames, and pauses the sending while its client is behind with acknowledgements.

daphne has no back-pressure, so whatever a browser does not read would otherwise pile up in memory.
"""

from collections import deque

BEHIND_AFTER_S = 7  # A client acknowledges at least every 5 s.
MOST_UNANSWERED_CHARS = 24_000_000
_RESUME_BELOW_CHARS = 1_000_000


class Flow:
    def __init__(self) -> None:
        self.seq = 0
        self.paused = False
        self._unanswered: deque[tuple[int, float, int]] = deque()  # Each frame's number, time sent and size.
        self._size = 0

    def number(self, body: str, now: float) -> str:
        """Returns the whole frame, with the next sequence number, and records it as unacknowledged."""
        self.seq += 1
        self._unanswered.append((self.seq, now, len(body)))
        self._size += len(body)
        return f'{{"seq":{self.seq},{body}'

    def is_open(self, now: float) -> bool:
        """Returns whether more frames may be sent. It pauses the flow if the client has fallen behind."""
        if self._unanswered and (now - self._unanswered[0][1] > BEHIND_AFTER_S or self._size > MOST_UNANSWERED_CHARS):
            self.paused = True
        return not self.paused

    def answered(self, seq: int, now: float) -> bool:
        """Records an acknowledgement up to `seq`. Returns True if a paused client resumes, and so needs a snapshot."""
        progress = False
        while self._unanswered and self._unanswered[0][0] <= seq:
            self._size -= self._unanswered.popleft()[2]
            progress = True
        if not (self.paused and progress and self._size < _RESUME_BELOW_CHARS):
            return False
        self.paused = False
        self._unanswered = deque((number, now, size) for number, _, size in self._unanswered)
        return True
