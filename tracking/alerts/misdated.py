"""Corrects the alerts that records raised before their recorder's clock was known to be wrong."""

from datetime import timedelta

from tracking.alerts import lifecycle
from tracking.domain.clocks import RIGHT_WITHIN_S, Correction
from tracking.domain.instants import instant
from tracking.domain.report import LATE_AFTER_S, Report
from tracking.domain.rules import hold
from tracking.domain.state import State
from tracking.fleet.roster import Roster
from tracking.models import Alert


def correct(address: int, state: State, latest: Report, correction: Correction, roster: Roster) -> None:
    """`latest` is the last of those records, with the time that it still has."""
    first, last = (instant(at) for at in correction.span)
    shift, current = timedelta(seconds=correction.shift_s), roster.watch(address)

    def revise(alert: Alert) -> bool:
        """True if it turns out to be another vehicle's."""
        held = roster.assignment_at(address, int((alert.opened_at + shift).timestamp()))
        if not held or not _was_timed_by_the_recorder(alert, correction):
            return False
        moves = held.watch.vehicle != alert.vehicle_id
        if moves and not (alert.cleared_at and alert.cause in held.watch.rules.causes):
            return False
        still_down = alert.cleared_at == instant(latest.at) and alert.cause in current.rules.active(latest.lines or 0)
        alert.vehicle_id, alert.opened_at = held.watch.vehicle, alert.opened_at + shift
        alert.late = (alert.raised_at - alert.opened_at).total_seconds() > LATE_AFTER_S
        if still_down and alert.vehicle_id == current.vehicle and hold(state, alert.cause, True):
            alert.cleared_at = None  # or the next record would open another for the same press
        elif alert.cleared_at:
            alert.cleared_at = max(alert.opened_at, alert.cleared_at + shift * (alert.cleared_at <= last))
        return moves

    vehicles = [held.watch.vehicle for held in roster.assignments.get(address, ())]
    raised = Alert.objects.filter(vehicle__in=vehicles, opened_at__range=(first, last)).exclude(kind="radio_lost")
    lifecycle.revise(
        raised.filter(raised_at__gte=instant(correction.arrived_from)).values_list("pk", flat=True), revise
    )


def _was_timed_by_the_recorder(alert: Alert, correction: Correction) -> bool:
    """And not by the modem's RSS stream, which has the right time."""
    lag_s = (alert.raised_at - alert.opened_at).total_seconds()
    return lag_s < 0 if correction.shift_s < 0 else lag_s > correction.shift_s - RIGHT_WITHIN_S / 2
