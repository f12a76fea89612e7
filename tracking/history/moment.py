"""Where the whole fleet was at one moment."""

from collections import defaultdict
from collections.abc import Sequence

from tracking.domain import belief
from tracking.domain.report import Report
from tracking.domain.timing import DAY_S
from tracking.fleet.roster import Roster
from tracking.history import believed, records
from tracking.models import Vehicle

_RECENT_S = 180
_TRANSIT_S = 10  # a record may take this long to arrive, and still count as known
LOOK_BACK_S = 7 * DAY_S


def fleet_at(vehicles: Sequence[Vehicle], at: int) -> list[tuple[Vehicle, Report]]:
    """Each vehicle's last believed fix up to then. One read finds most; the others are looked up one by one."""
    roster = Roster.current()
    recent = defaultdict(list)
    addresses = {span.address for vehicle in vehicles for span in records.spans(vehicle, at - _RECENT_S, at + 1)}
    for report in records.of_fleet(addresses, at - _RECENT_S, at + 1):
        if held := roster.assignment_at(report.address, report.at):
            recent[held.watch.vehicle].append(report)
    found = ((v, _last_if_settled(recent[v.pk]) or believed.last_fix(v, at - LOOK_BACK_S, at + 1)) for v in vehicles)
    return [(vehicle, fix) for vehicle, fix in found if fix]


def fleet_as_known_at(vehicles: Sequence[Vehicle], at: int) -> list[tuple[Vehicle, Report]]:
    """Leaves out the records that arrived later. Such a record may be from a slow clock, and so show the present."""
    known = []
    for vehicle, fix in fleet_at(vehicles, at):
        last: Report | None = fix
        if fix.arrived > at + _TRANSIT_S:
            last = believed.last_fix(vehicle, at - LOOK_BACK_S, at + 1 - int(fix.arrived - fix.at))
        if last and last.arrived <= at + _TRANSIT_S:
            known.append((vehicle, last))
    return known


def _last_if_settled(fixes: list[Report]) -> Report | None:
    """The last of them, if they are a settled track that it fits."""
    track = belief.Track()
    verdicts = [belief.judge(track, *fix) for fix in filter(None, map(believed.sighting, fixes))]
    return fixes[-1] if track.agreeing >= belief.SETTLED_FIXES and verdicts[-1] not in belief.HOLDS else None
