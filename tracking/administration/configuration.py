"""Saving and deleting what admins configure, by page or by API: logged, and taking effect at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Model, QuerySet
from django.utils.translation import gettext as _

from tracking import clock
from tracking.administration import assignments, audit, dependents, doubts, users
from tracking.administration.audit import Actor
from tracking.alerts import lifecycle, outbox
from tracking.domain.alert_facts import Stage
from tracking.models import Alert, Assignment, Destination, Group, InputProfile, Rule, Site, Vehicle
from tracking.models.site import Configuration
from tracking.timekeeping import site_time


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
        outbox.try_again_now(thing, clock.moment())
    elif isinstance(thing, Destination | Group | Site):
        lifecycle.review(Alert.objects.all())


@contextmanager
def saving(actor: Actor, thing: Model) -> Iterator[None]:
    """A transaction in which the caller saves `thing`. That is given a `warning`, which is None if nothing is odd."""
    stored = Vehicle.objects.filter(pk=thing.pk).first() if isinstance(thing, Vehicle) else None
    sets_retention = isinstance(thing, Site) and thing.retention_days not in (None, Site.load().retention_days)
    thing.warning = " ".join(doubts.about(thing)) or None  # type: ignore[attr-defined]
    with audit.change(actor, thing), users.keeping_an_admin(actor, thing):
        yield
        if (vehicles := _affected(thing)) is not None:
            assignments.refresh_vehicles(vehicles)
        _review_alerts(thing, stored.group_id if stored else None)
        if sets_retention:  # whoever says how long to keep history means from today
            transaction.on_commit(site_time.confirm_unless_contradicted)


def refuse_if_in_use(thing: Model) -> None:
    if blocking := dependents.of(thing).blocking:
        words = {"name": thing, "names": dependents.named(blocking)}
        raise ValidationError(_("%(name)s is still used by: %(names)s. Change those first.") % words)


def delete(actor: Actor, thing: Model) -> None:
    if isinstance(thing, Destination):
        refuse_if_in_use(thing)
        _escalate_at_once(thing)
    _delete(actor, thing)
    if not isinstance(thing, Vehicle):
        _review_alerts(thing)  # apart, since those who hold alerts' locks may be waiting for a destination's


@transaction.atomic
def _escalate_at_once(destination: Destination) -> None:
    """Its messages have started timers, which would end with it."""
    row = Destination.objects.filter(pk=destination.pk)
    row.update(escalate_after_s=0)
    lifecycle.review(Alert.objects.filter(pk__in=destination.deliveries.values("alert")))
    row.update(escalate_after_s=destination.escalate_after_s)


@transaction.atomic
def _delete(actor: Actor, thing: Model) -> None:
    if isinstance(thing, Destination):  # so that no message is queued for it meanwhile
        Destination.objects.select_for_update().filter(pk=thing.pk).first()
    if isinstance(thing, Vehicle):
        with audit.change(actor, thing):
            assignments.retire(thing)
        return
    if isinstance(thing, Configuration):  # so that nothing begins to use it meanwhile
        Site.lock_configuration()
    refuse_if_in_use(thing)
    vehicles = _affected(thing)
    affected = [] if vehicles is None else list(vehicles)
    audit.entry(actor, "deleted", thing, audit.describe(thing), {}).save()
    if isinstance(thing, Assignment):
        assignments.save_dated(thing, remove=True)
    else:
        with users.keeping_an_admin(actor, thing):
            thing.delete()
    assignments.refresh_vehicles(affected)


def group_named(actor: Actor, name: str | None) -> Group | None:
    """Made if there is none. A new one is given a `warning`, as by `saving`."""
    if not name:
        return None
    if not (group := Group.objects.filter(name=name).first()):
        with saving(actor, group := Group(name=name)):
            group.save()
    return group


@transaction.atomic
def name_radio(actor: Actor, address: int, name: str) -> Vehicle:
    """Gives it to the vehicle of that name if it has no radio, else to a new one."""
    namesakes = doubts.namesakes(Vehicle.objects.filter(retired_at=None), name)
    vehicle = next((each for each in namesakes if each.address in (None, address)), Vehicle(name=name))
    if namesakes and not vehicle.pk:
        problem = _("%(name)s has a radio already. To swap it, edit that vehicle.")
        raise ValidationError(problem % {"name": namesakes[0]})
    with saving(actor, vehicle):
        vehicle.save()
        assignments.assign(vehicle, address)
    return vehicle
