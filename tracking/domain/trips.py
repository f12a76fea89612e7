"""Trips from a stream of fixes, oldest first. The stops are what lies between them.

A stop is a stay within a small circle for some minutes. Distance is counted in steps longer than
GPS noise, so standing still adds none, and a fix that only a jump could explain is left out.
Where fixes are sparse and the road bends, the reported speeds restore what straight lines cut off.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from tracking.domain.geometry import bearing_deg, distance_m

STOP_S = 180
STOP_RADIUS_M = 50  # doubled for a fix that itself says the vehicle stands
SLOW_KMH = 5
STEP_M = 25
SHORTEST_TRIP_M = 150
IMPOSSIBLE_KMH = 300
GAP_S = 600
GAP_KMH = 40  # assumed for the way made during a gap that must also have held a stop
SPARSE_S = range(8, 200)  # fixes this far apart cut corners, yet their speeds still tell the way
BEND_DEG = 3
QUARTER_S = 900  # every time zone's midnight falls on a quarter of an hour


class Fix(NamedTuple):
    at: int
    lat: float
    lon: float
    speed_kmh: int | None


@dataclass(slots=True)
class Trip:
    start: Fix
    end: Fix
    max_speed_kmh: int | None = None
    reach_m: float = 0.0
    under_way: bool = False  # the fixes ended before it came to a stop
    _straight: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    _bends: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    _passed: Fix | None = None
    _rolled: float = 0.0
    _undecided: float = 0.0
    _bearing: float | None = None

    @property
    def metres(self) -> dict[int, float]:
        """By the start of each quarter of an hour. Never less in all than the straight lines between fixes."""
        if sum(self._bends.values()) <= 0:
            return self._straight
        return {quarter: metres + self._bends[quarter] for quarter, metres in self._straight.items()}

    @property
    def distance_m(self) -> float:
        return sum(self.metres.values())

    def drive_to(self, fix: Fix, *, last: bool = False) -> None:
        if fix.speed_kmh is not None:
            self.max_speed_kmh = max(self.max_speed_kmh or 0, fix.speed_kmh)
        passed, self._passed = self._passed or self.start, fix
        seconds = fix.at - passed.at
        known = fix.speed_kmh is not None and passed.speed_kmh is not None and seconds in SPARSE_S
        self._rolled += ((fix.speed_kmh or 0) + (passed.speed_kmh or 0)) / 7.2 * seconds if known else math.nan
        step = _apart(self.end, fix)
        if step < (2 * STEP_M if _slow(fix) else STEP_M) and not last:
            return
        if not _impossible(step, self.end, fix):
            quarter = (self.end.at + fix.at) // 2 // QUARTER_S * QUARTER_S
            bearing = bearing_deg(self.end.lat, self.end.lon, fix.lat, fix.lon)
            turned = self._bearing is not None and abs((bearing - self._bearing + 180) % 360 - 180) > BEND_DEG
            self._straight[quarter] += step
            cut = self._rolled - step if self._rolled > 0 else 0.0
            if turned:  # which shows that the step before was bent as well
                self._bends[quarter] += cut + self._undecided
            self._undecided = 0.0 if turned else cut
            self._bearing, self.reach_m = bearing, max(self.reach_m, _apart(self.start, fix))
        self.end, self._rolled = fix, 0.0


def _apart(a: Fix, b: Fix) -> float:
    return distance_m(a.lat, a.lon, b.lat, b.lon)


def _slow(fix: Fix) -> bool:
    return (fix.speed_kmh or 0) < SLOW_KMH


def _impossible(metres: float, a: Fix, b: Fix) -> bool:
    return metres > 2 * STOP_RADIUS_M + IMPOSSIBLE_KMH / 3.6 * (b.at - a.at)


def _is_wild(before: Fix, fix: Fix, after: Fix) -> bool:
    there, back = _apart(before, fix), _apart(fix, after)
    if min(there, back) <= STOP_RADIUS_M:
        return False
    direct, seconds = _apart(before, after), max(1, after.at - before.at)
    if direct <= STOP_RADIUS_M and _slow(before) and _slow(after):
        return True
    # Its own speed is not believed. Between two fixes a vehicle may go somewhat faster than at either.
    pace = max(direct / seconds, (before.speed_kmh or 0) / 3.6, (after.speed_kmh or 0) / 3.6)
    return there + back > 2 * STOP_RADIUS_M + (1.3 * pace + 8) * seconds


def without_wild(fixes: Iterable[Fix]) -> Iterator[Fix]:
    """The first and last fix have a neighbour on one side only, so only an impossible jump rules them out."""
    before = held = None
    for fix in fixes:
        if held is not None:
            wild = _is_wild(before, held, fix) if before else _impossible(_apart(held, fix), held, fix)
            if not wild:
                yield (before := held)
        held = fix
    if held is not None and not (before and _impossible(_apart(before, held), before, held)):
        yield held


class _Stay:
    """The latest fixes that lie together: a stop, if they last."""

    __slots__ = ("count", "fixes", "lat", "lon", "since")

    def __init__(self, fix: Fix) -> None:
        self.lat, self.lon, self.count, self.since = fix.lat, fix.lon, 1, fix.at
        self.fixes = deque([fix], maxlen=4 * STOP_S)

    def takes(self, fix: Fix) -> bool:
        if distance_m(self.lat, self.lon, fix.lat, fix.lon) > (2 * STOP_RADIUS_M if _slow(fix) else STOP_RADIUS_M):
            return False
        self.count += 1
        self.lat += (fix.lat - self.lat) / self.count
        self.lon += ((fix.lon - self.lon + 180) % 360 - 180) / self.count
        self.fixes.append(fix)
        return True

    def resting(self) -> list[int]:
        """Indexes of the fixes taken at rest, as opposed to rolling in or out."""
        lat, lon = median(f.lat for f in self.fixes), median(f.lon for f in self.fixes)
        near = (i for i, f in enumerate(self.fixes) if _slow(f) and distance_m(lat, lon, f.lat, f.lon) <= STEP_M)
        return list(near) or list(range(len(self.fixes)))


def _arrive(trip: Trip, stay: _Stay, index: int) -> Iterator[Trip]:
    for position, fix in enumerate(stay.fixes):
        if position <= index:
            trip.drive_to(fix, last=position == index)
    if trip.reach_m >= SHORTEST_TRIP_M:
        yield trip


def find_trips(fixes: Iterable[Fix]) -> Iterator[Trip]:
    trip: Trip | None = None
    stay: _Stay | None = None
    for fix in without_wild(fixes):
        if stay is None:
            stay = _Stay(fix)
            continue
        last = stay.fixes[-1]
        if stay.takes(fix):
            if trip and fix.at - stay.since >= STOP_S:
                yield from _arrive(trip, stay, stay.resting()[0])
                trip = None
            continue
        if trip is None:
            leaving = list(stay.fixes)[stay.resting()[-1] if stay.fixes[-1].at - stay.since >= STOP_S else 0 :]
            trip = Trip(leaving[0], leaving[0])
            stay.fixes = deque(leaving)
        driving_s = round(_apart(last, fix) * 3.6 / GAP_KMH)
        if fix.at - last.at > GAP_S + 2 * driving_s:
            yield from _arrive(trip, stay, len(stay.fixes) - 1)
            start = last._replace(at=fix.at - driving_s)
            trip = Trip(start, start)
        else:
            for passed in stay.fixes:
                trip.drive_to(passed)
        stay = _Stay(fix)
    if trip and stay:
        trip.under_way = True
        yield from _arrive(trip, stay, len(stay.fixes) - 1)
