"""A vehicle's trips, worked out from history when asked for.

Nothing is stored, so a backlog, a mended assignment or the order of arrival cannot leave one stale.
"""

from collections.abc import Iterator

from tracking.domain.report import UNITS_PER_DEGREE, Report
from tracking.domain.trips import STOP_S, Fix, Trip, find_trips
from tracking.history import records
from tracking.models import Vehicle

_FIRST_MARGIN_S = 3600
_WIDEST_MARGIN_S = 64 * 3600


def as_fix(report: Report) -> Fix:
    lat, lon = (report.lat or 0) / UNITS_PER_DEGREE, (report.lon or 0) / UNITS_PER_DEGREE
    return Fix(report.at, lat, lon, report.speed_kmh)


def _within(vehicle: Vehicle, start: int, end: int) -> Iterator[Trip]:
    return find_trips(map(as_fix, records.fixes(records.of_vehicle(vehicle, start, end))))


def overlapping(vehicle: Vehicle, start: int, end: int) -> list[Trip]:
    """Whole trips: history is read beyond the period until those that cross its edges have both their ends."""
    before = after = _FIRST_MARGIN_S
    while True:
        trips = [t for t in _within(vehicle, start - before, end + after) if t.end.at >= start and t.start.at < end]
        slack = STOP_S + 600
        if trips and before < _WIDEST_MARGIN_S and trips[0].start.at < start - before + slack:
            before *= 4
        elif trips and after < _WIDEST_MARGIN_S and trips[-1].end.at > end + after - slack:
            after *= 4
        else:
            return trips


def starting(vehicle: Vehicle, start: int, end: int) -> list[Trip]:
    """Each trip belongs to exactly one of two adjoining periods."""
    return [trip for trip in overlapping(vehicle, start, end) if trip.start.at >= start]
