"""Routes for reading and acknowledging alerts."""

from datetime import datetime
from functools import partial
from typing import Annotated, Any, Literal

from ninja import Query, Router
from pydantic import BaseModel, Field

from tracking.alerts import handling, items
from tracking.domain.alert_facts import Reason, Stage
from tracking.domain.kinds import DEFAULT_SEVERITY, SEVERITIES
from tracking.fleet import access
from tracking.models import Alert
from tracking.reader import HistoryReader
from tracking.web.api.base import DISPATCHER, Body, Id, Page, Paging, Period, find, page
from tracking.web.guards import Request

router = Router(tags=["alerts"])
_KINDS = tuple(DEFAULT_SEVERITY)
Kind = Literal[_KINDS]  # type: ignore[valid-type]
Severity = Literal[SEVERITIES]  # type: ignore[valid-type]


class AlertOut(BaseModel):
    id: int
    kind: str
    severity: str
    vehicle: int | None
    subject: str
    title: str
    explanation: str
    detail: dict[str, Any]
    lat: float | None
    lon: float | None
    place: str | None
    opened_at: datetime
    cleared_at: datetime | None
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    note: str
    late: bool
    inhibited_by: int | None
    cause: str = Field(description="An alert and its repeats have the same `cause` and `vehicle`")
    shelved_until: datetime | None = Field(description="Until when the alert's vehicle is shelved")
    stage: Stage
    waiting_for: Reason | None
    review_at: datetime | None = Field(description="The latest time at which `stage` is reconsidered")
    progress: str = Field(description="`waiting_for` and `review_at` in words")


class AlertFilter(Period):
    vehicle: Id | None = None
    kind: Kind | None = None
    severity: Severity | None = None
    open: bool | None = Field(None, description="true: not cleared")
    acknowledged: bool | None = None


class Note(Body):
    note: Annotated[str, Field(max_length=2000, pattern=r"^[^\x00]*$")] | None = ""


class Several(Note):
    ids: list[Id] = Field(max_length=10_000)


class Count(BaseModel):
    acknowledged: int


def _items(request: Request, alerts: list[Alert]) -> list[dict[str, Any]]:
    return HistoryReader.for_user(request.user).alert_items(alerts)


@router.get("/alerts", response=Page[AlertOut])
def list_alerts(request: Request, paging: Query[Paging], where: Query[AlertFilter]) -> Any:
    """Lists alerts, the most recently raised first. `from` and `to` filter by `opened_at`."""
    conditions = {
        "vehicle": where.vehicle,
        "kind": where.kind,
        "severity": where.severity,
        "cleared_at__isnull": where.open,
        "acknowledged_at__isnull": None if where.acknowledged is None else not where.acknowledged,
        "opened_at__gte": where.start,
        "opened_at__lt": where.end,
    }
    found = access.alerts(request.user).filter(**{name: v for name, v in conditions.items() if v is not None})
    return page(request, found.select_related(items.RELATED), paging, partial(_items, request), "-pk")


@router.get("/alerts/{int:id}", response=AlertOut)
def get_alert(request: Request, id: int) -> Any:
    return _items(request, [find(access.alerts(request.user), id)])[0]


@router.post("/alerts/{int:id}/acknowledge", response=AlertOut, auth=DISPATCHER)
def acknowledge(request: Request, id: int, body: Note = Note()) -> Any:  # noqa: B008
    """Acknowledges an alert, and the alerts that it inhibits. Only the first acknowledgement is recorded."""
    visible = access.alerts(request.user)
    handling.acknowledge(visible.filter(pk=find(visible, id).pk), request.user, body.note or "")
    return _items(request, [find(visible, id)])[0]


@router.post("/alerts/acknowledge", response=Count, auth=DISPATCHER)
def acknowledge_several(request: Request, body: Several) -> Any:
    """Acknowledges the alerts with these ids. Ids that you may not see are ignored."""
    chosen = access.alerts(request.user).filter(pk__in=body.ids)
    return {"acknowledged": handling.acknowledge(chosen, request.user, body.note or "")}
