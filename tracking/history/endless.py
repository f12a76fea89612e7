"""Cuts a trip that never stops, such as a simulator's, so that working out one day never reads weeks.

Whether a UTC midnight cuts depends only on what came before it, so the days on both sides of it agree.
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


def _between(reports: Sequence[Report], start: int, end: int) -> Sequence[Report]:
    return reports[bisect_left(reports, start, key=attrgetter("at")) : bisect_left(reports, end, key=attrgetter("at"))]


def _cuts(trip: Trip, reports: Sequence[Report]) -> Iterator[Fix]:
    for midnight in range((trip.start.at // DAY_S + 1) * DAY_S, trip.end.at, DAY_S):
        so_far = _between(reports, trip.start.at, midnight + 1)
        if len(so_far) > MOST_REPORTS or midnight - trip.start.at > LONGEST_S:
            last = next(believed.fixes(reversed(so_far)), None)
            place = ((last.lat or 0) / UNITS_PER_DEGREE, (last.lon or 0) / UNITS_PER_DEGREE) if last else None
            yield Fix(midnight, *(place or (trip.start.lat, trip.start.lon)), None)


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
