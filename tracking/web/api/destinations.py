"""Routes for the destinations of notifications, and for the delivery log. They are only for admins."""

from datetime import datetime
from typing import Any

from ninja import Query, Router
from pydantic import BaseModel, Field

from tracking.alerts import courier
from tracking.alerts.transport import urls
from tracking.models import Delivery, Destination
from tracking.web.admin.destination_form import DestinationForm
from tracking.web.api.base import ADMIN, Id, Line, Page, Paging, find, page
from tracking.web.api.resources import Resource, add_routes
from tracking.web.api.spellings import LAX_INTEGER, WEEKDAYS, Spelling
from tracking.web.guards import Request

router = Router(tags=["notifications"], auth=ADMIN)


_DESTINATIONS = Resource(
    "/destinations",
    DestinationForm,
    page_only=DestinationForm.base_fields.keys() - set(DestinationForm.Meta.fields),
    spelt={
        "url": Spelling(Line, str, "An Apprise URL. It is never shown whole again", to_api=urls.masked, required=True),
        "weekdays": WEEKDAYS,
        "escalate_after_s": LAX_INTEGER,
    },
    descriptions={"kinds": "Empty: all", "short": "At most 160 characters, as SMS services get anyway"},
)
add_routes(router, _DESTINATIONS, named=(__name__, "destination", "destinations"))


class Trial(BaseModel):
    ok: bool
    error: str | None


class DeliveryOut(BaseModel):
    id: int
    alert: int
    destination: int | None = Field(description="Null once the destination has been deleted")
    destination_name: str
    event: str
    status: str
    attempts: int
    created_at: datetime
    due_at: datetime | None
    sent_at: datetime | None
    error: str = Field(description="If `sent_at` is set too, only some of the recipients got the message")


@router.post("/destinations/{int:id}/test", response=Trial)
def send_test(request: Request, id: int) -> Any:
    """Sends a test message to the destination at once, and says whether that worked."""
    error = courier.send_trial(find(Destination.objects.all(), id))
    return {"ok": not error, "error": error or None}


@router.get("/deliveries", response=Page[DeliveryOut])
def list_deliveries(request: Request, paging: Query[Paging], alert: Id | None = None) -> Any:
    """Lists the messages that were sent or are still being tried, the latest first."""

    def items(found: list[Delivery]) -> list[dict[str, Any]]:
        return [
            vars(each)
            | {"alert": each.alert_id, "destination": each.destination_id}
            | {"destination_name": each.destination.name if each.destination else each.deleted_destination}
            for each in found
        ]

    found = Delivery.objects.select_related("destination").filter(**({} if alert is None else {"alert": alert}))

    return page(request, found, paging, items, "-pk")
