"""What a dispatcher does about alerts."""

from datetime import timedelta

from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from tracking.alerts import raising
from tracking.fleet import access
from tracking.models import Alert, Delivery, User, Vehicle


@transaction.atomic
def acknowledge(alerts: QuerySet[Alert], user: User, note: str = "") -> int:
    """The first to acknowledge stays on record. A cause takes with it the alerts grouped under it."""
    chosen = list(alerts.values_list("pk", flat=True))
    grouped = list(access.alerts(user).filter(inhibited_by__in=chosen).values_list("pk", flat=True))
    waiting = Alert.objects.filter(pk__in=chosen + grouped, acknowledged_at=None)
    count = waiting.update(acknowledged_at=timezone.now(), acknowledged_by=user.username, note=note)
    escalations = Delivery.objects.filter(alert__in=chosen + grouped, event=Delivery.Event.ESCALATED)
    escalations.exclude(due_at=None).update(status=Delivery.Status.CANCELLED, due_at=None)
    raising.announce(chosen + grouped)
    return count


@transaction.atomic
def shelve(vehicle: Vehicle, seconds: int) -> None:
    """Its alerts are still recorded, but stay quiet. Those still open at the end are then notified; 0 ends it now."""
    now, before = timezone.now(), vehicle.shelved_until
    vehicle.shelved_until = now + timedelta(seconds=seconds) if seconds else None
    vehicle.save(update_fields=["shelved_until"])
    if before:
        Alert.objects.filter(vehicle=vehicle, notify_at=before).update(notify_at=vehicle.shelved_until or now)
