"""Cuts a trip that never stops, such as a simulator's, so that working out one day never reads weeks.

Whether a UTC midnight cuts depends only on what came before it and just after, so the days on both sides of it agree.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import attrgetter

from tracking.domain.report import UNITS_PER_DEGREE, Report
from tracking.domain.timing import DAY_S
from tracking.domain.trips import Fix, Trip
from tracking.history import believed

MOST_REPORTS = 50_000  # fourteen hours, at one a second
LONGEST_S = 10 * DAY_S
_NEAR_S = 1200  # no cut is made this near to the trip's end
_FAR_S = DAY_S // 2  # nor this far from the fixes on either side: the day before must see that the trip goes on


def _between(reports: Sequence[Report], start: int, end: int) -> Sequence[Report]:
    return reports[bisect_left(reports, start, key=attrgetter("at")) : bisect_left(reports, end, key=attrgetter("at"))]


def _cuts(trip: Trip, reports: Sequence[Report]) -> Iterator[Fix]:
    for midnight in range((trip.start.at // DAY_S + 1) * DAY_S, trip.end.at - _NEAR_S, DAY_S):
        if len(_between(reports, trip.start.at, midnight)) > MOST_REPORTS or midnight - trip.start.at > LONGEST_S:
            last = next(believed.fixes(reversed(_between(reports, midnight - _FAR_S, midnight + 1))), None)
            if last and any(believed.fixes(_between(reports, midnight + _NEAR_S, midnight + _FAR_S))):
                yield Fix(midnight, (last.lat or 0) / UNITS_PER_DEGREE, (last.lon or 0) / UNITS_PER_DEGREE, None)


def parts(trip: Trip, reports: Sequence[Report], start: int, end: int) -> Iterator[Trip]:
    """Those that touch a period of whole days: nearly always the trip itself. The reports must be marked."""
    if not (cuts := list(_cuts(trip, reports))):
        yield trip
        return
    for first, last in pairwise([trip.start, *cuts, trip.end]):
        if first.at < end and last.at > start:
            own = believed.fixes(_between(reports, first.at, last.at + 1))
            speeds = [fix.speed_kmh for fix in own if fix.speed_kmh is not None and not fix.speed_doubtful]
            yield trip.part(first, last, max(speeds, default=None))
