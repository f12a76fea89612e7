"""Cuts a stream of believed fixes into legs, which are the movements between stops. `trips` makes trips of them.

A stop is three minutes (`STOP_S`) or more in which the vehicle gets nowhere. Speeds alone cannot show that: a parked
receiver wanders and reports small speeds, while a sweeper or a mower works at walking pace within a few metres.

So the work has two stages. First, consecutive fixes that lie close together are gathered into a *stay*. When a fix
falls outside the stay, `_Stay.rest` looks within the stay for the part in which the vehicle was really at rest, as
opposed to creeping, or going to and fro at speeds that the positions bear out. If there is such a part, the leg ends at
its first fix and the next leg begins at its last. If not, the stay's fixes just join the current leg.

Two other things end a leg: 30 s with the ignition off, and a gap in the fixes that is much longer than the drive across
it needs. Distance covered with the ignition off belongs to no leg.

`LegCutter` takes one fix at a time, and a long stay keeps only its last half hour, so a parked vehicle costs little
memory.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from tracking.domain.geometry import distance_m, offset_m
from tracking.domain.motion import (
    SLOW_KMH,
    STEP_M,
    STOP_RADIUS_M,
    STOP_S,
    driving_in_gap_s,
    gap_hides_stop,
    stay_radius_m,
)

LONGEST_PAUSE_S = 1800  # A longer stop cannot be a pause between two hops of one round.
_SURELY_PARKED_S = 900  # A stay this long is a stop, however its fixes wander, unless the vehicle keeps rolling.
KEY_OFF_S = 30  # A shorter time with the ignition off is a stalled engine.
_CREEP_M = 12  # Moving this far between the two halves of STOP_S is creeping, at half a kilometre an hour.
_CHECKED_EVERY_S = 10  # The search for the start of a rest tries fixes this far apart, to save time.


class Fix(NamedTuple):
    at: int
    lat: float
    lon: float
    speed_kmh: int | None
    key_off: bool = False  # The ignition is known to be off.


class Leg(NamedTuple):
    fixes: list[Fix]
    pause: Sequence[Fix] | None = None  # The fixes of the stop that ends the leg, if that stop is short.
    under_way: bool = False  # The fixes ended before the vehicle came to a stop.


def apart_m(a: Fix, b: Fix) -> float:
    return distance_m(a.lat, a.lon, b.lat, b.lon)


def is_slow(fix: Fix) -> bool:
    return (fix.speed_kmh or 0) < SLOW_KMH


def keeps_rolling(fixes: Sequence[Fix]) -> bool:
    """Returns whether the vehicle moves throughout, as when mowing or clearing a yard.

    Nearly every speed must say so, and the positions must cover about the distance that those speeds imply.
    """
    if sum((fix.speed_kmh or 0) >= 2 for fix in fixes) < 0.9 * len(fixes):
        return False
    rolled_m = sum((b.speed_kmh or 0) / 3.6 * (b.at - a.at) for a, b in pairwise(fixes))
    stepped_m = 0.0
    last = fixes[0]
    for fix in fixes:
        step = apart_m(last, fix)
        if step >= STEP_M:
            stepped_m += step
            last = fix
    return rolled_m / 2 < stepped_m < 1.3 * rolled_m


def _first_at_rest(fixes: Sequence[Fix]) -> int | None:
    """Returns the index of the first fix from which the vehicle gets nowhere for STOP_S, or None.

    The fixes may be oldest first or newest first.
    """
    times = [abs(fix.at - fixes[0].at) for fix in fixes]
    places = [complex(*offset_m(fixes[0].lat, fixes[0].lon, fix.lat, fix.lon)) for fix in fixes]
    # GPS noise is estimated from how far each fix lies from the midpoint of its neighbours.
    bumps = [abs(b - (a + c) / 2) for a, b, c in zip(places, places[1:], places[2:], strict=False)]
    # The lower quartile is taken, because starts and stops make bumps too.
    noise_m = 1.5 * sorted(bumps or [0])[len(bumps) // 4]
    end = 0
    checked_at = -_CHECKED_EVERY_S
    for start, fix in enumerate(fixes):
        if not is_slow(fix) or times[start] - checked_at < _CHECKED_EVERY_S:
            continue
        while end < len(fixes) and times[end] - times[start] < STOP_S:
            end += 1
        if end == len(fixes):
            break
        window = places[start : end + 1]
        checked_at = times[start]
        early = _centre(window[: len(window) // 2])
        late = _centre(window[len(window) // 2 :])
        creeps = abs(late - early) > _CREEP_M + 4 * noise_m / len(window) ** 0.5
        arrived = abs(places[start] - late) <= _CREEP_M + 2 * noise_m
        if arrived and not creeps and not keeps_rolling(fixes[start : end + 1]):
            return start
    return None


def _centre(places: Sequence[complex]) -> complex:
    return complex(fmean([place.real for place in places]), fmean([place.imag for place in places]))


class _Stay:
    """The latest fixes that lie together. The vehicle may have stopped there, or have crept through."""

    def __init__(self, fix: Fix) -> None:
        self.lat, self.lon = fix.lat, fix.lon
        self.count = 1
        self.fixes = deque([fix])
        self.parked = False  # The stay is known to be a long stop, and only its last fixes are kept.
        self.rolling: list[Fix] = []  # The latest fixes in a row whose speeds show movement.

    @property
    def lasted_s(self) -> int:
        return self.fixes[-1].at - self.fixes[0].at

    def takes(self, fix: Fix) -> bool:
        """Adds the fix and returns True, if the fix belongs to the stay."""
        if distance_m(self.lat, self.lon, fix.lat, fix.lon) > stay_radius_m(fix.speed_kmh) or self._is_working(fix):
            return False
        self.count += 1
        self.lat += (fix.lat - self.lat) / self.count
        self.lon += ((fix.lon - self.lon + 180) % 360 - 180) / self.count
        self.fixes.append(fix)
        while self.parked and self.lasted_s > LONGEST_PAUSE_S and len(self.fixes) > 2:
            self.fixes.popleft()
        return True

    def _is_working(self, fix: Fix) -> bool:
        """Returns whether the vehicle has begun to go to and fro within the stay.

        Such work must not count as part of the rest before or after it.
        """
        if (fix.speed_kmh or 0) < 2:
            self.rolling.clear()
            return False
        self.rolling.append(fix)
        if fix.at - self.rolling[0].at < 2 * STOP_S:
            return False
        rolled = self.rolling
        self.rolling = []
        return keeps_rolling(rolled)

    def rest(self, fixes: list[Fix]) -> tuple[int, int] | None:
        """Returns the indexes of the first and the last fix at rest, or None if the vehicle never stopped.

        `fixes` are the stay's own. Those outside the two indexes show the vehicle rolling in and out.
        """
        if self.lasted_s < STOP_S and not self.parked:
            return None
        first = _first_at_rest(fixes)
        if first is not None:
            from_the_end = _first_at_rest(fixes[::-1])
            last = first if from_the_end is None else max(first, len(fixes) - 1 - from_the_end)
            return first, last
        if not (self.parked or self.lasted_s >= _SURELY_PARKED_S) or keeps_rolling(fixes):
            return None
        slow = [index for index, fix in enumerate(fixes) if is_slow(fix)] or [0, len(fixes) - 1]
        return slow[0], slow[-1]


class LegCutter:
    """Cuts fixes into legs as they come. Distance covered with the ignition off belongs to no leg."""

    def __init__(self) -> None:
        self.way: list[Fix] = []  # The fixes since the last stop, up to the stay. A caller may take all but two away.
        self._stay: _Stay | None = None
        self._last: Fix | None = None
        self._key_off_at: int | None = None

    def take(self, fix: Fix) -> list[Leg]:
        """Returns the legs that this fix shows to have ended."""
        resumes_from = self._break_before(fix)
        was_off = self._key_off_at is not None
        self._last = fix
        if fix.key_off and was_off:  # The place where the ignition was turned off has ended the leg.
            return []
        self._key_off_at = fix.at if fix.key_off else None
        stay = self._stay
        if stay and not resumes_from and stay.takes(fix):
            return self._settle_long_stay(stay) if stay.lasted_s > LONGEST_PAUSE_S and not stay.parked else []
        ended = self._end_stay(stay) if stay else []
        if resumes_from:
            ended.append(Leg(self.way))
            self.way = [resumes_from]
        self._stay = _Stay(fix)
        return ended

    def finish(self) -> list[Leg]:
        """Returns the last legs, since no more fixes will come."""
        if not self._stay:
            return []
        ended = self._end_stay(self._stay)
        return [*ended, Leg(self.way, under_way=not self.way[-1].key_off)]

    def _break_before(self, fix: Fix) -> Fix | None:
        """Returns the place and the time from which a new leg resumes, or None if the leg goes on.

        A new leg begins after a time with the ignition off, or after a gap that hid a stop.
        """
        last = self._last
        is_restart = not fix.key_off and self._key_off_at is not None and fix.at - self._key_off_at >= KEY_OFF_S
        if not last or not (is_restart or fix.at - last.at > STOP_S):
            return None
        metres = apart_m(last, fix)
        if is_restart and metres <= STOP_RADIUS_M:  # The key has only just been turned.
            return last._replace(at=fix.at)
        if metres <= STEP_M and not (last.speed_kmh or fix.speed_kmh):  # The gap is part of a stay.
            return None
        driving_s = driving_in_gap_s(metres, last.speed_kmh, fix.speed_kmh)
        if is_restart or gap_hides_stop(fix.at - last.at, driving_s):
            return last._replace(at=max(last.at, fix.at - driving_s))
        return None

    def _settle_long_stay(self, stay: _Stay) -> list[Leg]:
        """Decides whether a long stay is a stop before the stay has ended, so that its fixes need not all be kept."""
        fixes = list(stay.fixes)
        if not (rest := stay.rest(fixes)):
            self.way += fixes[:-1]
            stay.fixes = deque(fixes[-1:])
            return []
        leg = Leg(self.way + fixes[: rest[0] + 1])
        self.way = []
        stay.parked = True
        stay.fixes = deque(fixes[rest[0] :])
        return [leg]

    def _end_stay(self, stay: _Stay) -> list[Leg]:
        """Returns the leg that the stay ends, if the stay was a stop, and leaves the current leg's fixes in `way`."""
        fixes = list(stay.fixes)
        if not (rest := stay.rest(fixes)):
            self.way += fixes
            return []
        leg = Leg(self.way + fixes[: rest[0] + 1], pause=fixes[rest[0] + 1 : rest[1]])
        self.way = fixes[rest[1] :]
        return [] if stay.parked else [leg]


def legs(fixes: Iterable[Fix]) -> Iterator[Leg]:
    """Yields the legs, oldest first. Kept because a release offered it."""
    cutter = LegCutter()
    for fix in fixes:
        yield from cutter.take(fix)
    yield from cutter.finish()
