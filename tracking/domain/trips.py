"""Trips from a stream of fixes, oldest first: the legs between stops that get somewhere, and their lengths.

Distance is counted in steps longer than GPS noise, so standing still adds none. Where fixes are sparse
and the road bends, the reported speeds restore what straight lines cut off.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from tracking.domain import belief, motion
from tracking.domain.geometry import bearing_deg, offset_m
from tracking.domain.report import UNITS_PER_DEGREE
from tracking.domain.stops import Fix, Leg, apart_m, is_slow, keeps_rolling, legs

STOP_S = motion.STOP_S
STOP_RADIUS_M = motion.STOP_RADIUS_M
SLOW_KMH = motion.SLOW_KMH
STEP_M = motion.STEP_M
GAP_KMH = motion.GAP_KMH
IMPOSSIBLE_KMH = belief.IMPOSSIBLE_KMH
SHORTEST_TRIP_M = 150
SHORTEST_CREEP_M = 300  # with no speed to show that it was not drift
GAP_S = 600
SPARSE_S = range(8, 200)  # fixes this far apart cut corners, yet their speeds still tell the way
BEND_DEG = 3
QUARTER_S = 900  # every time zone's midnight falls on a quarter of an hour
_CUTS_CORNERS_FROM_KMH = 15
_FEWEST_FIXES_AWAY = 8
_FEWEST_HOPS = 3


class Step(NamedTuple):
    start: int
    end: int
    metres: float

    @property
    def quarter(self) -> int:
        """The start of the quarter of an hour in which it counts."""
        return (self.start + self.end) // 2 // QUARTER_S * QUARTER_S


@dataclass(slots=True)
class Trip:
    start: Fix
    end: Fix
    max_speed_kmh: int | None = None
    reach_m: float = 0.0
    under_way: bool = False  # the fixes ended before it came to a stop
    _straight: list[Step] = field(default_factory=list)
    _bends: list[float] = field(default_factory=list)  # what each of those steps cuts off
    _passed: Fix | None = None
    _rolled: float = 0.0
    _undecided: float = 0.0
    _bearing: float | None = None

    @property
    def steps(self) -> list[Step]:
        """Never less in all than the straight lines between fixes."""
        if sum(self._bends) <= 0:
            return self._straight
        return [Step(a, b, metres + bend) for (a, b, metres), bend in zip(self._straight, self._bends, strict=True)]

    @property
    def metres(self) -> dict[int, float]:
        """By the start of each quarter of an hour."""
        found: defaultdict[int, float] = defaultdict(float)
        for step in self.steps:
            found[step.quarter] += step.metres
        return found

    @property
    def distance_m(self) -> float:
        return sum(step.metres for step in self._straight) + max(0, sum(self._bends))

    def part(self, start: Fix, end: Fix, max_speed_kmh: int | None) -> "Trip":
        """Between two of its ends or whole quarters of an hour."""
        since = start.at // QUARTER_S * QUARTER_S
        is_last = end == self.end
        steps = [step for step in self.steps if step.quarter >= since and (is_last or step.quarter < end.at)]
        return Trip(start, end, max_speed_kmh, under_way=self.under_way and is_last, _straight=steps)

    def drive_to(self, fix: Fix, *, last: bool = False) -> None:
        if fix.speed_kmh is not None:
            self.max_speed_kmh = max(self.max_speed_kmh or 0, fix.speed_kmh)
        passed = self._passed or self.start
        self._passed = fix
        seconds = fix.at - passed.at
        before_kmh = passed.speed_kmh or 0
        after_kmh = fix.speed_kmh or 0
        has_speeds = fix.speed_kmh is not None and passed.speed_kmh is not None
        if has_speeds and seconds in SPARSE_S and max(before_kmh, after_kmh) >= _CUTS_CORNERS_FROM_KMH:
            self._rolled += (before_kmh + after_kmh) / 7.2 * seconds
        else:
            self._rolled = math.nan
        step = apart_m(self.end, fix)
        shortest_step = STEP_M if after_kmh >= 2 else 2 * STEP_M
        if step < shortest_step and not last:
            return
        if not belief.is_impossible(step, fix.at - self.end.at):
            bearing = bearing_deg(self.end.lat, self.end.lon, fix.lat, fix.lon)
            turned = self._bearing is not None and abs((bearing - self._bearing + 180) % 360 - 180) > BEND_DEG
            self._straight.append(Step(self.end.at, fix.at, step))
            cut = self._rolled - step if self._rolled > 0 else 0.0
            # A turn shows that the step before was bent too.
            self._bends.append(cut + self._undecided if turned else 0.0)
            self._undecided = 0.0 if turned else cut
            self._bearing = bearing
            self.reach_m = max(self.reach_m, apart_m(self.start, fix))
        self.end = fix
        self._rolled = 0.0


def _sighting(fix: Fix) -> belief.Sighting:
    return fix.at, round(fix.lat * UNITS_PER_DEGREE), round(fix.lon * UNITS_PER_DEGREE), fix.speed_kmh, None


def without_wild(fixes: Iterable[Fix]) -> Iterator[Fix]:
    """Those that are believed, less any speed that is not."""
    for fix, verdict in belief.judged(fixes, _sighting):
        if verdict != belief.HELD:
            yield fix._replace(speed_kmh=None) if verdict == belief.SPEED_DOUBTED else fix


def find_trips(fixes: Iterable[Fix]) -> Iterator[Trip]:
    return trips_of_believed(without_wild(fixes))


def trips_of_believed(fixes: Iterable[Fix]) -> Iterator[Trip]:
    """Hops that are too short for trips of their own make one together if they get far, as on a refuse round."""
    hops: list[Leg] = []
    for leg in legs(_without_lone_excursions(fixes)):
        leg = leg._replace(fixes=_without_leaps_at_the_ends(leg.fixes))
        is_hop = max(_distances_m(leg.fixes)) < SHORTEST_CREEP_M
        if is_hop and len(leg.fixes) > 1:
            hops.append(leg)
        if not is_hop or leg.pause is None:
            yield from _round_of(hops)
            hops = []
        if not is_hop and _gets_somewhere(leg.fixes):
            yield _measured(leg.fixes, leg.under_way)


def _without_lone_excursions(fixes: Iterable[Fix]) -> Iterator[Fix]:
    """With sparse fixes, one away from a parking place cannot be disproved. It is still too little to call a trip."""
    before = fix = None
    for after in fixes:
        parked = before and is_slow(before) and is_slow(after) and apart_m(before, after) <= STOP_RADIUS_M
        if fix and not (parked and apart_m(fix, after) > belief.ERROR_M):
            before = fix
            yield fix
        fix = after
    if fix:
        yield fix


def _round_of(hops: list[Leg]) -> Iterator[Trip]:
    trips = [hop for hop in hops if _gets_somewhere(hop.fixes)]
    if len(hops) >= _FEWEST_HOPS and len(trips) < len(hops):
        way = [fix for hop in hops[:-1] for fix in (*hop.fixes, *(hop.pause or ()))] + hops[-1].fixes
        if max(_distances_m(way)) >= SHORTEST_CREEP_M:
            trips = [hops[-1]._replace(fixes=way)]
    return (_measured(trip.fixes, trip.under_way) for trip in trips)


def _is_leap(a: Fix, b: Fix) -> bool:
    """A receiver that had its place wrong has found the right one."""
    return belief.is_impossible(apart_m(a, b), b.at - a.at)


def _without_leaps_at_the_ends(way: list[Fix]) -> list[Fix]:
    if len(way) > 1 and _is_leap(way[0], way[1]):
        way = way[1:]
    if len(way) > 1 and _is_leap(way[-2], way[-1]):
        way = way[:-1]
    return way


def _distances_m(way: Sequence[Fix]) -> list[float]:
    """Of each fix from the first, leaps aside."""
    found = [0.0]
    place = 0j
    for before, fix in pairwise(way):
        step = complex(*offset_m(before.lat, before.lon, fix.lat, fix.lon))
        place += 0 if belief.is_impossible(abs(step), fix.at - before.at) else step
        found.append(abs(place))
    return found


def _gets_somewhere(way: list[Fix]) -> bool:
    distances = _distances_m(way)
    away = [fix for fix, metres in zip(way, distances, strict=True) if metres > belief.ERROR_M]
    driven = any(fix.speed_kmh is None or not is_slow(fix) for fix in way)
    if max(distances) < (SHORTEST_TRIP_M if driven else SHORTEST_CREEP_M):
        return keeps_rolling(way) and _measured(way, False).distance_m >= SHORTEST_CREEP_M
    # There and back again is also what a few bad fixes look like.
    came_back = distances[-1] <= belief.ERROR_M
    return not came_back or len(away) >= _FEWEST_FIXES_AWAY or sum(map(_may_be_moving, away)) >= 2


def _may_be_moving(fix: Fix) -> bool:
    return fix.speed_kmh is None or fix.speed_kmh >= belief.STANDING_BELOW_KMH


def _measured(way: Sequence[Fix], under_way: bool) -> Trip:
    trip = Trip(way[0], way[0], under_way=under_way)
    for fix in way[:-1]:
        trip.drive_to(fix)
    trip.drive_to(way[-1], last=True)
    return trip
