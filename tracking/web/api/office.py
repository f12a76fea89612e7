"""Drivers, shifts, readings, services and scheduled reports."""

from datetime import datetime
from operator import attrgetter
from typing import Any

from ninja import Router

from tracking.administration import servicing
from tracking.fleet import access
from tracking.models import Schedule
from tracking.reports import scheduled
from tracking.web.admin import office
from tracking.web.api.base import ADMIN, DISPATCHER, VIEWER, find
from tracking.web.api.destinations import Trial
from tracking.web.api.resources import Resource, add_routes
from tracking.web.guards import Request, actor

router = Router(tags=["office"])
_SERVICES = Resource(
    "/services", office.ServiceForm, reader=VIEWER, of_vehicle=True, more={"done_at": (datetime, attrgetter("done_at"))}
)

for resource in (
    Resource("/drivers", office.DriverForm, access.drivers, VIEWER, for_admins=("key",)),
    Resource("/shifts", office.ShiftForm, reader=VIEWER, adder=DISPATCHER, of_vehicle=True),
    Resource("/readings", office.ReadingForm, reader=VIEWER, adder=DISPATCHER, of_vehicle=True),
    _SERVICES,
    Resource("/schedules", office.ScheduleForm, more={"status": (str, lambda s: str(office.schedule_status(s)))}),
):
    add_routes(router, resource)


@router.post("/services/{int:id}/done", response=_SERVICES.answer, auth=DISPATCHER)
def mark_service_done(request: Request, id: int) -> Any:
    """Its next time is counted from now. With no interval it has none."""
    servicing.mark_done(actor(request), service := find(_SERVICES.visible(request.user), id))
    return _SERVICES.item(service, request.user)


@router.post("/schedules/{int:id}/send", response=Trial, auth=ADMIN)
def send_schedule(request: Request, id: int) -> Any:
    """Sends the latest period's report now, even if it has been sent."""
    error = scheduled.send_now(find(Schedule.objects.all(), id))
    return {"ok": not error, "error": error or None}
