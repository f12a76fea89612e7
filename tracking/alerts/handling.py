"""Carries out a dispatcher's actions on alerts: acknowledging and shelving."""

from datetime import timedelta

from django.db import transaction
from django.db.models import QuerySet

from tracking import clock
from tracking.alerts import lifecycle
from tracking.fleet import access
from tracking.models import Alert, User, Vehicle


@transaction.atomic
def acknowledge(alerts: QuerySet[Alert], user: User, note: str = "") -> int:
    """Acknowledges the alerts, and any alerts that they inhibit and the user may see.

    Returns how many were newly acknowledged. An earlier acknowledgement is never overwritten.
    """
    chosen = list(alerts.values_list("pk", flat=True))
    grouped = set(access.alerts(user).filter(inhibited_by__in=chosen).values_list("pk", flat=True))
    return lifecycle.acknowledge({*chosen, *grouped}, user.username, note, with_cause=grouped)


@transaction.atomic
def shelve(vehicle: Vehicle, seconds: int) -> None:
    """Holds back the vehicle's notifications for `seconds`, or ends its shelf if that is 0. Alerts still open."""
    vehicle.shelved_until = clock.moment() + timedelta(seconds=seconds) if seconds else None
    vehicle.save(update_fields=["shelved_until"])
    lifecycle.review(Alert.objects.filter(vehicle=vehicle))
