"""When a cause comes and goes so often that its messages are gathered into one."""

from datetime import datetime, timedelta

from django.db.models import Min, QuerySet

from tracking.domain.instants import instant
from tracking.models import Chore, Delivery
from tracking.models.gateway import CLOCK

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
    """A call for help that someone has answered is no flapping, so it does not count against the next one."""
    alert = delivery.alert
    alike = _of_same_subject(delivery, Delivery.objects.all()).filter(alert__cause=alert.cause, event=delivery.event)
    since = now - WINDOW
    if alert.vehicle_id and alert.severity == "critical":
        alike = alike.filter(alert__acknowledged_at=None)
        since = now - CRITICAL_WINDOW
    # Across a step of the clock it is not known how long ago a message went.
    since = max(since, instant(Chore.status_of(CLOCK).get("stepped_at", 0)))
    return alike.filter(sent_at__gt=since, sent_at__lte=now).count() >= MESSAGES


def next_at(delivery: Delivery, now: datetime) -> datetime:
    """When the digest that this would join goes out."""
    return held_with(delivery, Delivery.objects.all()).aggregate(at=Min("due_at"))["at"] or now + EVERY
