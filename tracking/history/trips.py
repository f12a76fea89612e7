"""A vehicle's trips, worked out from history when asked for.

Nothing is stored, so a backlog, a mended assignment or the order of arrival cannot leave one stale.
"""

from collections.abc import Iterable, Iterator

from tracking.domain.clocks import RIGHT_WITHIN_S
from tracking.domain.instants import BEGINNING
from tracking.domain.report import REC, RSS, UNITS_PER_DEGREE, Report
from tracking.domain.stops import LONGEST_PAUSE_S
from tracking.domain.trips import Fix, Trip, trips_of_believed
from tracking.history import believed
from tracking.models import InputProfile, Vehicle

_FIRST_MARGIN_S = 3600
_WIDEST_MARGIN_S = 64 * 3600


def _fixes(reports: Iterable[Report], wiring: InputProfile) -> Iterator[Fix]:
    """Believed ones, with the ignition as it was last reported. A key turned under a roof is turned at the last fix."""
    key_off, last, recorded_at = False, None, BEGINNING
    for report in reports:
        if report.source == REC and report.lat is not None:
            recorded_at = report.at
        # The key may have been turned since, and a recorder's clock can trail by a moment without being found out.
        elif report.source == RSS and (key_off or report.at - recorded_at < RIGHT_WITHIN_S):
            continue
        was_off = key_off
        if wiring.ignition is not None and report.lines is not None:
            key_off = not (report.lines ^ wiring.inverted) >> wiring.ignition & 1
        if report.lat is not None and report.lon is not None and not report.doubtful:
            speed_kmh = None if report.speed_doubtful else report.speed_kmh
            last = Fix(report.at, report.lat / UNITS_PER_DEGREE, report.lon / UNITS_PER_DEGREE, speed_kmh, key_off)
            yield last
        elif last and key_off and not was_off:
            yield last._replace(at=report.at, speed_kmh=0, key_off=True)


def _within(vehicle: Vehicle, start: int, end: int) -> Iterator[Trip]:
    return trips_of_believed(_fixes(believed.of_vehicle(vehicle, start, end), vehicle.wiring))


def overlapping(vehicle: Vehicle, start: int, end: int) -> list[Trip]:
    """Whole trips: history is read beyond the period until those that cross its edges have both their ends."""
    before = after = _FIRST_MARGIN_S
    while True:
        trips = [t for t in _within(vehicle, start - before, end + after) if t.end.at >= start and t.start.at < end]
        slack = LONGEST_PAUSE_S
        if trips and before < _WIDEST_MARGIN_S and trips[0].start.at < start - before + slack:
            before *= 4
        elif trips and after < _WIDEST_MARGIN_S and trips[-1].end.at > end + after - slack:
            after *= 4
        else:
            return trips


def starting(vehicle: Vehicle, start: int, end: int) -> list[Trip]:
    """Each trip belongs to exactly one of two adjoining periods."""
    return [trip for trip in overlapping(vehicle, start, end) if trip.start.at >= start]
