"""Changes that may be meant, but are more often a slip. A page asks before it saves one, and the API warns."""

from collections.abc import Callable
from typing import TypeVar

from django.core.exceptions import FieldDoesNotExist
from django.db.models import Model, QuerySet
from django.utils.translation import gettext as _

from tracking import clock
from tracking.administration import swaps
from tracking.alerts.wording import local_time
from tracking.domain.instants import instant
from tracking.models import Assignment, Service, Site, Token, User, Vehicle, labels
from tracking.places.words import without_accents
from tracking.timekeeping import site_time

M = TypeVar("M", bound=Model)


def plain(name: str) -> str:
    """Names that people would take for the same have the same plain form."""
    return " ".join(without_accents(name).casefold().split())


def plain_plate(plate: str) -> str:
    return "".join(filter(str.isalnum, plate.casefold()))


def twin_words(field: str, twin: object) -> str:
    if field == "plate":
        return _("%(name)s has that plate already.") % {"name": twin}
    return _("There is already one named “%(name)s”.") % {"name": twin}


def about(thing: Model) -> list[str]:
    """Call it before the thing is saved. Only what is changing is doubted."""
    stored = type(thing)._default_manager.filter(pk=thing.pk).first() if thing.pk is not None else None
    if isinstance(thing, Site):
        return _about_retention(thing, stored)
    if isinstance(thing, Assignment):
        words = _("%(vehicle)s would also have %(address)s for part of that time.")
        others = swaps.newly_overlapped(stored, thing)  # type: ignore[arg-type]
        return [words % {"vehicle": thing.vehicle, "address": labels.written(each.address)} for each in others]
    if isinstance(thing, Vehicle) and getattr(stored, "retired_at", None) and not thing.retired_at:
        stored = None  # it comes back among the others
    fields = ("username" if isinstance(thing, User) else "name", "plate")
    return [twin_words(field, twin) for field in fields if (twin := _twin(thing, stored, field))]


def _twin(thing: Model, stored: Model | None, field: str) -> Model | None:
    try:
        thing._meta.get_field(field)
    except FieldDoesNotExist:
        return None
    simplify = plain_plate if field == "plate" else plain
    value = simplify(getattr(thing, field))
    if not value or isinstance(thing, Token) or (stored and simplify(getattr(stored, field)) == value):
        return None
    others = type(thing)._default_manager.exclude(pk=thing.pk)
    if isinstance(thing, Vehicle):
        others = others.filter(retired_at=None)
    elif isinstance(thing, Service):
        others = others.filter(vehicle=thing.vehicle_id)
    return next(iter(namesakes(others, value, field, simplify)), None)


def namesakes(
    among: QuerySet[M], name: str, field: str = "name", simplify: Callable[[str], str] = str.casefold
) -> list[M]:
    """By default, those that differ from it in letter case at most. One that is written exactly so comes first."""
    wanted = simplify(name)
    alike = among.filter(pk__in=[pk for pk, text in among.values_list("pk", field) if simplify(text) == wanted])
    return sorted(alike, key=lambda each: getattr(each, field) != name)


def _about_retention(site: Site, stored: Model | None) -> list[str]:
    is_changed = site.retention_days not in (None, getattr(stored, "retention_days", None))
    if not (is_changed and (known := site_time.load()).is_doubted and not known.is_vouched()):
        return []
    doubt = _(
        "The server's clock is in doubt, and shows %(time)s. Saving this confirms that date, and deletes history by it."
    )
    return [doubt % {"time": local_time(instant(clock.wall()))}]
