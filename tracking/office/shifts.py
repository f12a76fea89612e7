"""Finds who had a vehicle at a time, by its shifts.

A shift with an end lasts until then. An *open* shift has none, and lasts until the vehicle's next open shift. Of the
shifts that last over a moment, the one that began last counts. So any shift goes on after a shorter one within it.

Each vehicle is judged by its own shifts alone, since one person can be the usual driver of several.
"""

from collections.abc import Sequence

from django.db.models import OuterRef, Q, QuerySet, Subquery
from django.db.models.functions import Coalesce

from tracking.domain.instants import END, instant
from tracking.models import Shift, Vehicle


def _end(shift: Shift) -> float:
    return shift.ended_at.timestamp() if shift.ended_at else END


def _precedence(shift: Shift) -> tuple[float, float, int]:
    """Sorts the shift that counts to the end. Of two that began together, that is the shorter, or else the newer."""
    return shift.started_at.timestamp(), -_end(shift), shift.pk


def _lasting_into(vehicle: Vehicle, first: int, last: int) -> list[Shift]:
    """Returns the shifts that last over any moment from `first` to `last`, in the order of their precedence."""
    begun = vehicle.shifts.filter(started_at__lte=instant(last)).select_related("driver")
    within = begun.filter(Q(started_at__gt=instant(first)) | Q(ended_at__gt=instant(first)))
    open_before = begun.filter(started_at__lte=instant(first), ended_at=None).order_by("-started_at", "-pk")[:1]
    return sorted([*within, *open_before], key=_precedence)


def drivers_at(vehicle: Vehicle, times: Sequence[int]) -> list[str | None]:
    """Returns the name of the driver on shift, or None, for each of the times. They may be in any order."""
    if not times:
        return []
    to_come = _lasting_into(vehicle, min(times), max(times))[::-1]
    begun: list[Shift] = []  # An open shift never leaves this stack, and so covers all those under it for good.
    names: dict[int, str | None] = {}
    for at in sorted(times):
        while to_come and to_come[-1].started_at.timestamp() <= at:
            begun.append(to_come.pop())
        while begun and _end(begun[-1]) <= at:
            begun.pop()
        names[at] = begun[-1].driver.name if begun else None
    return [names[at] for at in times]


def elsewhere(shift: Shift) -> QuerySet[Shift]:
    """Returns the driver's shifts in the fleet's other vehicles that overlap this shift, which may be unsaved."""
    still_open = Shift.objects.filter(ended_at=None).exclude(pk=shift.pk).order_by("started_at").values("started_at")
    relief = still_open.filter(vehicle=shift.vehicle_id, started_at__gt=shift.started_at).first()
    until = shift.ended_at or (relief["started_at"] if relief else None)
    others = Shift.objects.filter(driver=shift.driver_id, vehicle__retired_at=None).exclude(pk=shift.pk)
    others = others.exclude(vehicle=shift.vehicle_id).filter(Q(started_at__lt=until) if until else Q())
    their_relief = still_open.filter(vehicle=OuterRef("vehicle"), started_at__gt=OuterRef("started_at"))
    others = others.alias(until=Coalesce("ended_at", Subquery(their_relief[:1])))
    return others.filter(Q(until__isnull=True) | Q(until__gt=shift.started_at))
