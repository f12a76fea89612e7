"""Finds where each vehicle of the fleet was at one moment in the past."""

from collections import defaultdict
from collections.abc import Sequence

from tracking.domain import belief
from tracking.domain.instants import BEGINNING
from tracking.domain.report import Report
from tracking.domain.story import sighting
from tracking.domain.timing import DAY_S
from tracking.fleet.roster import Roster
from tracking.history import believed, records
from tracking.history.timeline import Timeline
from tracking.models import Vehicle

_RECENT_S = 180  # One query reads this much of the whole fleet's history before the moment.
_TRANSIT_S = 10  # A record may take this long to arrive, and still count as known at the moment.
LOOK_BACK_S = 7 * DAY_S  # A vehicle with no fix in this time is left out, unless it is parked.


def fleet_at(vehicles: Sequence[Vehicle], at: int) -> list[tuple[Vehicle, Report]]:
    """Returns each vehicle with its last believed fix up to `at`.

    One read of the last few minutes finds most vehicles. The others are looked up one by one.
    """
    roster = Roster.current()
    recent = defaultdict(list)
    addresses = {span.address for vehicle in vehicles for span in records.spans(vehicle, at - _RECENT_S, at + 1)}
    for report in records.of_fleet(addresses, at - _RECENT_S, at + 1):
        if held := roster.assignment_at(report.address, report.at):
            recent[held.watch.vehicle].append(report)
    found = ((v, _last_if_settled(recent[v.pk]) or _last_fix(v, at)) for v in vehicles)
    return [(vehicle, fix) for vehicle, fix in found if fix]


def _last_fix(vehicle: Vehicle, at: int) -> Report | None:
    fix = believed.last_fix(vehicle, BEGINNING, at + 1)
    is_too_old = fix and fix.at < at - LOOK_BACK_S and not Timeline(vehicle, at - 1, at).stops
    return None if is_too_old else fix


def fleet_as_known_at(vehicles: Sequence[Vehicle], at: int) -> list[tuple[Vehicle, Report]]:
    """Does what `fleet_at` does, but leaves out the records that arrived after `at`.

    Such a record may come from a slow clock, and would then give away a later position than its time says.
    """
    known = []
    for vehicle, fix in fleet_at(vehicles, at):
        last: Report | None = fix
        if fix.arrived > at + _TRANSIT_S:
            last = believed.last_fix(vehicle, at - LOOK_BACK_S, at + 1 - int(fix.arrived - fix.at))
        if last and last.arrived <= at + _TRANSIT_S:
            known.append((vehicle, last))
    return known


def _last_if_settled(fixes: list[Report]) -> Report | None:
    """Returns the last fix if the fixes form a settled track and that fix fits the track, or else None."""
    track = belief.Track()
    verdicts = [belief.judge(track, *fix) for fix in filter(None, map(sighting, fixes))]
    return fixes[-1] if track.agreeing >= belief.SETTLED_FIXES and verdicts[-1] not in belief.HOLDS else None
