"""Cuts a trip that never stops, such as a simulator's, into parts at UTC midnights.

Trips are derived one day at a time, and each day reads records until it has both ends of its trips. For an endless
trip, every day would read weeks of records. So a trip is cut at a midnight if it has more than `MOST_REPORTS` reports
before that midnight, or has lasted longer than `LONGEST_S`.

The days on both sides of a midnight are derived separately, and must agree on whether it is a cut. The decision
therefore depends only on the trip before that midnight and on the half day after it. No cut is made just before the
trip's end, or where one side has no fix within half a day.

The earlier part ends, and the later part starts, at exactly midnight and at the last position before it.
`long_trip_joining` recognises a cut by those equal times, and joins the parts where the whole trip matters.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import attrgetter

from tracking.domain.report import UNITS_PER_DEGREE, Report
from tracking.domain.timing import DAY_S
from tracking.domain.trips import Fix, Trip
from tracking.history import believed

MOST_REPORTS = 50_000  # This is fourteen hours at one report a second.
LONGEST_S = 10 * DAY_S
_NEAR_S = 1200  # No cut is made this near to the trip's end.
_FAR_S = DAY_S // 2  # A cut needs a fix this near on each side, so that the day before can see that the trip goes on.


def _between(reports: Sequence[Report], start: int, end: int) -> Sequence[Report]:
    return reports[bisect_left(reports, start, key=attrgetter("at")) : bisect_left(reports, end, key=attrgetter("at"))]


def _cuts(trip: Trip, reports: Sequence[Report]) -> Iterator[Fix]:
    """Yields a made-up fix for each midnight at which the trip is cut."""
    for midnight in range((trip.start.at // DAY_S + 1) * DAY_S, trip.end.at - _NEAR_S, DAY_S):
        if len(_between(reports, trip.start.at, midnight)) > MOST_REPORTS or midnight - trip.start.at > LONGEST_S:
            last = next(believed.fixes(reversed(_between(reports, midnight - _FAR_S, midnight + 1))), None)
            if last and any(believed.fixes(_between(reports, midnight + _NEAR_S, midnight + _FAR_S))):
                yield Fix(midnight, (last.lat or 0) / UNITS_PER_DEGREE, (last.lon or 0) / UNITS_PER_DEGREE, None)


def parts(trip: Trip, reports: Sequence[Report], start: int, end: int) -> Iterator[Trip]:
    """Yields the trip's parts that touch a period of whole days.

    Nearly always, the only part is the trip itself. The reports' doubts must be marked.
    """
    if not (cuts := list(_cuts(trip, reports))):
        yield trip
        return
    for first, last in pairwise([trip.start, *cuts, trip.end]):
        if first.at < end and last.at > start:
            own = believed.fixes(_between(reports, first.at, last.at + 1))
            speeds = [fix.speed_kmh for fix in own if fix.speed_kmh is not None and not fix.speed_doubtful]
            yield trip.part(first, last, max(speeds, default=None))
