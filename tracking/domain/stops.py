"""Cuts a stream of believed fixes into the legs between its stops."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from tracking.domain.geometry import distance_m, offset_m
from tracking.domain.motion import SLOW_KMH, STEP_M, STOP_S, driving_in_gap_s, gap_hides_stop, stay_radius_m

LONGEST_PAUSE_S = 1800  # between two hops of one round
_SURELY_PARKED_S = 900  # within one stay, however its fixes wander
_KEY_OFF_S = 30  # a shorter time is a stalled engine
_CREEP_M = 12  # between the two halves of STOP_S: half a kilometre an hour
_CHECKED_EVERY_S = 10


class Fix(NamedTuple):
    at: int
    lat: float
    lon: float
    speed_kmh: int | None
    key_off: bool = False


class Leg(NamedTuple):
    fixes: list[Fix]
    pause: Sequence[Fix] | None = None  # the fixes of the stop that ends it, if that is a short one
    under_way: bool = False  # the fixes ended before it came to a stop


def apart_m(a: Fix, b: Fix) -> float:
    return distance_m(a.lat, a.lon, b.lat, b.lon)


def is_slow(fix: Fix) -> bool:
    return (fix.speed_kmh or 0) < SLOW_KMH


def keeps_rolling(fixes: Sequence[Fix]) -> bool:
    """Nearly every speed says so, and the positions go about as far as those speeds: mowing, or clearing a yard."""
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
    """The first fix from which the vehicle gets nowhere for STOP_S. They may be in either order of time."""
    times = [abs(fix.at - fixes[0].at) for fix in fixes]
    places = [complex(*offset_m(fixes[0].lat, fixes[0].lon, fix.lat, fix.lon)) for fix in fixes]
    bumps = [abs(b - (a + c) / 2) for a, b, c in zip(places, places[1:], places[2:], strict=False)]
    noise_m = 1.5 * sorted(bumps or [0])[len(bumps) // 4]  # the lower quartile, since starts and stops are bumps too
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

    __slots__ = ("count", "fixes", "lat", "lon", "parked", "rolling")

    def __init__(self, fix: Fix) -> None:
        self.lat, self.lon = fix.lat, fix.lon
        self.count = 1
        self.fixes = deque([fix])
        self.parked = False  # it has been a stop for long, and only its last fixes are kept
        self.rolling: list[Fix] = []  # the latest, if each has a speed

    @property
    def lasted_s(self) -> int:
        return self.fixes[-1].at - self.fixes[0].at

    def takes(self, fix: Fix) -> bool:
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
        """It has begun to go to and fro within the stay, which must not count as part of the rest around it."""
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
        """Of its fixes, the first and the last at rest, as opposed to rolling in and out. None if it never stopped."""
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


def legs(fixes: Iterable[Fix]) -> Iterator[Leg]:
    """Oldest first. What is covered with the ignition off is no leg."""
    way: list[Fix] = []  # since the last stop
    stay: _Stay | None = None
    for fix, resumes_from in _with_breaks(fixes):
        if stay and not resumes_from and stay.takes(fix):
            if stay.lasted_s > LONGEST_PAUSE_S and not stay.parked:
                yield from _settle_long_stay(way, stay)
            continue
        if stay:
            yield from _end_stay(way, stay)
        if resumes_from:
            yield Leg(way.copy())
            way[:] = [resumes_from]
        stay = _Stay(fix)
    if stay:
        yield from _end_stay(way, stay)
        yield Leg(way, under_way=not way[-1].key_off)


def _settle_long_stay(way: list[Fix], stay: _Stay) -> Iterator[Leg]:
    """Decides on a stay that goes on and on, so that its fixes need not all be kept."""
    fixes = list(stay.fixes)
    if rest := stay.rest(fixes):
        yield Leg(way + fixes[: rest[0] + 1])
        way.clear()
        stay.parked = True
        stay.fixes = deque(fixes[rest[0] :])
    else:
        way += fixes[:-1]
        stay.fixes = deque(fixes[-1:])


def _end_stay(way: list[Fix], stay: _Stay) -> Iterator[Leg]:
    fixes = list(stay.fixes)
    if not (rest := stay.rest(fixes)):
        way += fixes
        return
    if not stay.parked:
        yield Leg(way + fixes[: rest[0] + 1], pause=fixes[rest[0] + 1 : rest[1]])
    way[:] = fixes[rest[1] :]


def _with_breaks(fixes: Iterable[Fix]) -> Iterator[tuple[Fix, Fix | None]]:
    """Leaves out the fixes with the ignition off. After those, or a gap that hid a stop, gives the place it left."""
    last: Fix | None = None
    key_off_at: int | None = None
    for fix in fixes:
        resumes_from = None
        if last and fix.at - last.at > STOP_S:
            driving_s = driving_in_gap_s(apart_m(last, fix), last.speed_kmh, fix.speed_kmh)
            if gap_hides_stop(fix.at - last.at, driving_s):
                resumes_from = last._replace(at=fix.at - driving_s)
        if fix.key_off:
            if key_off_at is None:  # the place where it was turned off ends the leg
                key_off_at = fix.at
                yield fix, resumes_from
        else:
            if last and key_off_at is not None and fix.at - key_off_at >= _KEY_OFF_S:
                resumes_from = resumes_from or last
            key_off_at = None
            yield fix, resumes_from
        last = fix
