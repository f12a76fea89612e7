"""Decides when an alert is flapping, that is, repeating so often that its messages are gathered into a digest."""

from datetime import datetime, timedelta

from django.db.models import Min, QuerySet

from tracking.domain.instants import instant
from tracking.models import Chore, Delivery
from tracking.models.gateway import CLOCK

MESSAGES = 3  # After this many messages for one vehicle and cause within the window, further messages go into a digest.
WINDOW = timedelta(minutes=30)
# This window is shorter, because a driver's fourth call for help in half an hour must not be delayed.
CRITICAL_WINDOW = timedelta(minutes=5)
EVERY = timedelta(minutes=5)  # A digest gathers messages for this long.


def _of_same_subject(delivery: Delivery, among: QuerySet[Delivery]) -> QuerySet[Delivery]:
    """Returns the deliveries to the same destination about the same vehicle, link or base station."""
    alert = delivery.alert
    rows = among.filter(destination=delivery.destination_id, alert__vehicle=alert.vehicle_id)
    return rows if alert.vehicle_id else rows.filter(alert__cause=alert.cause)


def held_with(delivery: Delivery, among: QuerySet[Delivery]) -> QuerySet[Delivery]:
    """Returns the deliveries that are held for the same digest as this delivery."""
    return _of_same_subject(delivery, among).filter(status=Delivery.Status.HELD)


def is_flapping(delivery: Delivery, now: datetime) -> bool:
    """Returns whether enough similar messages were sent lately for this delivery to wait for a digest.

    A vehicle's critical alert does not count once someone has acknowledged it.
    """
    alert = delivery.alert
    alike = _of_same_subject(delivery, Delivery.objects.all()).filter(alert__cause=alert.cause, event=delivery.event)
    since = now - WINDOW
    if alert.vehicle_id and alert.severity == "critical":
        alike = alike.filter(alert__acknowledged_at=None)
        since = now - CRITICAL_WINDOW
    # Messages from before a step of the clock do not count, since their age is unknown.
    since = max(since, instant(Chore.status_of(CLOCK).get("stepped_at", 0)))
    return alike.filter(sent_at__gt=since, sent_at__lte=now).count() >= MESSAGES


def next_at(delivery: Delivery, now: datetime) -> datetime:
    """Returns when the digest that this delivery would join is due."""
    return held_with(delivery, Delivery.objects.all()).aggregate(at=Min("due_at"))["at"] or now + EVERY
