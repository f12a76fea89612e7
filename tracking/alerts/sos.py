"""A call for help from a phone or a tracker. It needs no rule, and counts however late it comes.

A Teltonika unit dates each record and repeats it until it is answered, so its call is timed by the record and counts
once. A phone's app sends its last fix with that fix's time, however old, so two calls can be the very same request.
A phone's call is therefore timed by its arrival, and counts each time.
"""

from collections.abc import Collection, Mapping, Sequence
from datetime import timedelta

from tracking import clock
from tracking.alerts import lifecycle, raising
from tracking.domain.device_kinds import TRACKERS
from tracking.domain.kinds import Change
from tracking.domain.report import LATE_AFTER_S, SOS, Report
from tracking.domain.state import State
from tracking.fleet.roster import Roster
from tracking.models import Alert

_SAME_CALL = timedelta(seconds=60)  # someone in trouble presses again and again
_PROMPT_S = 10  # a call that is stored later than this after its arrival has waited in a spool
_UNDATED = {kind.source for kind in TRACKERS if kind.sos_is_undated}  # the sources whose calls are timed by arrival


def sort_out(reports: Sequence[Report], non_calls: Collection[int]) -> None:
    """Before they are stored. Panic priority is a class of delivery, which a unit can give to any event."""
    for report in reports:
        if report.event is not None and report.event in non_calls:
            report.flags &= ~SOS


def raise_all(reports: Sequence[Report], fresh: Sequence[Report], states: Mapping[int, State], roster: Roster) -> None:
    """Call it once the states have taken the reports in. `fresh` are those that were not stored before."""
    urgent = [report for report in reports if report.source in _UNDATED and report.flags & SOS]
    urgent += [
        report for report in fresh if report.source not in _UNDATED and (report.flags & SOS or report.event is not None)
    ]
    calls = [alert for report in urgent if (alert := _draft(report, states[report.address], roster))]
    if not calls:
        return
    since = min(call.opened_at for call in calls) - _SAME_CALL
    earlier = Alert.objects.filter(kind__in={call.kind for call in calls}, opened_at__gt=since)
    raised, new = list(earlier.filter(vehicle__in={call.vehicle_id for call in calls})), []
    for call in calls:
        if not any(_is_same(call, alert) for alert in raised):
            raised.append(call)
            new.append(call)
    lifecycle.open_new(new)


def _is_same(call: Alert, earlier: Alert) -> bool:
    if (call.vehicle_id, call.cause) != (earlier.vehicle_id, earlier.cause):
        return False
    arrived, answered = call.detail.get("arrived"), earlier.acknowledged_at
    if arrived and arrived == earlier.detail.get("arrived"):
        return True  # the spool has given it again, after a crash
    is_covered = answered is None or (arrived and _has_waited(arrived) and arrived < answered.timestamp())
    return bool(is_covered) and abs(call.opened_at - earlier.opened_at) < _SAME_CALL


def _has_waited(arrived: float) -> bool:
    """In a spool. Any other call is taken as made now, whatever steps the clock has made."""
    return clock.now() - arrived > _PROMPT_S


def _draft(report: Report, state: State, roster: Roster) -> Alert | None:
    """One dated when its sender was in no vehicle may have a wrong clock, so it goes to today's."""
    at = int(report.arrived) if report.source in _UNDATED else report.at
    is_now = report.source in _UNDATED and not _has_waited(report.arrived)
    held = None if is_now else roster.assignment_at(report.address, at)
    if not (vehicle := (held.watch if held else roster.watch(report.address)).vehicle):
        return None
    is_late = report.arrived - at > LATE_AFTER_S
    fix_at = state.position[0] if state.position else None
    has_own_place = is_late or (
        report.lat is not None and (report.source not in _UNDATED or report.at >= (fix_at or 0))
    )
    lat, lon, fix_at = (report.lat, report.lon, report.at) if has_own_place else (state.lat, state.lon, fix_at)
    kind = "sos" if report.flags & SOS else "tracker_event"
    alert = raising.draft(vehicle, Change(kind, True, at, is_late, lat, lon), roster)
    if report.source in _UNDATED:
        alert.detail["arrived"] = report.arrived
    if report.event:
        alert.detail["event"] = report.event
    if kind == "tracker_event":
        alert.cause = f"event:{report.event}"
    if lat is not None and fix_at is not None and at - fix_at > LATE_AFTER_S:
        alert.detail["fix_age_s"] = at - fix_at
    if has_own_place and report.extras and report.extras.accuracy_m is not None and lat is not None:
        alert.detail["accuracy_m"] = report.extras.accuracy_m
    return alert
