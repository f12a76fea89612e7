"""Routes for feeds, GTFS-Realtime and shared links."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal

from django.forms import DateTimeField
from django.http import HttpResponse
from ninja import Router
from pydantic import Field

from tracking import clock
from tracking.domain.instants import instant
from tracking.feeds import gtfs, queue, urls
from tracking.fleet import access, radios
from tracking.models import Feed, FeedProgress, Vehicle
from tracking.web.admin.sharing import FeedForm, ShareForm
from tracking.web.api.base import ADMIN, VIEWER, Line, Saved
from tracking.web.api.resources import Resource, add_routes
from tracking.web.api.spellings import Spelling
from tracking.web.guards import Request, site_url

router = Router(tags=["feeds"], auth=ADMIN)
_PROTOBUF = "application/x-protobuf"


class FeedStatus(Saved):
    kind: Literal["webhook", "traccar", "mqtt"]
    secret: str | None = Field(description="A webhook's signing secret. It is shown only once, when it is made")
    waiting: int = Field(description="Positions and alerts that have not been delivered")
    behind_s: int = Field(description="The age of the oldest item that is waiting")
    refused_vehicles: list[int] = Field(description="Vehicles that Traccar does not know. Their positions wait")
    sent: int
    sent_at: datetime | None
    dropped: int = Field(description="Items that were dropped after waiting for 14 days")
    error: str


def _feed_status(feed: Feed, request: Request) -> dict[str, Any]:
    progress = FeedProgress.objects.filter(feed=feed).first() or FeedProgress()
    waiting, behind_s, refused = queue.standing(feed, clock.now())
    return {
        "kind": feed.kind,
        "secret": None,
        "waiting": waiting,
        "behind_s": round(behind_s),
        "refused_vehicles": [vehicle.pk for vehicle in refused],
        "sent": progress.sent,
        "sent_at": instant(progress.sent_at),
        "dropped": progress.dropped,
        "error": progress.error,
    }


_FEEDS = Resource(
    "/feeds",
    FeedForm,
    spelt={"url": Spelling(Line, str, to_api=urls.masked)},
    descriptions={"url": "http(s)://, osmand+http(s):// or mqtt(s)://. It is never shown whole again"},
    computed_schema=FeedStatus,
    computed=_feed_status,
)
add_routes(
    router, _FEEDS, named=(__name__, "feed", "feeds"), add="Adds a feed, which gets all that is stored from then on."
)


@router.get("/gtfs-rt/vehicle-positions", auth=VIEWER, openapi_extra={"responses": {200: {"content": {_PROTOBUF: {}}}}})
def gtfs_vehicle_positions(request: Request, group: Line = "") -> HttpResponse:
    """Returns a GTFS-Realtime feed of the vehicles in service that have a fix from the last ten minutes.

    `group` is a group's name or id.
    """
    fleet = radios.of_vehicles(access.of_group(access.vehicles(request.user), group).filter(in_service=True))
    return HttpResponse(gtfs.vehicle_positions(fleet, clock.now()), _PROTOBUF)


class ShareUrl(Saved):
    url: str = Field(description="A page with no login. Add /positions.geojson for its data")


def _adjust_share(form: Any, given: Mapping[str, Any], request: Request) -> None:
    """Checks only what the request gives, since a link may have ended, or a vehicle of it may have been retired."""
    form.fields["expires_at"] = DateTimeField()  # The page's field ends at the year 2200.
    form.must_end_later = "expires_at" in given
    if "group" in given or "vehicles" in given:  # Either replaces the other.
        form.data |= dict.fromkeys({"group", "vehicles"} - given.keys())
    else:
        form.fields["vehicles"].queryset = Vehicle.objects.all()


_SHARES = Resource(
    "/shares",
    ShareForm,
    descriptions={"group": "A name, in place of `vehicles`"},
    computed_schema=ShareUrl,
    computed=lambda share, request: {"url": site_url(request) + share.path},
    adjust=_adjust_share,
)
add_routes(
    router, _SHARES, named=(__name__, "share", "shares"), delete="Revokes the link, which stops working at once."
)
