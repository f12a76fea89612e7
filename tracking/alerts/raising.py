"""Turns the `Change`s that rules and deadlines report into alerts, in the caller's transaction."""

from collections.abc import Sequence
from typing import Any

from django.db.models import QuerySet

from tracking import clock
from tracking.alerts import lifecycle
from tracking.domain.alert_kinds import RULES
from tracking.domain.instants import instant
from tracking.domain.kinds import MOMENTARY, Change
from tracking.domain.report import degrees
from tracking.fleet.roster import Roster
from tracking.models import Alert, Rule


def _detail(rule: Rule, change: Change) -> dict[str, Any]:
    """Returns what the wording needs: the rule's fields as they are now, since it may be changed or deleted later."""
    values = rule.as_domain()
    detail = {name: getattr(values, name) for name in RULES[rule.kind].fields if name not in ("zone", "for_s")}
    if rule.zone:
        detail["zone"] = rule.zone.name
    if rule.for_s:
        detail["for_s"] = rule.for_s
    if rule.kind == "overspeed":
        detail |= {"speed_kmh": change.speed_kmh, "limit_kmh": rule.speed_kmh}
    if change.estimated:
        detail["estimated"] = True
    return detail


def draft(vehicle: int, change: Change, roster: Roster) -> Alert:
    """Returns the unsaved alert for a cause that begins."""
    alert = Alert(vehicle_id=vehicle, cause=change.cause, kind=change.cause, late=change.late)
    alert.opened_at = instant(change.at)
    alert.lat, alert.lon = degrees(change.lat), degrees(change.lon)
    if rule := roster.rules.get(change.cause):
        alert.kind = rule.kind
        alert.label = rule.name
        alert.severity = rule.severity
        alert.detail = _detail(rule, change)
    update_figure(alert, change)
    if alert.kind in MOMENTARY:
        alert.cleared_at = alert.opened_at
    return alert


def update_figure(alert: Alert, change: Change) -> bool:
    """Updates the alert's highest speed or clock error, and returns whether that changed the alert."""
    before = alert.detail
    if alert.kind == "overspeed":
        highest = max(change.speed_kmh or 0, before.get("max_speed_kmh") or before["speed_kmh"] or 0)
        alert.detail = before | {"max_speed_kmh": highest}
    elif alert.kind == "clock_wrong" and change.clock_error_s:
        alert.detail = before | {"error_s": change.clock_error_s}
    return alert.detail != before


def record(changes: Sequence[tuple[int, Change]], roster: Roster) -> None:
    """Opens, updates and clears alerts for `changes`, which are pairs of a vehicle's id and a change, oldest first.

    At most one alert is open for each vehicle and cause.
    """
    if not changes:
        return
    still_open = Alert.objects.filter(cleared_at=None, vehicle__in={vehicle for vehicle, _ in changes})
    running = {(alert.vehicle_id, alert.cause): alert for alert in still_open}
    opened = []
    ended_at = {}
    updated = {}
    withdrawn = set()
    for vehicle, change in changes:
        key = (vehicle, change.cause)
        if change.begins and key not in running:
            alert = draft(vehicle, change, roster)
            opened.append(alert)
            if alert.cleared_at is None:
                running[key] = alert
        elif change.begins:
            alert = running[key]
            if update_figure(alert, change) and alert.pk:
                updated[alert.pk] = alert
        elif key in running:
            alert = running.pop(key)
            alert.cleared_at = max(instant(change.at), alert.opened_at)
            if alert.pk:
                ended_at[alert.pk] = alert.cleared_at
                if change.withdrawn:
                    withdrawn.add(alert.pk)
    Alert.objects.bulk_update(updated.values(), ["detail"], batch_size=100)
    lifecycle.announce(updated)
    if ended_at:
        lifecycle.clear(ended_at, withdrawn)
    lifecycle.open_new(opened)


def clear_all(alerts: QuerySet[Alert]) -> None:
    lifecycle.clear(dict.fromkeys(alerts.filter(cleared_at=None).values_list("pk", flat=True), clock.moment()))
