"""Saves and deletes what admins configure, for pages, the API and commands.

Each change is written to the audit log and applied to live state at once. What that involves for each model is declared
in `policies.py`.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Model
from django.utils.translation import gettext as _

from tracking.administration import assignments, audit, dependents, doubts, policies, users
from tracking.administration.audit import Actor
from tracking.models import Group, Vehicle


class Doubted(Exception):
    """A change was not saved, since it looks like a slip and nobody has confirmed it."""

    def __init__(self, doubts: list[str]) -> None:
        self.doubts = doubts


def _stored(thing: Model) -> Model | None:
    return None if thing.pk is None else type(thing)._default_manager.filter(pk=thing.pk).first()


@contextmanager
def saving(actor: Actor, thing: Model, *, sure: bool = True) -> Iterator[str | None]:
    """Opens a transaction in which the caller saves `thing`, and yields a warning if the change looks like a slip.

    Without `sure`, such a change raises `Doubted` instead, before the caller's block runs.
    """
    policy = policies.of(thing)
    stored = _stored(thing)
    found = policy.doubts(thing, stored)
    if found and not sure:
        raise Doubted(found)
    with audit.change(actor, thing), users.keeping_an_admin(actor, thing):
        if policy.locks_for_saving:
            policy.lock(thing)
            stored = _stored(thing)
        yield " ".join(found) or None
        if policy.affects:
            assignments.refresh_vehicles(policy.affects(thing))
        policy.after_saving(thing, stored)


def refuse_if_in_use(thing: Model) -> None:
    if blocking := dependents.of(thing).blocking:
        words = {"name": thing, "names": dependents.named(blocking)}
        raise ValidationError(_("%(name)s is still used by: %(names)s. Change those first.") % words)


def delete(actor: Actor, thing: Model) -> None:
    """Deletes `thing`, or retires it. Raises ValidationError if something still needs it."""
    policy = policies.of(thing)
    if policy.retire:
        with audit.change(actor, thing):
            policy.retire(thing)
        return
    if policy.before_deleting:
        refuse_if_in_use(thing)
        policy.before_deleting(thing)
    with transaction.atomic():
        policy.lock(thing)
        refuse_if_in_use(thing)
        affected = list(policy.affects(thing)) if policy.affects else []
        audit.entry(actor, "deleted", thing, audit.describe(thing), {}).save()
        with audit.acting(actor), users.keeping_an_admin(actor, thing):
            policy.delete(thing)
        assignments.refresh_vehicles(affected)
    policy.after_deleting()


def group_named(actor: Actor, name: str | None) -> tuple[Group | None, str | None]:
    """Returns the group of that name, which is created if necessary, and any warning from `saving`."""
    group = Group.objects.filter(name=name).first()
    if group or not name:
        return group, None
    group = Group(name=name)
    with saving(actor, group) as warning:
        group.save()
    return group, warning


@transaction.atomic
def name_radio(actor: Actor, address: int, name: str) -> tuple[Vehicle, str | None]:
    """Gives a radio to the vehicle of that name, or to a new vehicle. Returns the vehicle and any warning.

    Raises ValidationError if every vehicle of that name has another radio.
    """
    namesakes = doubts.namesakes(Vehicle.objects.filter(retired_at=None), name)
    vehicle = next((each for each in namesakes if each.address in (None, address)), Vehicle(name=name))
    if namesakes and not vehicle.pk:
        problem = _("%(name)s has a radio already. To swap it, edit that vehicle.")
        raise ValidationError(problem % {"name": namesakes[0]})
    with saving(actor, vehicle) as warning:
        vehicle.save()
        assignments.assign(vehicle, address)
    return vehicle, warning
