"""A call for help from a phone or a tracker. It needs no rule, and counts however late it comes."""

from collections.abc import Iterable, Mapping
from datetime import timedelta

from tracking.alerts import lifecycle, raising
from tracking.domain.kinds import Change
from tracking.domain.report import SOS, Report
from tracking.domain.state import State
from tracking.fleet.roster import Roster
from tracking.models import Alert

_SAME_CALL = timedelta(seconds=60)  # someone in trouble presses again and again


def raise_all(fresh: Iterable[Report], states: Mapping[int, State], roster: Roster) -> None:
    """Call it once the states have taken the reports in."""
    calls = [alert for report in fresh if report.flags & SOS and (alert := _draft(report, states, roster))]
    if not calls:
        return
    since = min(call.opened_at for call in calls) - _SAME_CALL
    waiting = Alert.objects.filter(kind="sos", acknowledged_at=None, opened_at__gt=since)
    raised, new = list(waiting.filter(vehicle__in={call.vehicle_id for call in calls})), []
    for call in calls:
        own = (alert for alert in raised if alert.vehicle_id == call.vehicle_id)
        if not any(abs(alert.opened_at - call.opened_at) < _SAME_CALL for alert in own):
            raised.append(call)
            new.append(call)
    lifecycle.open_new(new)


def _draft(report: Report, states: Mapping[int, State], roster: Roster) -> Alert | None:
    """One dated when its sender was in no vehicle may have a wrong clock, so it goes to today's."""
    held, state = roster.assignment_at(report.address, report.at), states[report.address]
    if not (vehicle := (held.watch if held else roster.watch(report.address)).vehicle):
        return None
    has_own_place = report.lat is not None or report.delayed
    lat, lon = (report.lat, report.lon) if has_own_place else (state.lat, state.lon)
    alert = raising.draft(vehicle, Change("sos", True, report.at, report.delayed, lat, lon), roster)
    if report.extras and report.extras.accuracy_m is not None and report.lat is not None:
        alert.detail = {"accuracy_m": report.extras.accuracy_m}
    return alert
