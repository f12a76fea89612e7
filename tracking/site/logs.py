"""Keeps the log readable during an outage, when every thread and request meets the same error again and again."""

import logging
import threading

_OUTAGES = {"OperationalError", "InterfaceError", "ConnectionError", "TimeoutError"}  # in Django, psycopg and Redis
_QUIET_S = 60
_REMEMBERED = 1_000  # distinct messages


class OneLine(logging.Filter):
    """Drops the traceback of an outage, and only counts a warning or error that repeats within a minute."""

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.Lock()
        self._seen: dict[tuple[str, str], tuple[float, int]] = {}  # each message's last write, and repeats since

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        text = record.getMessage()
        error = record.exc_info[1] if record.exc_info else None
        if any(kind.__name__ in _OUTAGES for kind in type(error).__mro__):
            text += "" if str(error) in text else f": {error}"
            record.exc_info = None
            record.exc_text = None
        from_a_stranger = record.name.startswith("django.security")  # such as a request with a wrong Host
        if from_a_stranger:
            record.exc_info = None
            record.exc_text = None
        if not record.exc_info:
            text = " ".join(text.split())
        # These messages differ by path or host, but count as repeats of each other.
        key = (record.name, "" if from_a_stranger or getattr(record, "status_code", None) == 503 else text)
        with self._lock:
            written_at, repeats = self._seen.pop(key, (0.0, 0))
            quiet = 0 <= record.created - written_at < _QUIET_S
            self._seen[key] = (written_at, repeats + 1) if quiet else (record.created, 0)
            if len(self._seen) > _REMEMBERED:
                del self._seen[next(iter(self._seen))]
        record.msg = text + (f" (and {repeats} more like it)" if repeats else "")
        record.args = None
        return not quiet
