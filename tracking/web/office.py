"""The page with one vehicle's meters, services and shifts. Dispatchers may edit these, as well as admins."""

from copy import copy
from functools import cached_property
from typing import Any

from django import forms
from django.contrib import messages
from django.core.exceptions import PermissionDenied, ValidationError
from django.http import HttpResponse, QueryDict
from django.shortcuts import get_object_or_404, redirect, render
from django.utils.translation import gettext as _

from tracking import clock
from tracking.administration import configuration, servicing
from tracking.alerts.wording import service_due
from tracking.fleet import access
from tracking.models import Service, Vehicle
from tracking.office import services
from tracking.web import old_forms
from tracking.web.admin.office import ReadingForm, ShiftForm
from tracking.web.admin.views import save
from tracking.web.guards import Request, actor, needs

_LATEST = 10  # The page lists this many readings and shifts, unless it is asked for all.


class _Log:
    """A vehicle's readings or shifts, with one form. That adds a row, or corrects the row that the URL names."""

    def __init__(self, request: Request, vehicle: Vehicle, name: str, kind: type[forms.ModelForm]) -> None:
        self._request = request
        self._vehicle = vehicle
        self._kind = kind
        self._rows = kind._meta.model._default_manager.filter(vehicle=vehicle)
        self.name = name
        asked = request.GET.get(name, "") if request.user.can("dispatcher") else ""
        self.chosen = self._rows.filter(pk=asked).first() if _is_id(asked) else None
        self.is_gone = bool(asked) and not self.chosen
        data = request.POST if request.POST.get("form") == name else None
        self.form = old_forms.bind(self._form, data) if self.chosen else self._form(data)

    def _form(self, data: QueryDict | None) -> forms.ModelForm:
        now = clock.moment().replace(microsecond=0)
        # Validation writes into the form's row, and `chosen` must stay as it is stored.
        row = copy(self.chosen) or self._rows.model(vehicle=self._vehicle)
        form = self._kind(data, instance=row, initial={} if self.chosen else {"at": now, "started_at": now})
        del form.fields["vehicle"]
        if "driver" in form.fields:
            form.fields["driver"].queryset = access.drivers(self._request.user)  # type: ignore[attr-defined]
        return form

    @cached_property
    def listed(self) -> list[Any]:
        rows = self._rows.select_related()
        return list(rows if self._request.GET.get("all") == self.name else rows[:_LATEST])

    @property
    def has_more(self) -> bool:
        return self._rows.count() > len(self.listed)

    def delete(self) -> None:
        if not self.chosen:
            return
        if old_forms.is_outdated(self._form(None), self._request.POST):
            messages.error(self._request, _("Someone has changed it since you opened the page, so it was not deleted."))
            return
        words = _("Deleted %(name)s.") % {"name": self.chosen}
        configuration.delete(actor(self._request), self.chosen)
        messages.success(self._request, words)


def _is_id(text: str) -> bool:
    return text.isascii() and text.isdecimal() and len(text) < 18


def _service(service: Service, now: services.Meters) -> dict[str, Any]:
    left = services.Left.of(service, now)
    lacks_km = service.due_km is not None and left.km is None
    lacks_h = service.due_engine_h is not None and left.engine_h is None
    return {
        "service": service,
        "last_done": servicing.last_done(service),
        "due": service_due(service.due_km, service.due_engine_h, service.due_on),
        "left": " / ".join(
            f"{value:.0f} {unit}" for value, unit in zip(left, ("km", "h", "d"), strict=True) if value is not None
        ),
        "is_near": services.is_near(service, left),
        "is_overdue": any(value is not None and value < 0 for value in left),
        "needs_reading": lacks_km or lacks_h,
    }


def _change_service(request: Request, vehicle: Vehicle, button: str) -> None:
    pk = request.POST[button]
    service = get_object_or_404(vehicle.services.all(), pk=pk if _is_id(pk) else 0)
    change = servicing.mark_done if button == "done" else servicing.undo_done
    try:
        change(actor(request), service, request.POST.get(f"last_done_{pk}"))
        messages.success(request, _("Saved.") if button == "done" else _("Mark done has been undone."))
    except ValidationError as error:
        messages.error(request, " ".join(error.messages))


def _carry_out(request: Request, vehicle: Vehicle, logs: list[_Log]) -> bool:
    """Does what a POST asks for. Returns False if a form must be shown again."""
    for button in ("done", "undo"):
        if request.POST.get(button):
            _change_service(request, vehicle, button)
            return True
    for log in logs:
        if request.POST.get("delete") == log.name:
            log.delete()
            return True
    return any(save(request, log.form) for log in logs)


@needs("viewer")
def vehicle_page(request: Request, id: int) -> HttpResponse:
    vehicle = get_object_or_404(access.vehicles(request.user, retired=True), pk=id)
    if request.method == "POST" and not request.user.can("dispatcher"):
        raise PermissionDenied
    readings = _Log(request, vehicle, "reading", ReadingForm)
    shifts = _Log(request, vehicle, "shift", ShiftForm)
    if readings.is_gone or shifts.is_gone:
        messages.error(request, _("It has been deleted since you opened the page."))
        return redirect(request.path)
    if request.method == "POST" and _carry_out(request, vehicle, [readings, shifts]):
        return redirect(request.path)
    now = services.Meters.of(vehicle)
    context = {
        "vehicle": vehicle,
        "meters": now,
        "services": [_service(service, now) for service in vehicle.services.all()],
        "readings": readings,
        "shifts": shifts,
        "has_drivers": access.drivers(request.user).exists(),
    }
    return render(request, "vehicle.html", context)
