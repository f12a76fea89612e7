"""What a dispatcher does about alerts."""

from datetime import timedelta

from django.db import transaction
from django.db.models import QuerySet

from tracking import clock
from tracking.alerts import lifecycle
from tracking.fleet import access
from tracking.models import Alert, User, Vehicle


@transaction.atomic
def acknowledge(alerts: QuerySet[Alert], user: User, note: str = "") -> int:
    """The first to acknowledge stays on record. A cause takes with it the alerts grouped under it."""
    chosen = list(alerts.values_list("pk", flat=True))
    grouped = set(access.alerts(user).filter(inhibited_by__in=chosen).values_list("pk", flat=True))
    return lifecycle.acknowledge({*chosen, *grouped}, user.username, note, with_cause=grouped)


@transaction.atomic
def shelve(vehicle: Vehicle, seconds: int) -> None:
    """Its alerts are still recorded, but their messages wait until the shelf ends. 0 ends it now."""
    vehicle.shelved_until = clock.moment() + timedelta(seconds=seconds) if seconds else None
    vehicle.save(update_fields=["shelved_until"])
    lifecycle.review(Alert.objects.filter(vehicle=vehicle))
