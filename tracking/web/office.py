"""The page with one vehicle's meters, services and shifts. Dispatchers may edit these, as well as admins."""

from typing import Any

from django import forms
from django.contrib import messages
from django.core.exceptions import PermissionDenied, ValidationError
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.utils.translation import gettext as _

from tracking import clock
from tracking.administration import servicing
from tracking.alerts.wording import service_due
from tracking.fleet import access
from tracking.models import Service, Vehicle
from tracking.office import services
from tracking.web.admin.office import ReadingForm, ShiftForm
from tracking.web.admin.views import save
from tracking.web.guards import Request, actor, needs

_LATEST = 10  # The page lists this many readings and shifts.


def _form(request: Request, vehicle: Vehicle, name: str, kind: type[forms.ModelForm]) -> forms.ModelForm:
    """Returns one of the page's forms for this vehicle. It is bound only if the request submitted that form."""
    data = request.POST if request.POST.get("form") == name else None
    now = clock.moment().replace(microsecond=0)
    form = kind(data, instance=kind._meta.model(vehicle=vehicle), initial={"at": now, "started_at": now})
    del form.fields["vehicle"]
    if "driver" in form.fields:
        form.fields["driver"].queryset = access.drivers(request.user)  # type: ignore[attr-defined]
    return form


def _last_done(service: Service) -> str:
    return service.done_at.isoformat() if service.done_at else "never"


def _service(service: Service, now: services.Meters) -> dict[str, Any]:
    left = services.Left.of(service, now)
    lacks_km = service.due_km is not None and left.km is None
    lacks_h = service.due_engine_h is not None and left.engine_h is None
    return {
        "service": service,
        "last_done": _last_done(service),
        "due": service_due(service.due_km, service.due_engine_h, service.due_on),
        "left": " / ".join(
            f"{value:.0f} {unit}" for value, unit in zip(left, ("km", "h", "d"), strict=True) if value is not None
        ),
        "is_near": services.is_near(service, left),
        "is_overdue": any(value is not None and value < 0 for value in left),
        "needs_reading": lacks_km or lacks_h,
    }


@needs("viewer")
def vehicle_page(request: Request, id: int) -> HttpResponse:
    vehicle = get_object_or_404(access.vehicles(request.user, retired=True), pk=id)
    shown = {
        name: _form(request, vehicle, name, kind) for name, kind in (("reading", ReadingForm), ("shift", ShiftForm))
    }
    if request.method == "POST":
        if not request.user.can("dispatcher"):
            raise PermissionDenied
        if (done := request.POST.get("done", "")[:18]).isdecimal():
            try:
                service = get_object_or_404(vehicle.services.all(), pk=done)
                if request.POST.get(f"last_done_{done}", _last_done(service)) != _last_done(service):
                    raise ValidationError(_("It has been marked done since you opened the page."))
                servicing.mark_done(actor(request), service)
                messages.success(request, _("Saved."))
            except ValidationError as error:
                messages.error(request, " ".join(error.messages))
        if done or any(save(request, form) for form in shown.values()):
            return redirect(request.path)
    now = services.Meters.of(vehicle)
    context = {
        "vehicle": vehicle,
        "meters": now,
        "services": [_service(service, now) for service in vehicle.services.all()],
        "readings": vehicle.readings.all()[:_LATEST],
        "shifts": vehicle.shifts.select_related("driver")[:_LATEST],
        "has_drivers": access.drivers(request.user).exists(),
    }
    return render(request, "vehicle.html", context | shown)
