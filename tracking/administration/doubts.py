"""Recognises changes that may be meant, but are more often a slip.

A page asks before it saves such a change, and the API saves it with a warning. Each `about_` function gets the unsaved
row and the stored row, and doubts only what is changing. `policies.py` says which function a model uses.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from django.db.models import Model, QuerySet
from django.utils.translation import gettext as _

from tracking import clock
from tracking.administration import swaps
from tracking.alerts.wording import local_time
from tracking.domain.instants import instant
from tracking.models import Assignment, Shift, Site, Vehicle, labels
from tracking.office import shifts
from tracking.places.words import without_accents
from tracking.timekeeping import site_time

M = TypeVar("M", bound=Model)


def plain(name: str) -> str:
    """Returns a name without case, accents or extra spaces, so that names which people would confuse compare equal."""
    return " ".join(without_accents(name).casefold().split())


def plain_plate(plate: str) -> str:
    return "".join(filter(str.isalnum, plate.casefold()))


def twin_words(field: str, twin: object) -> str:
    if field == "plate":
        return _("%(name)s has that plate already.") % {"name": twin}
    return _("There is already one named “%(name)s”.") % {"name": twin}


def about_twin(thing: Model, stored: Model | None, field: str = "name", **among: Any) -> list[str]:
    """Doubts a new name or plate that looks like another row's. `among` filters the rows that are compared."""
    simplify = plain_plate if field == "plate" else plain
    value = simplify(getattr(thing, field, ""))
    if not value or (stored and simplify(getattr(stored, field)) == value):
        return []
    others = type(thing)._default_manager.filter(**among).exclude(pk=thing.pk)
    return [twin_words(field, twin) for twin in namesakes(others, value, field, simplify)[:1]]


def about_vehicle(vehicle: Vehicle, stored: Vehicle | None) -> list[str]:
    if stored and stored.retired_at and not vehicle.retired_at:
        stored = None  # A vehicle that is brought back is compared like a new one.
    return [doubt for field in ("name", "plate") for doubt in about_twin(vehicle, stored, field, retired_at=None)]


def about_overlap(assignment: Assignment, stored: Assignment | None) -> list[str]:
    words = _("%(vehicle)s would also have %(address)s for part of that time.")
    others = swaps.newly_overlapped(stored, assignment)
    return [words % {"vehicle": assignment.vehicle, "address": labels.written(each.address)} for each in others]


def about_shift(shift: Shift, stored: Shift | None) -> list[str]:
    """Doubts a shift that newly puts its driver in two vehicles at once. Another group's vehicle is not named."""
    known = shifts.elsewhere(stored).values_list("pk", flat=True) if stored else []
    if not (other := shifts.elsewhere(shift).exclude(pk__in=known).select_related("vehicle").first()):
        return []
    if other.vehicle.group_id == shift.vehicle.group_id:
        words = _("%(driver)s also has a shift in %(vehicle)s at that time, and would get the trips of both.")
    else:
        words = _("%(driver)s also has a shift in another vehicle at that time, and would get the trips of both.")
    return [words % {"driver": shift.driver, "vehicle": other.vehicle}]


def namesakes(
    among: QuerySet[M], name: str, field: str = "name", simplify: Callable[[str], str] = str.casefold
) -> list[M]:
    """Returns the rows whose `field` equals `name` after `simplify`, with exact matches first."""
    wanted = simplify(name)
    alike = among.filter(pk__in=[pk for pk, text in among.values_list("pk", field) if simplify(text) == wanted])
    return sorted(alike, key=lambda each: getattr(each, field) != name)


def sets_retention(site: Site, stored: Site | None) -> bool:
    return site.retention_days not in (None, (stored or Site()).retention_days)


def about_retention(site: Site, stored: Site | None) -> list[str]:
    if not sets_retention(site, stored):
        return []
    known = site_time.load()
    if not known.is_doubted or known.is_vouched():
        return []
    doubt = _(
        "The server's clock is in doubt, and shows %(time)s. Saving this confirms that date, and deletes history by it."
    )
    return [doubt % {"time": local_time(instant(clock.wall()))}]
