"""The site time. Code that dates or waits asks this module, and never the system's wall clock.

Normally the two are the same. When the wall clock steps, the site time does not: it runs on from the machine's uptime,
so no wait is cut short and nothing is misdated. The site time moves only when `tracking.timekeeping` decides that it
should, and every stored wait then moves with it.
"""

import threading
import time
from datetime import UTC, date, datetime

from django.utils import timezone

FOLLOWED_WITHIN_S = 2  # The site time follows the wall clock's drift, and any step smaller than this.

_lock = threading.Lock()
_uptime_to_site_s: float | None = None  # The site time is the uptime plus this offset.
_moves = 0
_moved_at_start_s: float | None = None
_moved_s = 0.0


class TimeMoved(Exception):
    """The site time has moved since some work read it. The caller should retry that work."""


def uptime() -> float:
    """Returns seconds since an arbitrary start. The count never steps, and on Linux includes time spent suspended."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


def read() -> tuple[float, float]:
    """Returns the site time in Unix seconds, and the sum of all the moves that this time includes."""
    global _uptime_to_site_s
    with _lock:
        wall = time.time()
        running_s = uptime()
        if _uptime_to_site_s is None or abs(running_s + _uptime_to_site_s - wall) < FOLLOWED_WITHIN_S:
            _uptime_to_site_s = wall - running_s
            return wall, _moved_s
        return running_s + _uptime_to_site_s, _moved_s


def now() -> float:
    return read()[0]


def moved_s() -> float:
    """Returns the sum of all moves. Two times are comparable only if this sum was the same when each was read."""
    return _moved_s


def moved_at_start_s() -> float | None:
    """Returns the sum of the moves that were made before this process started, or None if there were none."""
    return _moved_at_start_s


def moment() -> datetime:
    return datetime.fromtimestamp(now(), UTC)


def today() -> date:
    return timezone.localdate(moment())


def wall() -> float:
    """Returns the time on the system's wall clock, which may be wrong."""
    return time.time()


def start_at(at: float, moves: int, moved_s: float) -> None:
    """Sets the site time when a process starts."""
    global _uptime_to_site_s, _moves, _moved_s, _moved_at_start_s
    with _lock:
        _uptime_to_site_s = at - uptime()
        _moved_at_start_s = moved_s if moves else None
        _moves = moves
        _moved_s = moved_s


def catch_up(moves: int, moved_s: float) -> None:
    """Applies any moves that this process has not made yet, given the stored count and sum of all moves."""
    global _uptime_to_site_s, _moves, _moved_s
    now()  # The first reading sets the offset.
    with _lock:
        if moves > _moves:
            _uptime_to_site_s = (_uptime_to_site_s or 0) + moved_s - _moved_s
            _moves = moves
            _moved_s = moved_s
