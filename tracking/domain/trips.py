"""Finds the trips in a stream of believed fixes, and measures their lengths.

`stops` cuts the fixes into legs. A leg is a trip if it gets somewhere: 150 m from its start, or 300 m at walking pace.
A leg that stays within 300 m is a *hop*. Three or more hops with only short pauses between them make one trip if
together they get 300 m, as on a refuse round.

Adding up the lines between fixes would be wrong in both directions:

- Dense fixes wander, so a standing vehicle would gather distance. Distance is therefore counted in *steps* of at least
  25 m, which is longer than GPS noise.
- Sparse fixes cut corners. Where fixes are 8 to 200 s apart and the way bends, the reported speeds supply the length
  instead. A trip is never shorter than its straight steps.

A *leap*, which no vehicle could make, is a receiver correcting its position, and adds no distance.

`TripFinder` takes one fix at a time. Once a leg is sure to be a trip, it is measured as it grows.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracking.domain import belief, motion
from tracking.domain.geometry import bearing_deg, offset_m
from tracking.domain.report import UNITS_PER_DEGREE
from tracking.domain.stops import LONGEST_PAUSE_S, Fix, Leg, LegCutter, apart_m, is_slow, keeps_rolling

STOP_S = motion.STOP_S  # Kept because a release offered it.
SLOW_KMH = motion.SLOW_KMH  # Kept because a release offered it.
GAP_KMH = motion.GAP_KMH  # Kept because a release offered it.
IMPOSSIBLE_KMH = belief.IMPOSSIBLE_KMH  # Kept because a release offered it.
STOP_RADIUS_M = motion.STOP_RADIUS_M
STEP_M = motion.STEP_M
SHORTEST_TRIP_M = 150
SHORTEST_CREEP_M = 300  # A trip must get this far if no speed shows that the movement was not drift.
GAP_S = 600  # A longer time between two fixes is a gap in the track.
SPARSE_S = range(8, 200)  # Fixes this far apart cut corners, but their speeds still tell the length of the way.
BEND_DEG = 3  # A larger change of bearing between two steps is a bend.
QUARTER_S = 900
_CUTS_CORNERS_FROM_KMH = 15  # At lower speeds the straight line is taken as the length.
_FEWEST_FIXES_AWAY = 8  # This many standing fixes far from the start prove a trip there and back.
_FEWEST_HOPS = 3  # It takes this many hops to make a round.
_MEASURED_FROM = 32  # A leg with this many fixes is tried as a trip before it has ended.


class Step(NamedTuple):
    """A counted part of a trip, with its times in Unix seconds."""

    start: int
    end: int
    metres: float

    @property
    def quarter(self) -> int:
        """Returns the start of the quarter of an hour in which the step counts. Kept because a release offered it."""
        return (self.start + self.end) // 2 // QUARTER_S * QUARTER_S


@dataclass(slots=True)
class Trip:
    start: Fix
    end: Fix
    max_speed_kmh: int | None = None
    reach_m: float = 0.0  # The greatest distance from the start. Kept because a release offered it.
    under_way: bool = False  # The fixes ended before the vehicle came to a stop.
    _straight: list[Step] = field(default_factory=list)
    _bends: list[float] = field(default_factory=list)  # How many metres each straight step cuts off.
    _passed: Fix | None = None  # The previous fix, even if it was too near to end a step.
    _rolled: float = 0.0  # The current step's length by the speeds, or NaN if the speeds cannot be used.
    _undecided: float = 0.0  # What the last step cut off, which counts only if the next step turns.
    _bearing: float | None = None  # The bearing of the last step.

    @property
    def steps(self) -> list[Step]:
        """Returns the steps with their bends added. Their sum is never less than that of the straight lines.

        Kept because a release offered it.
        """
        if sum(self._bends) <= 0:
            return self._straight
        return [Step(a, b, metres + bend) for (a, b, metres), bend in zip(self._straight, self._bends, strict=True)]

    @property
    def metres(self) -> dict[int, float]:
        """Returns the distance in each quarter of an hour, by the quarter's start.

        Kept because a release offered it.
        """
        found: defaultdict[int, float] = defaultdict(float)
        for step in self.steps:
            found[step.quarter] += step.metres
        return found

    @property
    def distance_m(self) -> float:
        return sum(step.metres for step in self._straight) + max(0, sum(self._bends))

    def way(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Returns the trip's start and the end of each of `steps`, and how far the trip had come at each."""
        straight = np.fromiter(chain.from_iterable(self._straight), float, 3 * len(self._straight)).reshape(-1, 3)
        metres = straight[:, 2] + (self._bends if sum(self._bends) > 0 else 0)
        so_far = np.minimum(self.distance_m, np.maximum.accumulate(np.append(0, metres).cumsum()))
        return np.append(self.start.at, straight[:, 1]), so_far

    def part(self, start: Fix, end: Fix, max_speed_kmh: int | None) -> "Trip":
        """Returns the part between two fixes, each of which is an end of the trip or on a whole quarter of an hour.

        Kept because a release offered it.
        """
        since = start.at // QUARTER_S * QUARTER_S
        is_last = end == self.end
        steps = [step for step in self.steps if step.quarter >= since and (is_last or step.quarter < end.at)]
        return Trip(start, end, max_speed_kmh, under_way=self.under_way and is_last, _straight=steps)

    def drive_to(self, fix: Fix, *, last: bool = False) -> None:
        """Extends the trip to the fix.

        A step that is too short to count is left open, unless this is the `last` fix.
        """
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
    """Yields the believed fixes, with any doubted speed removed. Kept because a release offered it."""
    for fix, verdict in belief.judged(fixes, _sighting):
        if verdict != belief.HELD:
            yield fix._replace(speed_kmh=None) if verdict == belief.SPEED_DOUBTED else fix


def find_trips(fixes: Iterable[Fix]) -> Iterator[Trip]:
    """Yields the trips in fixes that have not been judged yet. Kept because a release offered it."""
    return trips_of_believed(without_wild(fixes))


def trips_of_believed(fixes: Iterable[Fix]) -> Iterator[Trip]:
    """Yields the trips in believed fixes. Both are oldest first. Kept because a release offered it."""
    finder = TripFinder()
    for fix in fixes:
        yield from finder.take(fix)
    yield from finder.finish()


class _Sifter:
    """Looks at each fix between its two neighbours, and so gives it on one fix later."""

    def __init__(self) -> None:
        self._before: Fix | None = None
        self._was_passing = False
        self._speed_at = -math.inf  # The time of the last speed other than zero.
        self.waiting: Fix | None = None

    def take(self, after: Fix) -> Fix | None:
        """Returns the previous fix, or None if there is none or it is left out.

        A single distant fix between two at the same parking place is left out. With sparse fixes `belief` cannot
        disprove it, but it is too little evidence for a trip. A speed of zero is removed if the vehicle plainly drove
        both to the fix and from it, and has long given no other speed, as some phones never do.
        """
        before = self._before
        fix = self.waiting
        self.waiting = after
        if after.speed_kmh:
            self._speed_at = after.at
        if before and fix:
            stands = is_slow(before) and is_slow(after) and not self._was_passing
            if stands and apart_m(before, after) <= STOP_RADIUS_M and apart_m(fix, after) > belief.ERROR_M:
                return None
            tells_speeds = fix.at - self._speed_at <= LONGEST_PAUSE_S
            self._was_passing = not tells_speeds and _is_driven(before, fix) and _is_driven(fix, after)
            if self._was_passing:
                fix = fix._replace(speed_kmh=None)
        self._before = fix
        return fix


def _is_driven(a: Fix, b: Fix) -> bool:
    return apart_m(a, b) > max(belief.ERROR_M, SLOW_KMH / 3.6 * (b.at - a.at))


class TripFinder:
    """Finds the trips in believed fixes as they come, the oldest first."""

    def __init__(self) -> None:
        self._sifter = _Sifter()
        self._cutter = LegCutter()
        self._hops: list[Leg] = []
        self._growing: Trip | None = None  # The beginning of the current leg, if that is sure to be a trip.
        self._next_try = _MEASURED_FROM  # The length of the leg at which it is next tried as a trip.

    def take(self, fix: Fix) -> list[Trip]:
        """Returns the trips that this fix shows to have ended."""
        if not (sifted := self._sifter.take(fix)):
            return []
        ended = [trip for leg in self._cutter.take(sifted) for trip in self._end_leg(leg)]
        if len(self._cutter.way) >= self._next_try:
            ended += self._grow(self._cutter.way)
        return ended

    def finish(self) -> list[Trip]:
        """Returns the last trips, since no more fixes will come."""
        last_legs = self._cutter.take(self._sifter.waiting) if self._sifter.waiting else []
        return [trip for leg in last_legs + self._cutter.finish() for trip in self._end_leg(leg)]

    def _grow(self, way: list[Fix]) -> list[Trip]:
        """Measures the leg so far if it is sure to be a trip, and returns the trips of any hops before it."""
        ended = []
        if not self._growing:
            start = way[1:-2] if _is_leap(way[0], way[1]) else way[:-2]
            distances = _distances_m(start)
            if max(distances) < SHORTEST_CREEP_M or not _has_been_away(start, distances):
                self._next_try = 2 * len(way)
                return []
            ended = self._end_hops()
            way[:-2] = start
            self._growing = Trip(way[0], way[0])
            self._next_try = 4
        for fix in way[:-2]:
            self._growing.drive_to(fix)
        del way[:-2]  # The last step may turn out to be a leap.
        return ended

    def _end_leg(self, leg: Leg) -> list[Trip]:
        growing = self._growing
        self._growing = None
        self._next_try = _MEASURED_FROM
        if growing:
            return [_measured(_without_last_leap(leg.fixes), leg.under_way, growing)]
        way = _without_last_leap(leg.fixes[1:] if len(leg.fixes) > 1 and _is_leap(*leg.fixes[:2]) else leg.fixes)
        is_hop = max(_distances_m(way)) < SHORTEST_CREEP_M
        if is_hop and len(way) > 1:
            self._hops.append(leg._replace(fixes=way))
        ended = self._end_hops() if not is_hop or leg.pause is None else []
        if not is_hop and _gets_somewhere(way):
            ended.append(_measured(way, leg.under_way))
        return ended

    def _end_hops(self) -> list[Trip]:
        hops = self._hops
        self._hops = []
        return list(_round_of(hops))


def _round_of(hops: list[Leg]) -> Iterator[Trip]:
    """Returns one trip for hops that together make a round, or else a trip for each hop that gets somewhere."""
    trips = [hop for hop in hops if _gets_somewhere(hop.fixes)]
    if len(hops) >= _FEWEST_HOPS and len(trips) < len(hops):
        way = [fix for hop in hops[:-1] for fix in (*hop.fixes, *(hop.pause or ()))] + hops[-1].fixes
        if max(_distances_m(way)) >= SHORTEST_CREEP_M:
            trips = [hops[-1]._replace(fixes=way)]
    return (_measured(trip.fixes, trip.under_way) for trip in trips)


def _is_leap(a: Fix, b: Fix) -> bool:
    """Returns whether the step is impossible, which means that the receiver has corrected a wrong position."""
    return belief.is_impossible(apart_m(a, b), b.at - a.at)


def _without_last_leap(way: list[Fix]) -> list[Fix]:
    return way[:-1] if len(way) > 1 and _is_leap(way[-2], way[-1]) else way


def _distances_m(way: Sequence[Fix]) -> list[float]:
    """Returns each fix's distance from the first fix, not counting leaps."""
    found = [0.0]
    place = 0j
    for before, fix in pairwise(way):
        step = complex(*offset_m(before.lat, before.lon, fix.lat, fix.lon))
        place += 0 if belief.is_impossible(abs(step), fix.at - before.at) else step
        found.append(abs(place))
    return found


def _gets_somewhere(way: list[Fix]) -> bool:
    """Returns whether the leg goes far enough to be a trip."""
    distances = _distances_m(way)
    driven = any(fix.speed_kmh is None or not is_slow(fix) for fix in way)
    if max(distances) < (SHORTEST_TRIP_M if driven else SHORTEST_CREEP_M):
        return keeps_rolling(way) and _measured(way, False).distance_m >= SHORTEST_CREEP_M
    came_back = distances[-1] <= belief.ERROR_M
    return not came_back or _has_been_away(way, distances)


def _has_been_away(way: Sequence[Fix], distances: Sequence[float]) -> bool:
    """Returns whether there is enough evidence for a trip there and back, which a few bad fixes also look like."""
    away = [fix for fix, metres in zip(way, distances, strict=True) if metres > belief.ERROR_M]
    return len(away) >= _FEWEST_FIXES_AWAY or sum(map(_may_be_moving, away)) >= 2


def _may_be_moving(fix: Fix) -> bool:
    return fix.speed_kmh is None or fix.speed_kmh >= belief.STANDING_BELOW_KMH


def _measured(way: Sequence[Fix], under_way: bool, begun: Trip | None = None) -> Trip:
    """Returns the trip along the way, which continues `begun` if that is given."""
    trip = begun or Trip(way[0], way[0])
    trip.under_way = under_way
    for fix in way[:-1]:
        trip.drive_to(fix)
    trip.drive_to(way[-1], last=True)
    return trip
