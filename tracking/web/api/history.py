"""Routes for a vehicle's history: positions, trips, tracks and exports."""

from datetime import datetime
from itertools import islice
from typing import Annotated, Any, Literal

from django.db.models import Q
from django.http import HttpResponseBase
from ninja import Query, Router
from pydantic import BaseModel, Field

from tracking.administration import logbook
from tracking.alerts import items
from tracking.domain.instants import instant
from tracking.domain.report import SOURCE_NAMES
from tracking.files import position_files
from tracking.fleet import access
from tracking.models import Vehicle
from tracking.places import following as road_following
from tracking.places import loaded, naming
from tracking.reader import HistoryReader, VehicleHistory
from tracking.web.api.base import DISPATCHER, Body, Line, Moment, Page, Paging, Period, as_json, find, listing, page
from tracking.web.api.vehicles import Extras
from tracking.web.downloads import download
from tracking.web.guards import Request, actor

router = Router(tags=["history"])
_MOST_TRACK_ALERTS = 1000
_POSITION_SOURCES = tuple(name for name in SOURCE_NAMES if name not in ("", "lost"))


class Slice(Period):
    limit: int = Field(1000, ge=1, le=10_000)
    skip: int = Field(0, ge=0, le=10**6, description="Set by `next`")


class PositionOut(BaseModel):
    time: datetime
    lat: float
    lon: float
    speed_kmh: int | None
    azimuth_deg: float | None
    altitude_m: float | None
    inputs: int | None
    source: Literal[_POSITION_SOURCES]  # type: ignore[valid-type]
    rts: bool | None
    radio_down: bool = Field(description="Recorded with no radio link")
    arrived_at: datetime
    doubtful: bool = Field(description="An outlier, or not confirmed yet. Tracks, trips and rules ignore this fix")
    extras: Extras


class TripOut(BaseModel):
    started_at: datetime
    ended_at: datetime
    distance_m: int
    max_speed_kmh: int | None
    start: tuple[float, float] | None = Field(description="Latitude and longitude. Null where a private trip hides it")
    end: tuple[float, float] | None
    start_place: str | None
    end_place: str | None
    under_way: bool = Field(description="The records end before the vehicle comes to a stop")
    driver: str | None
    purpose: str
    private: bool = Field(description="Only admins get a private trip's places, purpose and track")


class TripChange(Body):
    at: Moment = Field(description="Any time within the trip, such as its `started_at`")
    purpose: Annotated[Line, Field(max_length=200)] | None = None
    private: bool | None = None


class NotedOut(BaseModel):
    purpose: str
    private: bool


class WhereaboutsOut(BaseModel):
    vehicle: int
    name: str
    position: PositionOut
    status: Literal["reporting", "parked", "driving", "unknown"] = Field(
        description="If the fix is old: whether the vehicle was still there, on its way, or lost while moving"
    )


def _vehicle(request: Request, id: int) -> Vehicle:
    return find(access.vehicles(request.user, retired=True), id)


def _history(request: Request, vehicle: Vehicle) -> VehicleHistory:
    return HistoryReader.for_user(request.user).of(vehicle)


@router.get("/vehicles/{int:id}/positions", response=Page[PositionOut])
def list_positions(request: Request, id: int, within: Query[Slice]) -> Any:
    """Lists a vehicle's fixes, the oldest first."""
    start, end = within.seconds()
    fixes = _history(request, _vehicle(request, id)).fixes(start, end)
    found = list(islice(fixes, within.skip, within.skip + within.limit + 1))
    following = {}
    if len(found) > within.limit:
        # One second can hold several fixes, so the next page skips the ones that have been returned.
        at = found.pop().at
        skip = sum(fix.at == at for fix in found) + (within.skip if at == start else 0)
        following = {"from": instant(at).isoformat(), "skip": skip}
    return as_json(listing(request, [position_files.item(fix) for fix in found], **following))


@router.get("/vehicles/{int:id}/trips", response=Page[TripOut])
def list_trips(request: Request, id: int, within: Query[Slice]) -> Any:
    """Lists the trips that start within the period. A trip that ends after the period is returned whole."""
    history = _history(request, _vehicle(request, id))
    found = history.trips(*within.seconds())
    following = {"skip": within.skip + within.limit} if len(found) > within.skip + within.limit else {}
    found = found[within.skip : within.skip + within.limit]
    ends = [(end.lat, end.lon) for trip in found for end in (trip.origin, trip.destination) if end]
    labels = iter(naming.Namer(loaded.current()).labels(ends))
    shown = [
        {
            "started_at": instant(trip.start),
            "ended_at": instant(trip.end),
            "distance_m": round(trip.distance_m),
            "max_speed_kmh": trip.max_speed_kmh,
            "start": trip.origin and (round(trip.origin.lat, 6), round(trip.origin.lon, 6)),
            "end": trip.destination and (round(trip.destination.lat, 6), round(trip.destination.lon, 6)),
            "start_place": trip.origin and next(labels),
            "end_place": trip.destination and next(labels),
            "under_way": trip.under_way,
            **entry._asdict(),
        }
        for trip, entry in zip(found, history.logbook(found), strict=True)
    ]
    return listing(request, shown, **following)


@router.post("/vehicles/{int:id}/trips/note", response=NotedOut, auth=DISPATCHER)
def note_trip(request: Request, id: int, body: TripChange) -> Any:
    """Sets a trip's purpose, or makes the trip private. Only an admin can make it public again."""
    vehicle = _vehicle(request, id)
    at = int(body.at.timestamp())
    may_reveal = HistoryReader.for_user(request.user).shows_private
    return logbook.edit(actor(request), vehicle, at, body.purpose, body.private, may_reveal=may_reveal)._asdict()


@router.get("/vehicles/{int:id}/track", response=dict[str, Any])
def get_track(request: Request, id: int, period: Query[Period], follow_roads: bool = False) -> Any:
    """Returns what a map needs to draw a period: points, trips, stops, alerts and the inputs' names.

    The points are thinned if there are very many. `private` lists the periods that private trips hide from you, and
    `unknown` those in which the vehicle was lost. `inputs` says when each input was on, and `wirings` has each device's
    wiring.

    `follow_roads` adds `roads`, which has an entry for each long step between two points: the index of the step's last
    point, and its route by road.
    """
    vehicle = _vehicle(request, id)
    alerts = vehicle.alert_set.select_related(items.RELATED).order_by("opened_at")
    alerts = alerts.filter(Q(opened_at__gte=period.start) if period.start else Q())
    alerts = alerts.filter(Q(opened_at__lt=period.end) if period.end else Q())
    reader = HistoryReader.for_user(request.user)
    wirings = [each.wiring.describe() | {"from_ts": each.start} for each in vehicle.devices(*period.seconds())]
    about = {"name": vehicle.name, "wiring": wirings[-1] if wirings else vehicle.wiring.describe(), "wirings": wirings}
    found = reader.of(vehicle).track(*period.seconds())
    labels = naming.Namer(loaded.current()).labels([(stop["lat"], stop["lon"]) for stop in found["stops"]])
    found["stops"] = [stop | {"place": label} for stop, label in zip(found["stops"], labels, strict=True)]
    found |= road_following.follow(found["points"]) if follow_roads else {}
    found["alerts"] = reader.alert_items(alerts[:_MOST_TRACK_ALERTS])
    return as_json(found | about)


@router.get(
    "/vehicles/{int:id}/export",
    openapi_extra={"responses": {200: {"content": {kind: {} for kind in position_files.CONTENT_TYPES.values()}}}},
)
def export_positions(
    request: Request,
    id: int,
    period: Query[Period],
    format: Literal["csv", "csv-local", "xlsx", "gpx", "kml", "geojson"] = "csv",
) -> HttpResponseBase:
    """Downloads every fix of the period. A period that is too long for XLSX is refused, never cut short.

    `csv` is for programs. `csv-local` and `xlsx` have your language's headings, and the separators that Excel expects.
    """
    vehicle = _vehicle(request, id)
    pieces = _history(request, vehicle).export(*period.seconds(), format)
    return download(request, pieces, period.file_name(vehicle.name), format)


@router.get("/whereabouts", response=Page[WhereaboutsOut])
def whereabouts(request: Request, at: Moment, paging: Query[Paging]) -> Any:
    """Lists each vehicle's last fix in the seven days up to the time `at`, or its older one if it is parked there."""

    def shown(vehicles: list[Vehicle]) -> list[dict[str, Any]]:
        reader = HistoryReader.for_user(request.user)
        moment = int(at.timestamp())
        return [
            {
                "vehicle": vehicle.pk,
                "name": vehicle.name,
                "position": position_files.item(fix),
                "status": reader.of(vehicle).status(fix.at, moment),
            }
            for vehicle, fix in reader.fleet_at(vehicles, moment)
        ]

    in_use = access.vehicles(request.user, retired=True).exclude(retired_at__lte=at).prefetch_related("assignments")
    return as_json(page(request, in_use, paging, shown))
