"""Saving and deleting what admins configure, by page or by API: logged, and taking effect at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Model, ProtectedError, QuerySet
from django.utils import timezone
from django.utils.translation import gettext as _

from tracking.administration import assignments, audit, users
from tracking.administration.audit import Actor
from tracking.alerts import lifecycle, outbox
from tracking.domain.alert_facts import Stage
from tracking.models import Alert, Assignment, Destination, Group, InputProfile, Rule, Site, Vehicle


def _affected(thing: Model) -> QuerySet[Vehicle] | None:
    """The vehicles whose deadlines or open alerts may change with it."""
    match thing:
        case Vehicle():
            return Vehicle.objects.filter(pk=thing.pk)
        case Rule(kind="input"):
            return Vehicle.objects.all()
        case Rule():
            return Vehicle.objects.filter(alert__cause=f"rule:{thing.pk}", alert__cleared_at=None)
        case InputProfile():
            return Vehicle.objects.filter(profile=thing.pk)
        case Site():
            return Vehicle.objects.all()
    return None


def _review_alerts(thing: Model, group_before: int | None = None) -> None:
    """Who wants an alert, or how long it is held, may have changed."""
    if isinstance(thing, Vehicle):
        regrouped = [Stage.TOLD, Stage.UNWANTED] if thing.group_id != group_before else []
        lifecycle.review(Alert.objects.filter(vehicle=thing.pk), also=regrouped)
    elif isinstance(thing, Destination) and thing.pk:
        lifecycle.review(Alert.objects.all(), also=[Stage.TOLD])
        outbox.try_again_now(thing, timezone.now())
    elif isinstance(thing, Destination | Group | Site):
        lifecycle.review(Alert.objects.all())


@contextmanager
def saving(actor: Actor, thing: Model) -> Iterator[None]:
    """A transaction in which the caller saves `thing`."""
    stored = Vehicle.objects.filter(pk=thing.pk).first() if isinstance(thing, Vehicle) else None
    with audit.change(actor, thing), users.keeping_an_admin(actor, thing):
        yield
        if (vehicles := _affected(thing)) is not None:
            assignments.refresh_vehicles(vehicles)
        _review_alerts(thing, stored.group_id if stored else None)


def _in_use(users: list[object]) -> ValidationError:
    return ValidationError(_("It is still used by: %(names)s.") % {"names": ", ".join(sorted(map(str, users)))})


def _limited_to(group: Group) -> list[object]:
    """With its last group gone, any of these would get the whole fleet."""
    kinds = (group.user_set, group.directorygroup_set, group.destination_set, group.feed_set)
    return [each for kind in kinds for each in kind.all()]


def delete(actor: Actor, thing: Model) -> None:
    _delete(actor, thing)
    if not isinstance(thing, Vehicle):
        _review_alerts(thing)  # apart, since those who hold alerts' locks may be waiting for a destination's


@transaction.atomic
def _delete(actor: Actor, thing: Model) -> None:
    if isinstance(thing, Destination):  # so that no message is queued for it meanwhile
        Destination.objects.select_for_update().filter(pk=thing.pk).first()
    if isinstance(thing, Vehicle):
        with audit.change(actor, thing):
            assignments.retire(thing)
        return
    if isinstance(thing, Group) and (limited := _limited_to(thing)):
        raise _in_use(limited)
    vehicles = _affected(thing)
    affected = [] if vehicles is None else list(vehicles)
    audit.entry(actor, "deleted", thing, audit.describe(thing), {}).save()
    try:
        if isinstance(thing, Assignment):
            assignments.save_dated(thing, remove=True)
        else:
            with users.keeping_an_admin(actor, thing):
                thing.delete()
    except ProtectedError as error:
        raise _in_use([*error.protected_objects]) from None
    assignments.refresh_vehicles(affected)


def group_named(actor: Actor, name: str | None) -> Group | None:
    """Made if there is none."""
    if not name:
        return None
    if not (group := Group.objects.filter(name=name).first()):
        with audit.change(actor, group := Group(name=name)):
            group.save()
    return group


@transaction.atomic
def name_radio(actor: Actor, address: int, name: str) -> Vehicle:
    """Gives it to the vehicle of that name if it has no radio, else to a new one."""
    namesakes = Vehicle.objects.filter(name=name, retired_at=None).prefetch_related("assignments")
    vehicle = next((each for each in namesakes if each.address is None), Vehicle(name=name))
    if namesakes and not vehicle.pk:
        raise ValidationError(_("%(name)s has a radio already. To swap it, edit that vehicle.") % {"name": name})
    with saving(actor, vehicle):
        vehicle.save()
        assignments.assign(vehicle, address)
    return vehicle
