"""Marks a service as done or undoes that, and makes services follow the readings that they were planned from."""

from collections.abc import Callable

from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils.translation import gettext as _

from tracking.administration import audit
from tracking.administration.audit import Actor
from tracking.history import sealed
from tracking.models import Reading, Service, Vehicle
from tracking.office import corrections, services


def lock_vehicle(thing: Reading | Service) -> None:
    """Makes changes to one vehicle's readings and services take turns."""
    Vehicle.objects.select_for_update(no_key=True).filter(pk=thing.vehicle_id).first()


def last_done(service: Service) -> str:
    """Returns a token that a page sends back as `seen`, so that an old page cannot act on a newer Mark done."""
    return service.done_at.isoformat() if service.done_at else "never"


def _change(actor: Actor, service: Service, seen: str | None, step: Callable[[Service, services.Meters], None]) -> None:
    now = services.Meters.of(service.vehicle)  # This is slow, so it runs before the lock is taken.
    with transaction.atomic():
        lock_vehicle(service)
        try:
            service.refresh_from_db()
        except Service.DoesNotExist:
            raise ValidationError(_("It has been deleted since you opened the page.")) from None
        if seen not in (None, last_done(service)):
            if service.before_done:
                raise ValidationError(_("It has been marked done since you opened the page."))
            raise ValidationError(_("Someone has changed it since you opened the page. Check it, and try again."))
        with audit.change(actor, service):
            step(service, now)
            service.save()
        services.remind(service.vehicle, now)


def mark_done(actor: Actor, service: Service, seen: str | None = None) -> None:
    _change(actor, service, seen, services.plan_next)


def undo_done(actor: Actor, service: Service, seen: str | None = None) -> None:
    _change(actor, service, seen, lambda service, now: services.restore(service))


@sealed.passing_over_damage()  # A damaged day must not keep a mistake from being corrected.
def _follow(vehicle: Vehicle, old: Reading | None, new: Reading | None) -> None:
    """Brings up to date what was counted from a vehicle's readings, after `old` has been replaced by `new`."""
    correction = corrections.Correction(vehicle, old, new)
    planned = list(vehicle.services.all())
    for service in planned:
        if correction.replan(service):
            with audit.further_change(service):
                service.save()
    correction.carry()
    if planned:
        services.remind(vehicle, services.Meters.of(vehicle))


def reading_saved(reading: Reading, stored: Reading | None) -> None:
    if stored and stored.vehicle_id != reading.vehicle_id:
        _follow(stored.vehicle, stored, None)
        stored = None
    _follow(reading.vehicle, stored, reading)


def delete_reading(reading: Reading) -> None:
    if stored := Reading.objects.filter(pk=reading.pk).first():
        reading.delete()
        _follow(stored.vehicle, stored, None)
