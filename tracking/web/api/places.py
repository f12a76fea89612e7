"""Addresses, drive times and treated roads. With no imported map they answer with what is left."""

from datetime import datetime
from typing import Annotated, Any, Literal

from django.db import transaction
from ninja import Query, Router, Schema, Status
from pydantic import BaseModel, Field

from tracking.administration import configuration
from tracking.domain.instants import instant
from tracking.domain.report import RTS_INPUT
from tracking.fleet import access
from tracking.live import nearest
from tracking.models import Activity, Zone
from tracking.places import loaded, naming, search
from tracking.places.gazetteer import Spot
from tracking.reader import HistoryReader
from tracking.web.api.base import (
    ADMIN,
    Body,
    Id,
    Line,
    Name,
    Page,
    Paging,
    Period,
    Window,
    as_json,
    find,
    listing,
    page,
)
from tracking.web.api.rules import Input, known_group
from tracking.web.guards import Request, actor

router = Router(tags=["places"])
VehicleStatus = Literal[nearest.STATUSES]  # type: ignore[valid-type]
Hours = Annotated[int, Field(strict=True)]


class Credited(BaseModel):
    attribution: str | None = Field(description="To be shown with the map's data")


def credit() -> dict[str, str | None]:
    imported = loaded.current()
    return {"attribution": imported.about.credit if imported else None}


class At(Schema):
    lat: float = Field(ge=-90, le=90)
    lon: float = Field(ge=-180, le=180)


class FoundOut(BaseModel):
    label: str
    lat: float
    lon: float
    exact: bool = Field(description="If not, it was found only by leaving out a word or a number")


class AllFoundOut(Page[FoundOut], Credited):
    pass


@router.get("/places", response=AllFoundOut)
def find_places(
    request: Request, q: Annotated[str, Field(max_length=300)], limit: Annotated[int, Field(ge=1, le=10_000)] = 10
) -> Any:
    """Zones, towns, streets and addresses, the best first."""
    return listing(request, [each._asdict() for each in search.search(loaded.current(), q, limit)]) | credit()


class PlaceOut(Credited):
    label: str | None
    zone: str | None
    street: str | None
    number: str | None
    town: str | None
    distance_m: int | None = Field(description="To the address, or else the road, or else the town")


@router.get("/places/at", response=PlaceOut)
def place_at(request: Request, at: Query[At]) -> Any:
    [(zone, spot)] = [place] = naming.Namer(loaded.current()).places([(at.lat, at.lon)])
    known = {name: getattr(spot or Spot(), name) for name in ("street", "number", "town", "distance_m")}
    return {
        "label": naming.label(place),
        "zone": zone and zone[0],
        **known,
        **(credit() if spot else {"attribution": None}),
    }


class Whither(At, Window):
    group: Line = Field("", description="Its name, or its id")
    status: list[VehicleStatus] = Field([], description="May be repeated")
    route: list[Id] = Field([], max_length=10, description="The vehicles whose routes are wanted; may be repeated")


class NearOut(BaseModel):
    vehicle: int
    name: str
    distance_m: int = Field(description="By road, or with no `drive_s` by straight line")
    drive_s: int | None
    straight_m: int
    status: VehicleStatus
    fix_at: datetime
    old: bool = Field(description="It may not be there any more")
    route: list[tuple[float, float]] | None = Field(description="Latitudes and longitudes")


class AllNearOut(Page[NearOut], Credited):
    problem: str | None = Field(description="Why all are by straight line")


@router.get("/nearest", response=AllNearOut)
def list_nearest(request: Request, where: Query[Whither]) -> Any:
    """The vehicles that have a position, the soonest first, and then those with no way by road."""
    place = where.lat, where.lon
    found = nearest.candidates(access.of_group(access.vehicles(request.user), where.group), place, where.status)
    problem = nearest.by_road(found, place, where.route)
    items = [
        {
            "vehicle": each.vehicle,
            "name": each.name,
            "distance_m": each.drive.metres if each.drive else round(each.straight_m),
            "drive_s": each.drive and each.drive.seconds,
            "straight_m": round(each.straight_m),
            "status": each.status,
            "fix_at": instant(each.fix_at),
            "old": each.is_old,
            "route": each.route,
        }
        for each in found[where.skip : where.skip + where.limit]
    ]
    return as_json(listing(request, items, **where.following(len(found))) | {"problem": problem or None} | credit())


class ActivityChange(Body):
    name: Name = ""
    input: Input = 0
    level: Literal[0, 1] = Field(1, description="After the input profile's inversion")
    group: Name | None = Field(None, description="Only for the group of this name")
    limit_major_h: Hours = Field(3, description="For motorways, trunk and primary roads")
    limit_secondary_h: Hours = Field(6, description="For secondary and tertiary roads")
    limit_minor_h: Hours = 12


class ActivityIn(ActivityChange):
    name: Name
    input: Input


class ActivityOut(BaseModel):
    id: int
    name: str
    input: Input
    level: int
    group: str | None
    limit_major_h: int
    limit_secondary_h: int
    limit_minor_h: int


def _activity(activity: Activity) -> dict[str, Any]:
    line = "rts" if activity.input == RTS_INPUT else activity.input
    return vars(activity) | {"input": line, "group": activity.group and activity.group.name}


@transaction.atomic
def _save(request: Request, activity: Activity, body: Body) -> dict[str, Any]:
    for name, value in body.given().items():
        if name == "group":
            value = value and known_group(value)
        setattr(activity, name, RTS_INPUT if (name, value) == ("input", "rts") else value)
    activity.full_clean()
    with configuration.saving(actor(request), activity):
        activity.save()
    return _activity(activity)


@router.get("/activities", response=Page[ActivityOut])
def list_activities(request: Request, paging: Query[Paging]) -> Any:
    return page(
        request, access.activities(request.user).select_related("group"), paging, lambda found: [*map(_activity, found)]
    )


@router.post("/activities", response={201: ActivityOut}, auth=ADMIN)
def add_activity(request: Request, body: ActivityIn) -> Any:
    """Its past is matched too."""
    return Status(201, _save(request, Activity(), body))


@router.get("/activities/{int:id}", response=ActivityOut)
def get_activity(request: Request, id: int) -> Any:
    return _activity(find(access.activities(request.user), id))


@router.patch("/activities/{int:id}", response=ActivityOut, auth=ADMIN)
def change_activity(request: Request, id: int, body: ActivityChange) -> Any:
    return _save(request, find(Activity.objects.all(), id), body)


@router.delete("/activities/{int:id}", response={204: None}, auth=ADMIN)
def delete_activity(request: Request, id: int) -> Any:
    configuration.delete(actor(request), find(Activity.objects.all(), id))
    return Status(204, None)


@router.get("/activities/{int:id}/roads", response=dict[str, Any])
def treated_roads(request: Request, id: int, period: Query[Period], zone: Id | None = None) -> Any:
    """GeoJSON with each treated stretch once. With `zone`, also its public roads that have no pass in the period.

    It is whole up to `matched_to`, except for the `pending_vehicles` whose work is still being matched.
    """
    activity = find(access.activities(request.user), id)
    vehicles = access.vehicles(request.user, retired=True).select_related("profile").prefetch_related("assignments")
    vehicles = vehicles.filter(group=activity.group_id) if activity.group_id else vehicles
    within = None if zone is None else find(Zone.objects.all(), zone)
    reader = HistoryReader.for_user(request.user)
    return as_json(reader.treated_roads(activity, vehicles, *period.seconds(), within))
