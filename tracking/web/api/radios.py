"""Routes for assignments, unmapped radios and phones.

Assignments are not a `Resource`. The API takes any year, and an address only in a POST, while the page's form has
fields that depend on the row. The checks of both are in `administration/assignments.py`.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from ninja import Query, Router, Status
from pydantic import BaseModel, Field

from tracking.administration import assignments, configuration, pairing
from tracking.fleet import radios
from tracking.models import Assignment, InputProfile, labels
from tracking.web.api.base import ADMIN, Address, Body, Id, Moment, Name, Page, Paging, Saved, find, page
from tracking.web.api.vehicles import StateOut, VehicleOut, state_item, vehicle_items, visible
from tracking.web.guards import Request, actor, site_url

router = Router(tags=["radios"])


class Dates(Body):
    started_at: Moment | None = None
    ended_at: Moment | None = None


class AssignmentChange(Dates):
    profile: Id | None = Field(None, description="The input profile of a device that has been taken out")
    whole_swap: bool = Field(False, description="Gives the same time to the other assignments of the swap")


class AssignmentIn(Dates):
    address: Address


class AssignmentOut(Saved):
    id: int
    vehicle: int
    address: str
    started_at: datetime | None
    ended_at: datetime | None
    profile: int | None = Field(description="The input profile that the device had, if it has been taken out")


class RadioOut(BaseModel):
    address: str
    state: StateOut | None


def _assignments(found: Sequence[Assignment]) -> list[dict[str, Any]]:
    return [
        vars(each) | {"vehicle": each.vehicle_id, "profile": each.profile_id, "address": labels.written(each.address)}
        for each in found
    ]


def _save(request: Request, assignment: Assignment, body: Body) -> dict[str, Any]:
    given = body.given()
    whole_swap = given.pop("whole_swap", False)
    if "profile" in given:
        profile = given.pop("profile")
        assignment.profile = None if profile is None else find(InputProfile.objects.all(), profile)
    vars(assignment).update(given)
    with configuration.saving(actor(request), assignment) as warning:
        assignments.mend(assignment, whole_swap=whole_swap)
    return _assignments([assignment])[0] | {"warning": warning}


@router.get("/vehicles/{int:id}/assignments", response=Page[AssignmentOut])
def list_assignments(request: Request, id: int, paging: Query[Paging]) -> Any:
    return page(request, find(visible(request, True), id).assignments.all(), paging, _assignments)


@router.post("/vehicles/{int:id}/assignments", response={201: AssignmentOut}, auth=ADMIN)
def add_assignment(request: Request, id: int, body: AssignmentIn) -> Any:
    """Assigns a radio for a period.

    With no `started_at` it covers all the past, and with no `ended_at` it stays open.
    """
    return Status(201, _save(request, Assignment(vehicle=find(visible(request, True), id)), body))


@router.patch("/assignments/{int:id}", response=AssignmentOut, auth=ADMIN)
def change_assignment(request: Request, id: int, body: AssignmentChange) -> Any:
    return _save(request, find(Assignment.objects.all(), id), body)


@router.delete("/assignments/{int:id}", response={204: None}, auth=ADMIN)
def delete_assignment(request: Request, id: int) -> Any:
    configuration.delete(actor(request), find(Assignment.objects.all(), id))
    return Status(204, None)


@router.get("/radios/unmapped", response=Page[RadioOut], auth=ADMIN)
def list_unmapped(request: Request, paging: Query[Paging]) -> Any:
    """Lists the radios that have been heard but belong to no vehicle."""

    def items(found: Sequence[Any]) -> list[dict[str, Any]]:
        states = radios.read(radio.address for radio in found)
        return [{"address": labels.written(each.address), "state": state_item(states[each.address])} for each in found]

    return page(request, radios.unmapped(), paging, items)


@router.delete("/radios/unmapped", response={204: None}, auth=ADMIN)
def forget_unmapped(request: Request, address: Address | None = None) -> Any:
    """Takes an unmapped radio off the map until it is heard again, or all of them with no `address`. Records stay."""
    assignments.forget(radios.unmapped().values_list("address", flat=True) if address is None else [address])
    return Status(204, None)


class Naming(Body):
    address: Address
    name: Name


@router.post("/radios/unmapped", response=VehicleOut, auth=ADMIN)
def name_radio(request: Request, body: Naming) -> Any:
    """Gives a radio to the vehicle of that name, which must have no other radio. An unknown name adds a vehicle."""
    vehicle, warning = configuration.name_radio(actor(request), body.address, body.name)
    return vehicle_items([vehicle])[0] | {"warning": warning}


class Pairing(BaseModel):
    url: str = Field(description="For the app's server setting. Its path holds the key, which is never shown again")


@router.post("/vehicles/{int:id}/phone", response=Pairing, auth=ADMIN)
def pair_phone(request: Request, id: int) -> Any:
    """Makes a new key for the vehicle's phone, and revokes the old key. A vehicle with no address gets a phone's."""
    return {"url": pairing.url(pairing.pair(actor(request), find(visible(request), id)), site_url(request))}


@router.delete("/vehicles/{int:id}/phone", response={204: None}, auth=ADMIN)
def revoke_phone(request: Request, id: int) -> Any:
    """Revokes the key of the vehicle's phone. The vehicle keeps its address."""
    pairing.revoke(actor(request), find(visible(request), id))
    return Status(204, None)
