"""Routes for drivers, shifts, readings, services and scheduled reports."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from ninja import Router
from pydantic import Field

from tracking.administration import servicing
from tracking.fleet import access
from tracking.models import Schedule
from tracking.reports import scheduled
from tracking.web.admin import office
from tracking.web.api.base import ADMIN, DISPATCHER, VIEWER, Saved, find
from tracking.web.api.destinations import Trial
from tracking.web.api.resources import Resource, add_routes
from tracking.web.guards import Request, actor

router = Router(tags=["office"])


class LastDone(Saved):
    done_at: datetime | None
    can_undo: bool = Field(description="Whether the last Mark done can be undone")


class ScheduleStatus(Saved):
    status: str


def _offer_visible_drivers(form: Any, given: Mapping[str, Any], request: Request) -> None:
    form.fields["driver"].queryset = access.drivers(request.user)


_SERVICES = Resource(
    "/services",
    office.ServiceForm,
    reader=VIEWER,
    of_vehicle=True,
    computed_schema=LastDone,
    computed=lambda service, request: {"done_at": service.done_at, "can_undo": bool(service.before_done)},
)
for resource in (
    Resource("/drivers", office.DriverForm, access.drivers, VIEWER, for_admins=("key",)),
    Resource(
        "/shifts", office.ShiftForm, reader=VIEWER, writer=DISPATCHER, of_vehicle=True, adjust=_offer_visible_drivers
    ),
    Resource("/readings", office.ReadingForm, reader=VIEWER, writer=DISPATCHER, of_vehicle=True),
    _SERVICES,
    Resource(
        "/schedules",
        office.ScheduleForm,
        computed_schema=ScheduleStatus,
        computed=lambda schedule, request: {"status": str(office.schedule_status(schedule))},
    ),
):
    add_routes(router, resource)


@router.post("/services/{int:id}/done", response=_SERVICES.answer, auth=DISPATCHER)
def mark_service_done(request: Request, id: int) -> Any:
    """Marks a service as done. It next falls due one interval from now, or never if it has no interval."""
    service = find(_SERVICES.visible(request.user), id)
    servicing.mark_done(actor(request), service)
    return _SERVICES.item(service, request)


@router.post("/services/{int:id}/undo", response=_SERVICES.answer, auth=DISPATCHER)
def undo_service_done(request: Request, id: int) -> Any:
    """Undoes the last Mark done. The service is due as it was before, and its reminder opens again."""
    service = find(_SERVICES.visible(request.user), id)
    servicing.undo_done(actor(request), service)
    return _SERVICES.item(service, request)


@router.post("/schedules/{int:id}/send", response=Trial, auth=ADMIN)
def send_schedule(request: Request, id: int) -> Any:
    """Sends the scheduled report for the latest period now, even if it has been sent before."""
    error = scheduled.send_now(find(Schedule.objects.all(), id))
    return {"ok": not error, "error": error or None}
