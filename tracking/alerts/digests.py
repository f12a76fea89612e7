"""When a cause comes and goes so often that its messages are gathered into one."""

from datetime import datetime, timedelta

from django.db.models import Min, QuerySet

from tracking.models import Delivery

MESSAGES = 3  # for one vehicle and cause within the window; further ones go into a digest
WINDOW = timedelta(minutes=30)
CRITICAL_WINDOW = timedelta(minutes=5)  # a driver's fourth call for help in half an hour is no flapping
EVERY = timedelta(minutes=5)


def _of_same_subject(delivery: Delivery, among: QuerySet[Delivery]) -> QuerySet[Delivery]:
    """To the same destination, and about the same vehicle, link or base station."""
    alert = delivery.alert
    rows = among.filter(destination=delivery.destination_id, alert__vehicle=alert.vehicle_id)
    return rows if alert.vehicle_id else rows.filter(alert__cause=alert.cause)


def held_with(delivery: Delivery, among: QuerySet[Delivery]) -> QuerySet[Delivery]:
    return _of_same_subject(delivery, among).filter(status=Delivery.Status.HELD)


def is_flapping(delivery: Delivery, now: datetime) -> bool:
    alert = delivery.alert
    window = CRITICAL_WINDOW if alert.vehicle_id and alert.severity == "critical" else WINDOW
    alike = _of_same_subject(delivery, Delivery.objects.all()).filter(alert__cause=alert.cause, event=delivery.event)
    return alike.filter(sent_at__gt=now - window).count() >= MESSAGES


def next_at(delivery: Delivery, now: datetime) -> datetime:
    """When the digest that this would join goes out."""
    return held_with(delivery, Delivery.objects.all()).aggregate(at=Min("due_at"))["at"] or now + EVERY
