"""Works out when a vehicle's service is due, raises its reminder, and plans the next service."""

import calendar
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils.translation import gettext as _

from tracking import clock
from tracking.alerts import lifecycle, raising
from tracking.models import Alert, Service, Vehicle
from tracking.office import meters

BEFORE_KM = 500  # A reminder comes this many kilometres, engine hours or days before the service is due.
BEFORE_H = 20
BEFORE_DAYS = 14
# A reminder comes at most this share of the interval early. Otherwise a service with a short interval would be due
# again as soon as it was done.
_SHARE_OF_INTERVAL = 0.25
_REPEAT_WITHIN = timedelta(minutes=1)  # A second Mark done that comes this soon is the same request, sent twice.


class Meters(NamedTuple):
    odometer_km: float | None
    engine_h: float | None

    @classmethod
    def of(cls, vehicle: Vehicle) -> "Meters":
        return cls(meters.odometer_now_km(vehicle), meters.engine_h(vehicle))


class Left(NamedTuple):
    """This is what remains until a service is due.

    A value is negative if the service is overdue. It is None if the service does not go by that measure, or if the
    meter has no reading.
    """

    km: float | None
    engine_h: float | None
    days: int | None

    @classmethod
    def of(cls, service: Service, now: Meters) -> "Left":
        def until(due: int | None, value: float | None) -> float | None:
            return None if due is None or value is None else round(due - value, 1)

        days = None if service.due_on is None else (service.due_on - clock.today()).days
        return cls(until(service.due_km, now.odometer_km), until(service.due_engine_h, now.engine_h), days)


def is_near(service: Service, left: Left) -> bool:
    """Returns whether the service is overdue, or due soon enough for a reminder, by any of its measures."""
    intervals = (service.every_km, service.every_engine_h, service.every_months and 30 * service.every_months)
    for remaining, usual, interval in zip(left, (BEFORE_KM, BEFORE_H, BEFORE_DAYS), intervals, strict=True):
        if remaining is not None and remaining <= (min(usual, interval * _SHARE_OF_INTERVAL) if interval else usual):
            return True
    return False


def _due(service: Service) -> dict[str, Any]:
    """Returns the `detail` of the service's alert. A change in it clears the alert and opens a new one."""
    due_on = service.due_on and service.due_on.isoformat()
    return {"service": service.pk, "due_km": service.due_km, "due_engine_h": service.due_engine_h, "due_on": due_on}


def remind(vehicle: Vehicle, now: Meters) -> None:
    """Opens and clears alerts so that exactly the services that are near have one. A retired vehicle has none."""
    with transaction.atomic():
        retired_at = Vehicle.objects.select_for_update(no_key=True).get(pk=vehicle.pk).retired_at
        planned = [] if retired_at else Service.objects.filter(vehicle=vehicle)
        near = {f"service:{each.pk}": each for each in planned if is_near(each, Left.of(each, now))}
        still_open = Alert.objects.filter(vehicle=vehicle, kind="service_due", cleared_at=None)
        ended = []
        for alert in still_open:
            if alert.cause in near and alert.detail == _due(near[alert.cause]):
                del near[alert.cause]
            else:
                ended.append(alert.pk)
        raising.clear_all(still_open.filter(pk__in=ended))
        about = {"vehicle": vehicle, "kind": "service_due", "opened_at": clock.moment()}
        lifecycle.open_new([Alert(cause=cause, label=s.name, detail=_due(s), **about) for cause, s in near.items()])


def _add_months(day: date, months: int) -> date:
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def plan_next(service: Service, now: Meters) -> None:
    """Marks the service as done, and sets when it is next due. The caller must save the service."""
    if (service.every_km and now.odometer_km is None) or (service.every_engine_h and now.engine_h is None):
        raise ValidationError(_("Type a reading first, so that the next time can be counted from it."))
    is_repeat = service.before_done and service.done_at and abs(clock.moment() - service.done_at) < _REPEAT_WITHIN
    if not is_repeat:
        service.before_done = _due(service) | {"done_at": service.done_at and service.done_at.isoformat()}
    service.due_km = service.every_km and round(now.odometer_km or 0) + service.every_km
    service.due_engine_h = service.every_engine_h and round(now.engine_h or 0) + service.every_engine_h
    service.due_on = _add_months(clock.today(), service.every_months) if service.every_months else None
    service.done_at = clock.moment()


def restore(service: Service) -> None:
    """Gives the service the values that it had before it was last marked done. The caller must save the service."""
    if not (before := service.before_done):
        raise ValidationError(
            _("There is nothing to undo. Only the last Mark done can be, and only until an admin changes what is due.")
        )
    service.due_km = before["due_km"]
    service.due_engine_h = before["due_engine_h"]
    service.due_on = before["due_on"] and date.fromisoformat(before["due_on"])
    service.done_at = before["done_at"] and datetime.fromisoformat(before["done_at"])
    service.before_done = None


def forget_undo_if_replanned(service: Service, stored: Service | None) -> None:
    """Keeps an undo from overwriting due values that someone has typed since."""
    if stored and (_due(service), service.vehicle_id) != (_due(stored), stored.vehicle_id):
        service.before_done = None
        service.save(update_fields=["before_done"])
