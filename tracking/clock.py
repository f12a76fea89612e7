"""The site's time. Everything that dates or waits asks here, and not the system's wall clock.

Normally the two are the same. When the wall clock steps, the site's time does not: it runs on from the machine's
uptime, so no wait is cut short and nothing is misdated. It moves only when `tracking.timekeeping` has decided that it
should, and that moves every stored wait with it.
"""

import threading
import time
from datetime import UTC, date, datetime

from django.utils import timezone

FOLLOWED_WITHIN_S = 2  # the wall clock's drift, and smaller steps, are simply followed

_lock = threading.Lock()
_uptime_to_site_s: float | None = None
_moves = 0
_moved_s = 0.0


class TimeMoved(Exception):
    """The site's time has moved since some work read it. The work is simply done again."""


def uptime() -> float:
    """Seconds since some start. It never steps, and on Linux it counts the time asleep too."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


def read() -> tuple[float, float]:
    """Returns the site's time in Unix seconds, and the sum of all the moves that it includes."""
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
    """The sum of all moves. Two times can be compared only if this was the same when each was read."""
    return _moved_s


def moment() -> datetime:
    return datetime.fromtimestamp(now(), UTC)


def today() -> date:
    return timezone.localdate(moment())


def wall() -> float:
    """What the system's clock shows."""
    return time.time()


def start_at(at: float, moves: int, moved_s: float) -> None:
    """Sets the site's time as a process starts."""
    global _uptime_to_site_s, _moves, _moved_s
    with _lock:
        _uptime_to_site_s = at - uptime()
        _moves = moves
        _moved_s = moved_s


def catch_up(moves: int, moved_s: float) -> None:
    """Makes whatever moves this process has not made yet. It is given their count and sum, as stored."""
    global _uptime_to_site_s, _moves, _moved_s
    now()
    with _lock:
        if moves > _moves:
            _uptime_to_site_s = (_uptime_to_site_s or 0) + moved_s - _moved_s
            _moves = moves
            _moved_s = moved_s
