"""Destinations for notifications, and the log of deliveries. Only for admins."""

from datetime import datetime
from typing import Any, Literal

from django.db import transaction
from ninja import Query, Router, Status
from pydantic import BaseModel, Field

from tracking.administration import configuration
from tracking.alerts import courier
from tracking.alerts.transport import urls
from tracking.models import Delivery, Destination
from tracking.web.api.alerts import Kind, Severity
from tracking.web.api.base import (
    ADMIN,
    Body,
    HoursIn,
    HoursOut,
    Id,
    Line,
    Name,
    Page,
    Paging,
    Saved,
    find,
    hours_item,
    page,
)
from tracking.web.api.rules import known_group
from tracking.web.guards import Request, actor

router = Router(tags=["notifications"], auth=ADMIN)


class DestinationChange(HoursIn):
    name: Name = ""
    url: Line = Field("", description="An Apprise URL. It is never shown whole again")
    enabled: bool = True
    language: Literal["en", "cs"] = "en"
    kinds: list[Kind] = Field([], description="Empty: all")
    min_severity: Severity = "info"
    groups: list[Name] = Field([], description="Names. Empty: all")
    escalate_to: Id | None = None
    escalate_after_s: int = 600
    escalation_only: bool = False
    short: bool = Field(False, description="At most 160 characters, as SMS services get anyway")


class DestinationIn(DestinationChange):
    name: Name
    url: Line


class DestinationOut(HoursOut, Saved):
    id: int
    name: str
    url: str
    enabled: bool
    language: str
    kinds: list[str]
    min_severity: str
    groups: list[str]
    escalate_to: int | None
    escalate_after_s: int
    escalation_only: bool
    short: bool


class Trial(BaseModel):
    ok: bool
    error: str | None


class DeliveryOut(BaseModel):
    id: int
    alert: int
    destination: int | None = Field(description="Null once it has been deleted")
    destination_name: str
    event: str
    status: str
    attempts: int
    created_at: datetime
    due_at: datetime | None
    sent_at: datetime | None
    error: str = Field(description="With `sent_at`: some of its recipients have not got it")


def _item(destination: Destination) -> dict[str, Any]:
    return vars(destination) | {
        "url": urls.masked(destination.url),
        "groups": [group.name for group in destination.groups.all()],
        "escalate_to": destination.escalate_to_id,
        **hours_item(destination),
    }


@transaction.atomic
def _save(request: Request, destination: Destination, body: Body) -> dict[str, Any]:
    given = body.given()
    if "url" in given:
        given["url"] = urls.to_store(given["url"], destination.url)
    for name in given.keys() - {"groups"}:
        setattr(destination, "escalate_to_id" if name == "escalate_to" else name, given[name])
    destination.full_clean()
    with configuration.saving(actor(request), destination):
        destination.save()
        if "groups" in given:
            destination.groups.set([known_group(name) for name in given["groups"]])
    return _item(destination)


@router.get("/destinations", response=Page[DestinationOut])
def list_destinations(request: Request, paging: Query[Paging]) -> Any:
    return page(request, Destination.objects.prefetch_related("groups"), paging, lambda found: [*map(_item, found)])


@router.post("/destinations", response={201: DestinationOut})
def add_destination(request: Request, body: DestinationIn) -> Any:
    return Status(201, _save(request, Destination(), body))


@router.get("/destinations/{int:id}", response=DestinationOut)
def get_destination(request: Request, id: int) -> Any:
    return _item(find(Destination.objects.all(), id))


@router.patch("/destinations/{int:id}", response=DestinationOut)
def change_destination(request: Request, id: int, body: DestinationChange) -> Any:
    return _save(request, find(Destination.objects.all(), id), body)


@router.delete("/destinations/{int:id}", response={204: None})
def delete_destination(request: Request, id: int) -> Any:
    configuration.delete(actor(request), find(Destination.objects.all(), id))
    return Status(204, None)


@router.post("/destinations/{int:id}/test", response=Trial)
def send_test(request: Request, id: int) -> Any:
    error = courier.send_trial(find(Destination.objects.all(), id))
    return {"ok": not error, "error": error or None}


@router.get("/deliveries", response=Page[DeliveryOut])
def list_deliveries(request: Request, paging: Query[Paging], alert: Id | None = None) -> Any:
    """The latest first."""

    def items(found: list[Delivery]) -> list[dict[str, Any]]:
        return [
            vars(each)
            | {"alert": each.alert_id, "destination": each.destination_id}
            | {"destination_name": each.destination.name if each.destination else each.deleted_destination}
            for each in found
        ]

    found = Delivery.objects.select_related("destination").filter(**({} if alert is None else {"alert": alert}))

    return page(request, found, paging, items, "-pk")
