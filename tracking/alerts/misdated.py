"""Corrects the alerts that records raised before their recorder's clock was known to be wrong."""

from dataclasses import replace
from datetime import timedelta

from tracking.alerts import lifecycle
from tracking.domain.clocks import RIGHT_WITHIN_S, Correction
from tracking.domain.instants import instant
from tracking.domain.kinds import DEFAULT_SEVERITY
from tracking.domain.report import LATE_AFTER_S, Report
from tracking.domain.rules import hold
from tracking.domain.state import State
from tracking.domain.watch import Watch
from tracking.fleet.roster import Roster
from tracking.models import Alert


def correct(address: int, state: State, latest: Report, correction: Correction, roster: Roster) -> None:
    """Moves the alerts of the misdated records to their true times, and to the vehicle that had the radio then.

    `latest` is the last of the misdated records, with its uncorrected time.
    """
    arrived_from, first, last = map(instant, correction.unsure)
    shift = timedelta(seconds=correction.shift_s)
    current = roster.watch(address)

    def revise(alert: Alert) -> bool:
        """Corrects one alert, and returns True if the alert has moved to another vehicle."""
        held = roster.assignment_at(address, int((alert.opened_at + shift).timestamp()))
        if not held or not _was_timed_by_the_recorder(alert, correction):
            return False
        moves = held.watch.vehicle != alert.vehicle_id
        if moves and not alert.cleared_at:
            return False
        if moves and not _give_to_rule_of(held.watch, alert, roster):
            alert.detail |= {"mistaken": True}
            return False
        still_down = alert.cleared_at == instant(latest.at) and alert.cause in current.rules.active(latest.lines or 0)
        alert.vehicle_id = held.watch.vehicle
        alert.opened_at = alert.opened_at + shift
        alert.late = (alert.raised_at - alert.opened_at).total_seconds() > LATE_AFTER_S
        if still_down and alert.vehicle_id == current.vehicle and hold(state, alert.cause, True):
            alert.cleared_at = None  # Otherwise the next record would open a second alert for the same press.
        elif alert.cleared_at:
            if alert.cleared_at <= last:  # A misdated record ended the alert too.
                alert.cleared_at += shift
            alert.cleared_at = max(alert.opened_at, alert.cleared_at)
        return moves

    vehicles = [held.watch.vehicle for held in roster.assignments.get(address, ())]
    raised = Alert.objects.filter(vehicle__in=vehicles, opened_at__range=(first, last)).exclude(kind="radio_lost")
    lifecycle.revise(raised.filter(raised_at__gte=arrived_from).values_list("pk", flat=True), revise)


def _give_to_rule_of(watch: Watch, alert: Alert, roster: Roster) -> bool:
    """Points the alert at an equivalent rule of the vehicle in `watch`, and returns False if there is none."""
    if alert.cause in watch.rules.causes:
        return True
    if raised_by := roster.rules.get(alert.cause):
        for rule in watch.rules.all:
            if replace(raised_by.as_domain(), id=rule.id, cause=rule.cause) == rule:
                stored = roster.rules[rule.cause]
                alert.cause = rule.cause
                alert.label = stored.name
                alert.severity = stored.severity or DEFAULT_SEVERITY[rule.kind]
                return True
    return False


def _was_timed_by_the_recorder(alert: Alert, correction: Correction) -> bool:
    """Returns whether the alert has the recorder's wrong time, and not the right time of the RSS stream."""
    lag_s = (alert.raised_at - alert.opened_at).total_seconds()
    return (lag_s < 0 or alert.late) if correction.shift_s < 0 else lag_s > correction.shift_s - RIGHT_WITHIN_S / 2
