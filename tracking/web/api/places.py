"""Routes for addresses, drive times and treated roads. With no imported map, they answer what they can without it."""

from datetime import datetime
from typing import Annotated, Any, Literal

from ninja import Query, Router, Schema
from pydantic import BaseModel, Field

from tracking.domain.instants import instant
from tracking.fleet import access
from tracking.live import nearest
from tracking.models import Zone
from tracking.places import loaded, naming, search
from tracking.places.gazetteer import Spot
from tracking.reader import HistoryReader
from tracking.web.admin.forms import ActivityForm
from tracking.web.api.base import VIEWER, Id, Line, Page, Period, Window, as_json, find, listing
from tracking.web.api.resources import Resource, add_routes
from tracking.web.api.spellings import INPUT
from tracking.web.guards import Request

router = Router(tags=["places"])
VehicleStatus = Literal[nearest.STATUSES]  # type: ignore[valid-type]


class Credited(BaseModel):
    attribution: str | None = Field(description="A credit that must be shown with the map's data")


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
    exact: bool = Field(description="False for a near miss, such as the street of a house that the map lacks")
    ambiguous: bool = Field(description="True if it is exact, but another place fits the query just as well")
    overlay: str | None = Field(description="The overlay's name, if the place is one of its shapes")


class AllFoundOut(Page[FoundOut], Credited):
    problem: str | None = Field(description="Why a position or a link could not be read, if so")


@router.get("/places", response=AllFoundOut)
def find_places(
    request: Request, q: Annotated[str, Field(max_length=2_000)], limit: Annotated[int, Field(ge=1, le=10_000)] = 10
) -> Any:
    """Searches zones, overlays, towns, streets and addresses, or reads a position. The best match comes first."""
    found, problem = search.search(loaded.current(), q, limit)
    return listing(request, [each._asdict() for each in found]) | {"problem": problem} | credit()


class PlaceOut(Credited):
    label: str | None
    zone: str | None
    street: str | None
    number: str | None
    town: str | None
    distance_m: int | None = Field(description="To the address, or else the road, or else the town")


@router.get("/places/at", response=PlaceOut)
def place_at(request: Request, at: Query[At]) -> Any:
    """Names the place at a position."""
    [place] = naming.Namer(loaded.current()).places([(at.lat, at.lon)])
    zone, spot = place
    known = {name: getattr(spot or Spot(), name) for name in ("street", "number", "town", "distance_m")}
    return {
        "label": naming.label(place),
        "zone": zone and zone[0],
        **known,
        **(credit() if spot else {"attribution": None}),
    }


class Whither(At, Window):
    group: Line = Field("", description="A group's name or id")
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
    old: bool = Field(description="The fix is old, so the vehicle may have moved")
    route: list[tuple[float, float]] | None = Field(description="Latitudes and longitudes")


class AllNearOut(Page[NearOut], Credited):
    problem: str | None = Field(description="Why no drive times could be found, if so")


@router.get("/nearest", response=AllNearOut)
def list_nearest(request: Request, where: Query[Whither]) -> Any:
    """Lists the vehicles that have a position, by drive time to a place. Vehicles with no route by road come last."""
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


_ACTIVITIES = Resource(
    "/activities",
    ActivityForm,
    access.activities,
    reader=VIEWER,
    spelt={"input": INPUT},
    descriptions={
        "level": "After the input profile's inversion",
        "group": "Only for the group of this name",
        "limit_major_h": "For motorways, trunk and primary roads",
        "limit_secondary_h": "For secondary and tertiary roads",
    },
)
add_routes(
    router,
    _ACTIVITIES,
    named=(__name__, "activity", "activities"),
    add="Adds an activity. Work that is already in history is matched to roads too.",
)


@router.get("/activities/{int:id}/roads", response=dict[str, Any])
def treated_roads(request: Request, id: int, period: Query[Period], zone: Id | None = None) -> Any:
    """Returns GeoJSON with each stretch of road that was treated in the period, once.

    With `zone`, it also has the zone's public roads that had no pass in the period. The result is complete up to
    `matched_to`, except for the `pending_vehicles`, whose work is still being matched to roads.
    """
    activity = find(access.activities(request.user), id)
    vehicles = access.vehicles(request.user, retired=True).select_related("profile").prefetch_related("assignments")
    vehicles = vehicles.filter(group=activity.group_id) if activity.group_id else vehicles
    within = None if zone is None else find(Zone.objects.all(), zone)
    reader = HistoryReader.for_user(request.user)
    return as_json(reader.treated_roads(activity, vehicles, *period.seconds(), within))
