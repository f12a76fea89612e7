"""Turns changes into alert rows, with their notifications, in the caller's transaction."""

from collections.abc import Iterable, Sequence
from typing import Any

from django.db import connection
from django.db.models import QuerySet
from django.utils import timezone

from tracking.alerts import outbox
from tracking.bus.publisher import publish_on_commit
from tracking.domain.instants import instant
from tracking.domain.kinds import DEFAULT_SEVERITY, MOMENTARY, Change
from tracking.domain.report import degrees
from tracking.fleet.roster import Roster
from tracking.models import Alert


def announce(alerts: Iterable[Alert | int]) -> None:
    """Tells every console to read these alerts again."""
    if ids := [alert if isinstance(alert, int) else alert.pk for alert in alerts]:
        publish_on_commit("alerts", ids)


def draft(vehicle: int, change: Change, roster: Roster) -> Alert:
    """The unsaved alert for a cause that begins."""
    alert = Alert(vehicle_id=vehicle, cause=change.cause, kind=change.cause, late=change.late)
    alert.opened_at, alert.lat, alert.lon = instant(change.at), degrees(change.lat), degrees(change.lon)
    if rule := roster.rules.get(change.cause):
        alert.kind, alert.label, alert.severity = rule.kind, rule.name, rule.severity
        detail: dict[str, Any] = {"zone": rule.zone.name} if rule.zone else {}
        if rule.kind == "input":
            detail |= {"input": rule.input, "level": rule.as_domain().level}
        elif rule.kind == "overspeed":
            detail |= {"speed_kmh": change.speed_kmh, "limit_kmh": rule.speed_kmh}
        alert.detail = detail
    if alert.kind in MOMENTARY:
        alert.cleared_at = alert.opened_at
    return alert


def record(changes: Sequence[tuple[int, Change]], roster: Roster) -> None:
    """`changes` are (vehicle, change) in the order they happened. One alert is open for a vehicle and cause."""
    if not changes:
        return
    still_open = Alert.objects.filter(cleared_at=None, vehicle__in={vehicle for vehicle, _ in changes})
    running = {(alert.vehicle_id, alert.cause): alert for alert in still_open}
    opened, cleared = [], []
    for vehicle, change in changes:
        key = (vehicle, change.cause)
        if change.begins and key not in running:
            opened.append(alert := draft(vehicle, change, roster))
            if alert.cleared_at is None:
                running[key] = alert
        elif not change.begins and key in running:
            alert = running.pop(key)
            alert.cleared_at = max(instant(change.at), alert.opened_at)
            if alert.pk:
                cleared.append(alert)
    save_cleared(cleared)
    save_opened(opened)


def save_opened(alerts: Sequence[Alert]) -> None:
    if alerts:
        now = timezone.now()
        for alert in alerts:
            alert.raised_at, alert.severity = now, alert.severity or DEFAULT_SEVERITY[alert.kind]
        Alert.objects.bulk_create(alerts)
        outbox.notify([alert for alert in alerts if not (alert.inhibited_by_id or alert.notify_at)])
        announce(alerts)


def save_cleared(alerts: Sequence[Alert]) -> None:
    """A notification that was being held back is no longer needed."""
    if alerts:
        with connection.cursor() as cursor:  # the ORM's bulk update takes seconds when a whole fleet comes back
            cursor.executemany(
                f"UPDATE {Alert._meta.db_table} SET cleared_at = %s, notify_at = NULL WHERE id = %s",
                [(connection.ops.adapt_datetimefield_value(alert.cleared_at), alert.pk) for alert in alerts],
            )
        outbox.notify_recovery(alerts)
        announce(alerts)


def clear_all(alerts: QuerySet[Alert]) -> list[Alert]:
    found, now = list(alerts.filter(cleared_at=None)), timezone.now()
    for alert in found:
        alert.cleared_at = max(now, alert.opened_at)
    save_cleared(found)
    return found
