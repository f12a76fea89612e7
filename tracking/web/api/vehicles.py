"""Routes for vehicles.

Vehicles are not a `Resource`: their list and item routes have filters and live state, a new group's name creates the
group, and several actions share one answer. The checks are the model's, as on the page.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Any, Literal

from django.db import transaction
from django.db.models import QuerySet
from ninja import Query, Router, Status
from pydantic import BaseModel, Field

from tracking.administration import assignments, audit, configuration
from tracking.alerts import handling
from tracking.domain import values
from tracking.domain.instants import instant
from tracking.domain.state import State
from tracking.fleet import access, radios
from tracking.models import Assignment, Vehicle, labels
from tracking.office import services
from tracking.places import loaded, naming
from tracking.web.api.base import ADMIN, DISPATCHER, Address, Body, Id, Line, Name, Page, Paging, Saved, find, page
from tracking.web.guards import Request, actor

router = Router(tags=["vehicles"])
PeriodS = Annotated[int, Field(ge=1, le=86_400, strict=True)]

Extras = Annotated[dict[str, Any], Field(description=f"Those that the device reports, of: {', '.join(values.EXTRAS)}")]


class StateOut(BaseModel):
    lat: float | None
    lon: float | None
    speed_kmh: int | None
    azimuth_deg: float | None
    altitude_m: float | None
    fix: Literal["plain", "differential", "unspecified"] | None
    inputs: int | None
    rts: bool | None
    on_battery: bool | None
    gps: Literal["ok", "no_fix", "lost"]
    radio: Literal["ok", "lost", "unknown"]
    base: str | None
    rss_dbm: int | None
    dq: int | None
    fix_at: datetime | None
    heard_at: datetime
    extras: Extras
    known_inputs: int | None = Field(description="From a tracker: a bit for each of `inputs` that it has reported")


class VehicleOut(Saved):
    id: int
    name: str
    address: str | None
    period_s: int
    group: str | None
    plate: str
    profile: int | None
    in_service: bool
    shelved_until: datetime | None
    retired_at: datetime | None
    state: StateOut | None


class OneVehicleOut(VehicleOut):
    place: str | None = Field(description="The vehicle's last position, in words")
    odometer_km: float | None = Field(description="The last reading plus the distance since; null with no reading")
    engine_h: float | None


class VehicleChange(Body):
    name: Name = ""
    address: Address | None = None
    period_s: PeriodS = 10
    group: Annotated[Line, Field(max_length=100)] | None = Field(
        None, description="A group's name. An unknown name creates the group"
    )
    plate: Line | None = ""
    profile: Id | None = None
    in_service: bool = True


class VehicleIn(VehicleChange):
    name: Name


class Shelf(Body):
    for_s: int = Field(ge=0, le=7 * 86_400, description="0 ends the shelving")


class Service(Body):
    in_service: bool


def state_item(state: State | None) -> dict[str, Any] | None:
    if state is None or state.heard_at is None:
        return None
    shown = dict(zip(values.FIELDS, values.values(state), strict=True))
    return shown | {
        "fix_at": instant(shown["fix_ts"]),
        "heard_at": instant(shown["heard_ts"]),
        **dict(zip(values.TRACKER_FIELDS, values.of_tracker(state), strict=True)),
    }


def vehicle_items(vehicles: Sequence[Vehicle]) -> list[dict[str, Any]]:
    held = Assignment.objects.filter(ended_at=None, vehicle__in=vehicles)
    addresses = dict(held.values_list("vehicle", "address"))
    states = radios.read(addresses.values())
    written = labels.texts(addresses.values())
    return [
        {
            **vars(vehicle),
            "address": written[addresses[vehicle.pk]] if vehicle.pk in addresses else None,
            "group": vehicle.group and vehicle.group.name,
            "profile": vehicle.profile_id,
            "state": state_item(states.get(addresses.get(vehicle.pk, -1))),
        }
        for vehicle in vehicles
    ]


def visible(request: Request, retired: bool = False) -> QuerySet[Vehicle]:
    return access.vehicles(request.user, retired=retired).select_related("group")


@transaction.atomic
def _save(request: Request, vehicle: Vehicle, given: dict[str, Any]) -> dict[str, Any]:
    group_warning = None
    if "group" in given:
        given["group"], group_warning = configuration.group_named(actor(request), given["group"])
    for name in given.keys() - {"address"}:
        setattr(vehicle, "profile_id" if name == "profile" else name, given[name])
    vehicle.plate = vehicle.plate or ""
    vehicle.full_clean()
    with configuration.saving(actor(request), vehicle) as warning:
        vehicle.save()
        if "address" in given:
            assignments.assign(vehicle, given["address"])
    [item] = vehicle_items([vehicle])
    return item | {"warning": warning or group_warning}


@router.get("/vehicles", response=Page[VehicleOut])
def list_vehicles(
    request: Request, paging: Query[Paging], address: Address | None = None, group: Line = "", retired: bool = False
) -> Any:
    """Lists vehicles with their live state. `retired=true` includes retired vehicles."""
    found = visible(request, retired)
    if address is not None:
        found = found.filter(assignments__address=address, assignments__ended_at=None)
    return page(request, found.filter(group__name=group) if group else found, paging, vehicle_items)


@router.post("/vehicles", response={201: VehicleOut}, auth=ADMIN)
def add_vehicle(request: Request, body: VehicleIn) -> Any:
    """Adds a vehicle. If its address has never been assigned, the vehicle gets that radio's earlier records too."""
    return Status(201, _save(request, Vehicle(), body.given()))


@router.get("/vehicles/{int:id}", response=OneVehicleOut)
def get_vehicle(request: Request, id: int, retired: bool = False) -> Any:
    vehicle = find(visible(request, retired), id)
    [item] = vehicle_items([vehicle])
    item |= services.Meters.of(vehicle)._asdict()
    if not (state := item["state"]) or state["lat"] is None:
        return item | {"place": None}
    return item | {"place": naming.Namer(loaded.current()).labels([(state["lat"], state["lon"])])[0]}


@router.patch("/vehicles/{int:id}", response=VehicleOut, auth=ADMIN)
def change_vehicle(request: Request, id: int, body: VehicleChange) -> Any:
    """Changes a vehicle. A new `address` swaps its radio as of now, and null ends the assignment."""
    return _save(request, find(visible(request), id), body.given())


@router.delete("/vehicles/{int:id}", response={204: None}, auth=ADMIN)
def retire_vehicle(request: Request, id: int) -> Any:
    """Retires a vehicle and frees its address. Its positions, trips, exports and alerts stay readable."""
    configuration.delete(actor(request), find(visible(request), id))
    return Status(204, None)


@router.post("/vehicles/{int:id}/bring-back", response=VehicleOut, auth=ADMIN)
def bring_back(request: Request, id: int) -> Any:
    """Brings back a retired vehicle, without an address."""
    return _save(request, find(visible(request, True), id), {"retired_at": None})


@router.post("/vehicles/{int:id}/shelve", response=VehicleOut, auth=DISPATCHER)
def shelve(request: Request, id: int, body: Shelf) -> Any:
    """Shelves a vehicle for a time. Its alerts are still recorded, but make no sound and send no message."""
    vehicle = find(visible(request), id)
    with audit.change(actor(request), vehicle):
        handling.shelve(vehicle, body.for_s)
    return vehicle_items([vehicle])[0]


@router.post("/vehicles/{int:id}/service", response=VehicleOut, auth=DISPATCHER)
def set_service(request: Request, id: int, body: Service) -> Any:
    """Takes a vehicle out of service, or returns it. A vehicle out of service raises no `radio_lost`."""
    return _save(request, find(visible(request), id), body.given())
