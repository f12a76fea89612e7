"""The table in which each model declares what saving or deleting one of its rows involves.

`configuration.py` and `dependents.py` act on this table. A model that is not in it gets the defaults of `Policy`.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from django.db import transaction
from django.db.models import Model, QuerySet
from django.utils.translation import gettext as _

from tracking import clock
from tracking.administration import assignments, doubts, reading_doubts, servicing
from tracking.alerts import lifecycle, outbox
from tracking.domain.alert_facts import Stage
from tracking.models import (
    Alert,
    Assignment,
    Destination,
    Group,
    InputProfile,
    Reading,
    Rule,
    Service,
    Share,
    Shift,
    Site,
    Token,
    User,
    Vehicle,
)
from tracking.models.site import Configuration
from tracking.office import services
from tracking.timekeeping import site_time


def _lock_configuration(thing: Model) -> None:
    if isinstance(thing, Configuration):
        Site.lock_configuration()


class Policy(NamedTuple):
    """Each function gets the row. `stored` is the row as it was before the change, or None for a new row."""

    # Returns the reasons to think that a change is a slip. It gets `stored` too.
    doubts: Callable[[Any, Any], list[str]] = doubts.about_twin
    # Returns the vehicles whose deadlines or open alerts may change when the row is saved or deleted.
    affects: Callable[[Any], Iterable[Vehicle]] | None = None
    # Makes a save take `lock` too, for an `after_saving` that must know exactly what was stored.
    locks_for_saving: bool = False
    # Runs in the transaction that saves the row.
    after_saving: Callable[[Any, Any], None] = lambda thing, stored: None
    # Says whether rows of a given model block the deletion, although their foreign key would allow it.
    is_needed_by: Callable[[Any, type[Model]], bool] = lambda thing, model: False
    # Returns sentences on what a deletion does, beyond what the foreign keys show.
    consequences: Callable[[Any], Iterable[str]] = lambda thing: ()
    # Runs in place of a deletion, so nothing that refers to the row is touched.
    retire: Callable[[Any], None] | None = None
    # These four are the steps of a deletion. `lock` keeps anything from starting to use the row. The first and the
    # last run outside its transaction, since whoever holds an alert's lock may be waiting for the row's lock.
    before_deleting: Callable[[Any], None] | None = None
    lock: Callable[[Any], object] = _lock_configuration
    delete: Callable[[Any], object] = lambda thing: thing.delete()
    after_deleting: Callable[[], None] = lambda: None


def _review_all_alerts() -> None:
    lifecycle.review(Alert.objects.all())


def _vehicle_saved(vehicle: Vehicle, stored: Vehicle | None) -> None:
    is_regrouped = vehicle.group_id != (stored.group_id if stored else None)  # Other destinations may want its alerts.
    lifecycle.review(
        Alert.objects.filter(vehicle=vehicle.pk), also=[Stage.TOLD, Stage.UNWANTED] if is_regrouped else []
    )


def _vehicles_of_rule(rule: Rule) -> QuerySet[Vehicle]:
    """An input rule applies at once to all vehicles. A change to any other can only end the alerts that it raised."""
    if rule.kind == "input":
        return Vehicle.objects.all()
    return Vehicle.objects.filter(alert__cause=f"rule:{rule.pk}", alert__cleared_at=None)


def _site_saved(site: Site, stored: Site | None) -> None:
    _review_all_alerts()
    if doubts.sets_retention(site, stored):  # An admin who says how long to keep history means from today's date.
        transaction.on_commit(site_time.confirm_unless_contradicted)


def _destination_saved(destination: Destination, stored: Destination | None) -> None:
    lifecycle.review(Alert.objects.all(), also=[Stage.TOLD])
    outbox.try_again_now(destination, clock.moment())


@transaction.atomic
def _escalate_at_once(destination: Destination) -> None:
    """Fires the escalation timers that the destination's messages have started, which its deletion would cancel."""
    row = Destination.objects.filter(pk=destination.pk)
    row.update(escalate_after_s=0)
    lifecycle.review(Alert.objects.filter(pk__in=destination.deliveries.values("alert")))
    row.update(escalate_after_s=destination.escalate_after_s)


def _messages_lost(destination: Destination) -> Iterator[str]:
    words = {"name": destination, "next": destination.escalate_to}
    if owed := destination.deliveries.exclude(due_at=None).count():
        yield _("Messages that %(name)s has not got yet will not be sent: %(count)s.") % (words | {"count": owed})
    if destination.escalate_to:
        yield _("Alerts will no longer be escalated from %(name)s to %(next)s.") % words
        if Alert.objects.filter(deliveries__destination=destination, notify_at__isnull=False).exists():
            yield _("Those that are waiting for that go to %(next)s at once.") % words


_POLICIES: dict[type[Model], Policy] = {
    Vehicle: Policy(
        doubts=doubts.about_vehicle,
        affects=lambda vehicle: [vehicle],
        after_saving=_vehicle_saved,
        retire=assignments.retire,
    ),
    Assignment: Policy(doubts=doubts.about_overlap, delete=partial(assignments.save_dated, remove=True)),
    Group: Policy(
        after_saving=lambda group, stored: _review_all_alerts(),
        # With its last group gone, a user, a destination or a feed would get the whole fleet.
        is_needed_by=lambda group, model: model not in (Vehicle, Share),
        after_deleting=_review_all_alerts,
    ),
    InputProfile: Policy(
        affects=lambda profile: Vehicle.objects.filter(profile=profile.pk),
        # Without the profile, a button would read inverted, or a parked vehicle would raise Radio lost.
        is_needed_by=lambda profile, model: bool(profile.inverted) or profile.ignition is not None,
    ),
    Rule: Policy(affects=_vehicles_of_rule),
    Destination: Policy(
        after_saving=_destination_saved,
        is_needed_by=lambda destination, model: True,  # An escalation to it would end.
        consequences=_messages_lost,
        before_deleting=_escalate_at_once,
        lock=lambda destination: Destination.objects.select_for_update().filter(pk=destination.pk).first(),
        after_deleting=_review_all_alerts,
    ),
    Reading: Policy(
        doubts=reading_doubts.about_reading,
        lock=servicing.lock_vehicle,
        locks_for_saving=True,
        after_saving=servicing.reading_saved,
        delete=servicing.delete_reading,
    ),
    Shift: Policy(doubts=doubts.about_shift),
    Service: Policy(
        doubts=lambda service, stored: doubts.about_twin(service, stored, vehicle=service.vehicle_id),
        after_saving=services.forget_undo_if_replanned,
    ),
    Site: Policy(doubts=doubts.about_retention, affects=lambda site: Vehicle.objects.all(), after_saving=_site_saved),
    Token: Policy(doubts=lambda token, stored: []),
    User: Policy(doubts=partial(doubts.about_twin, field="username")),
}


def of(thing: Model) -> Policy:
    return _POLICIES.get(type(thing), Policy())
