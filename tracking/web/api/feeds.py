"""Feeds, GTFS-Realtime and shared links."""

from datetime import datetime
from typing import Any, Literal

from django.core.exceptions import ValidationError
from django.db import transaction
from django.http import HttpResponse
from django.utils.translation import gettext as _
from ninja import Query, Router, Status
from pydantic import BaseModel, Field

from tracking import clock
from tracking.administration import configuration
from tracking.domain.instants import instant
from tracking.feeds import gtfs, queue, shares, urls
from tracking.fleet import access, radios
from tracking.models import Feed, FeedProgress, Share, Vehicle
from tracking.models.feed import new_secret
from tracking.web.api.base import ADMIN, VIEWER, Body, Id, Line, Moment, Name, Page, Paging, find, page
from tracking.web.api.rules import known_group
from tracking.web.guards import Request, actor, site_url

router = Router(tags=["feeds"], auth=ADMIN)
_PROTOBUF = "application/x-protobuf"


class FeedChange(Body):
    name: Name = ""
    url: Line = Field("", description="http(s)://, osmand+http(s):// or mqtt(s)://. It is never shown whole again")
    groups: list[Name] = Field([], description="Names. Empty: all")
    enabled: bool = True
    new_secret: bool = False


class FeedIn(FeedChange):
    name: Name
    url: Line


class FeedOut(BaseModel):
    id: int
    name: str
    url: str
    kind: Literal["webhook", "traccar", "mqtt"]
    groups: list[str]
    enabled: bool
    secret: str | None = Field(description="A webhook's, for checking signatures. Given only as it is made")
    waiting: int = Field(description="Positions and alerts that have not been delivered")
    behind_s: int = Field(description="The age of the oldest of those")
    refused_vehicles: list[int] = Field(description="Those that Traccar does not know. Their positions wait")
    sent: int
    sent_at: datetime | None
    dropped: int = Field(description="After waiting for 14 days")
    error: str


def _feed(feed: Feed, with_secret: bool = False) -> dict[str, Any]:
    progress = FeedProgress.objects.filter(feed=feed).first() or FeedProgress()
    waiting, behind_s, refused = queue.standing(feed, clock.now())
    return {
        **vars(progress),
        **vars(feed),
        "url": urls.masked(feed.url),
        "kind": feed.kind,
        "groups": [group.name for group in feed.groups.all()],
        "secret": feed.secret if with_secret else None,
        "waiting": waiting,
        "behind_s": round(behind_s),
        "refused_vehicles": [vehicle.pk for vehicle in refused],
        "sent_at": instant(progress.sent_at),
    }


@transaction.atomic
def _save_feed(request: Request, feed: Feed, body: FeedChange) -> dict[str, Any]:
    given = body.given()
    has_new_secret = body.new_secret or not feed.pk or feed.kind != "webhook"
    if "url" in given:
        given["url"] = urls.to_store(given["url"], feed.url)
    vars(feed).update({name: given[name] for name in given.keys() & {"name", "url", "enabled"}})
    if has_new_secret := has_new_secret and feed.kind == "webhook":
        feed.secret = new_secret()
    feed.full_clean()
    with configuration.saving(actor(request), feed):
        feed.save()
        if "groups" in given:
            feed.groups.set([known_group(name) for name in body.groups])
    return _feed(feed, has_new_secret)


@router.get("/feeds", response=Page[FeedOut])
def list_feeds(request: Request, paging: Query[Paging]) -> Any:
    return page(request, Feed.objects.prefetch_related("groups"), paging, lambda found: [*map(_feed, found)])


@router.post("/feeds", response={201: FeedOut})
def add_feed(request: Request, body: FeedIn) -> Any:
    """It gets all that is stored from now on."""
    return Status(201, _save_feed(request, Feed(), body))


@router.get("/feeds/{int:id}", response=FeedOut)
def get_feed(request: Request, id: int) -> Any:
    return _feed(find(Feed.objects.all(), id))


@router.patch("/feeds/{int:id}", response=FeedOut)
def change_feed(request: Request, id: int, body: FeedChange) -> Any:
    return _save_feed(request, find(Feed.objects.all(), id), body)


@router.delete("/feeds/{int:id}", response={204: None})
def delete_feed(request: Request, id: int) -> Any:
    configuration.delete(actor(request), find(Feed.objects.all(), id))
    return Status(204, None)


@router.get("/gtfs-rt/vehicle-positions", auth=VIEWER, openapi_extra={"responses": {200: {"content": {_PROTOBUF: {}}}}})
def gtfs_vehicle_positions(request: Request, group: Line = "") -> HttpResponse:
    """Those in service, with a fix of the last ten minutes. `group` is a name or an id."""
    fleet = radios.of_vehicles(access.of_group(access.vehicles(request.user), group).filter(in_service=True))
    return HttpResponse(gtfs.vehicle_positions(fleet, clock.now()), _PROTOBUF)


class ShareChange(Body):
    name: Name = ""
    vehicles: list[Id] = Field([], max_length=10_000)
    group: Name | None = Field(None, description="A name, in place of `vehicles`")
    expires_at: Moment = Field(default_factory=clock.moment)
    delay_s: int = Field(0, ge=0, le=86_400, strict=True)


class ShareIn(ShareChange):
    name: Name
    expires_at: Moment


class ShareOut(BaseModel):
    id: int
    name: str
    url: str = Field(description="A page with no login. Add /positions.geojson for its data")
    vehicles: list[int]
    group: str | None
    expires_at: datetime
    delay_s: int


def _share(request: Request, share: Share) -> dict[str, Any]:
    vehicles, group = [vehicle.pk for vehicle in share.vehicles.all()], share.group and share.group.name
    return vars(share) | {"url": site_url(request) + share.path, "vehicles": vehicles, "group": group}


@transaction.atomic
def _save_share(request: Request, share: Share, body: ShareChange) -> dict[str, Any]:
    given = body.given()
    vars(share).update({name: given[name] for name in given.keys() & {"name", "expires_at", "delay_s"}})
    vehicles = list(share.vehicles.all()) if share.pk else []
    if given.keys() & {"group", "vehicles"}:
        share.group, vehicles = known_group(body.group) if body.group else None, _known_vehicles(body.vehicles)
    shares.check(share.group, vehicles, given.get("expires_at"))
    with configuration.saving(actor(request), share):
        share.save()
        share.vehicles.set(vehicles)
    return _share(request, share)


def _known_vehicles(ids: list[int]) -> list[Vehicle]:
    found = Vehicle.objects.filter(retired_at=None).in_bulk(ids)
    if missing := set(ids) - found.keys():
        raise ValidationError({"vehicles": _("There is no vehicle with the id %(id)s.") % {"id": min(missing)}})
    return list(found.values())


@router.get("/shares", response=Page[ShareOut])
def list_shares(request: Request, paging: Query[Paging]) -> Any:
    rows = Share.objects.select_related("group").prefetch_related("vehicles")
    return page(request, rows, paging, lambda found: [_share(request, share) for share in found])


@router.post("/shares", response={201: ShareOut})
def add_share(request: Request, body: ShareIn) -> Any:
    return Status(201, _save_share(request, Share(), body))


@router.get("/shares/{int:id}", response=ShareOut)
def get_share(request: Request, id: int) -> Any:
    return _share(request, find(Share.objects.all(), id))


@router.patch("/shares/{int:id}", response=ShareOut)
def change_share(request: Request, id: int, body: ShareChange) -> Any:
    return _save_share(request, find(Share.objects.all(), id), body)


@router.delete("/shares/{int:id}", response={204: None})
def delete_share(request: Request, id: int) -> Any:
    """It ends at once."""
    configuration.delete(actor(request), find(Share.objects.all(), id))
    return Status(204, None)
