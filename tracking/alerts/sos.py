"""Raises the alerts for calls for help from phones and trackers. A call needs no rule, and counts however late.

A Teltonika unit dates each record and repeats it until the server answers, so its call is timed by the record and
counts once. A phone's app sends its last fix with that fix's time, however old, so two calls can be identical requests.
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

# Calls this close together share an alert, since someone in trouble presses again and again.
_SAME_CALL = timedelta(seconds=60)
_PROMPT_S = 10  # A call that is stored more than this long after its arrival has waited in a spool.
# The calls of these sources are timed by their arrival.
_UNDATED = {kind.source for kind in TRACKERS if kind.sos_is_undated}


def unflag_non_calls(reports: Sequence[Report], non_calls: Collection[int]) -> None:
    """Clears the SOS flag of reports whose event is in `non_calls`. Call it before the reports are stored.

    A Teltonika unit can send any event with panic priority, so that priority alone is no call for help.
    """
    for report in reports:
        if report.event is not None and report.event in non_calls:
            report.flags &= ~SOS


def raise_all(reports: Sequence[Report], fresh: Sequence[Report], states: Mapping[int, State], roster: Roster) -> None:
    """Raises the alerts for a batch's calls and tracker events. Call it after the reports are applied to `states`.

    `fresh` has those of `reports` that had not been stored before.
    """
    urgent = [report for report in reports if report.source in _UNDATED and report.flags & SOS]
    urgent += [
        report for report in fresh if report.source not in _UNDATED and (report.flags & SOS or report.event is not None)
    ]
    calls = [alert for report in urgent if (alert := _draft(report, states[report.address], roster))]
    if not calls:
        return
    since = min(call.opened_at for call in calls) - _SAME_CALL
    earlier = Alert.objects.filter(kind__in={call.kind for call in calls}, opened_at__gt=since)
    raised = list(earlier.filter(vehicle__in={call.vehicle_id for call in calls}))
    new = []
    for call in calls:
        if not any(_is_same_call(call, alert) for alert in raised):
            raised.append(call)
            new.append(call)
    lifecycle.open_new(new)


def _is_same_call(call: Alert, earlier: Alert) -> bool:
    """Returns whether an earlier alert covers the call. A call made after an acknowledgement is a new call."""
    if (call.vehicle_id, call.cause) != (earlier.vehicle_id, earlier.cause):
        return False
    arrived = call.detail.get("arrived")
    answered = earlier.acknowledged_at
    if arrived and arrived == earlier.detail.get("arrived"):
        return True  # The spool has replayed the same request after a crash.
    is_covered = answered is None or (arrived and _has_waited(arrived) and arrived < answered.timestamp())
    return bool(is_covered) and abs(call.opened_at - earlier.opened_at) < _SAME_CALL


def _has_waited(arrived: float) -> bool:
    """Returns whether a call has waited in a spool. Any other call counts as made now, even if the clock stepped."""
    return clock.now() - arrived > _PROMPT_S


def _draft(report: Report, state: State, roster: Roster) -> Alert | None:
    """Returns the unsaved alert for a call or an event, or None if the device is in no vehicle.

    A call that is dated when the device was in no vehicle may have a wrong clock, so it goes to the current vehicle.
    """
    at = int(report.arrived) if report.source in _UNDATED else report.at
    is_now = report.source in _UNDATED and not _has_waited(report.arrived)
    held = None if is_now else roster.assignment_at(report.address, at)
    if not (vehicle := (held.watch if held else roster.watch(report.address)).vehicle):
        return None
    is_late = report.arrived - at > LATE_AFTER_S
    fix_at = state.position[0] if state.position else None
    has_usable_fix = report.lat is not None and (report.source not in _UNDATED or report.at >= (fix_at or 0))
    has_own_place = is_late or has_usable_fix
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
