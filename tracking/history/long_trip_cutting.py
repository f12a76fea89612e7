"""Cuts a trip that never stops, such as a simulator's, into parts at UTC midnights.

Trips are derived one day at a time, and each day reads records until it has both ends of its trips. For an endless
trip, every day would read weeks of records. So a trip is cut at a midnight if it has more than `MOST_FIXES` fixes
before that midnight, or has lasted longer than `LONGEST_S`.

The days on both sides of a midnight are derived separately, and must agree on whether it is a cut. The decision
therefore depends only on the trip before that midnight and on the half day after it. No cut is made just before the
trip's end, or where one side has no fix within half a day.

The earlier part ends, and the later part starts, at exactly midnight and at the last position before it.
`long_trip_joining` recognises a cut by those equal times, and joins the parts where the whole trip matters.
"""

from collections.abc import Iterator

from tracking.domain.stays import Point
from tracking.domain.story import Fixes
from tracking.domain.timing import DAY_S

MOST_FIXES = 50_000  # This is fourteen hours at one fix a second.
LONGEST_S = 10 * DAY_S
_NEAR_S = 1200  # No cut is made this near to the trip's end.
_FAR_S = DAY_S // 2  # A cut needs a fix this near on each side, so that the day before can see that the trip goes on.


def cuts(start: int, end: int, fixes: Fixes) -> Iterator[Point]:
    """Yields a made-up point for each midnight at which the trip between these times is cut. Nearly all have none."""
    for midnight in range((start // DAY_S + 1) * DAY_S, end - _NEAR_S, DAY_S):
        if len(fixes.between(start, midnight).at) > MOST_FIXES or midnight - start > LONGEST_S:
            before = fixes.between(midnight - _FAR_S, midnight + 1)
            if len(before.at) and len(fixes.between(midnight + _NEAR_S, midnight + _FAR_S).at):
                yield Point(midnight, int(before.lat[-1]), int(before.lon[-1]))
