"""Where the whole fleet was at one moment."""

from collections.abc import Iterable

from tracking.domain.report import Report
from tracking.domain.timing import DAY_S
from tracking.fleet.roster import Roster
from tracking.history import records
from tracking.models import Vehicle

_RECENT_S = 120
LOOK_BACK_S = 7 * DAY_S


def fleet_at(vehicles: Iterable[Vehicle], at: int) -> list[tuple[Vehicle, Report]]:
    """Each vehicle's last fix up to then. One read finds those on the move; the others are looked up one by one."""
    roster, latest = Roster.current(), {}
    for report in records.of_fleet(at - _RECENT_S, at + 1):
        if held := roster.assignment_at(report.address, report.at):
            latest[held.watch.vehicle] = report
    found = ((v, latest.get(v.pk) or records.last_fix(v, at - LOOK_BACK_S, at + 1)) for v in vehicles)
    return [(vehicle, fix) for vehicle, fix in found if fix]
