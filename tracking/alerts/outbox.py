"""Writes deliveries, in the transaction of the alert that calls for them."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from django.db.models import Q
from django.utils import timezone

from tracking.domain.kinds import SEVERITIES
from tracking.models import Alert, Delivery, Destination, Vehicle

Event = Delivery.Event


def _on_duty(destination: Destination, now: datetime) -> bool:
    start, end, clock = destination.hours_from, destination.hours_to, timezone.localtime(now).time()
    if start is None or end is None or start == end:
        return True
    return start <= clock < end if start < end else clock >= start or clock < end


def _wants(destination: Destination, alert: Alert, group: int | None) -> bool:
    """A link or a base station serves every group."""
    groups = [each.pk for each in destination.groups.all()]
    return (
        (not destination.kinds or alert.kind in destination.kinds)
        and SEVERITIES.index(alert.severity) >= SEVERITIES.index(destination.min_severity)
        and (not groups or alert.vehicle_id is None or group in groups)
    )


def notify(alerts: Sequence[Alert]) -> None:
    now = timezone.now()
    candidates = Destination.objects.filter(enabled=True, escalation_only=False).prefetch_related("groups")
    if not alerts or not (destinations := [each for each in candidates if _on_duty(each, now)]):
        return
    vehicles = Vehicle.objects.filter(pk__in={alert.vehicle_id for alert in alerts})
    about = {pk: (group, until) for pk, group, until in vehicles.values_list("pk", "group", "shelved_until")}
    deliveries = []
    for alert in alerts:
        group, shelved_until = about.get(alert.vehicle_id or 0, (None, None))
        if shelved_until and shelved_until > now:
            Alert.objects.filter(pk=alert.pk, cleared_at=None).update(notify_at=shelved_until)
            continue
        for destination in destinations:
            if _wants(destination, alert, group):
                deliveries.append(_delivery(alert.pk, destination.pk, Event.OPENED, now))
                if destination.escalate_to_id and not alert.acknowledged_at:
                    wait = destination.escalate_after_s
                    deliveries.append(_delivery(alert.pk, destination.escalate_to_id, Event.ESCALATED, now, wait))
    Delivery.objects.bulk_create(deliveries, ignore_conflicts=True)


def notify_recovery(alerts: Sequence[Alert]) -> None:
    """To those who were told of the trouble, on duty still or not."""
    now = timezone.now()
    told = Q(event=Event.OPENED) | Q(attempts__gt=0)
    earlier = Delivery.objects.filter(told, alert__in=alerts).exclude(status=Delivery.Status.CANCELLED)
    pairs = sorted(set(earlier.values_list("alert", "destination")))
    Delivery.objects.bulk_create([_delivery(*pair, Event.CLEARED, now) for pair in pairs], ignore_conflicts=True)


def _delivery(alert: int, destination: int, event: str, now: datetime, wait_s: int = 0) -> Delivery:
    due_at = now + timedelta(seconds=wait_s)
    return Delivery(alert_id=alert, destination_id=destination, event=event, created_at=now, due_at=due_at)
