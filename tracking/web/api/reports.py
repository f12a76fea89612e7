"""Routes for the report tables, and for finding who was at a place."""

from datetime import date, datetime, timedelta
from typing import Annotated, Any, Literal

from django.utils.translation import gettext as _
from ninja import Query, Router
from ninja.errors import HttpError
from pydantic import BaseModel, Field

from tracking.domain.instants import instant
from tracking.domain.passing import Area
from tracking.fleet import access
from tracking.models.rule import clean_polygon
from tracking.reader import HistoryReader
from tracking.reports import days, presets
from tracking.reports.kinds import KINDS
from tracking.reports.tables import Table
from tracking.web.api.base import Id, Line, Page, Period, Window, as_json, find, listing
from tracking.web.downloads import name_file
from tracking.web.guards import Request

router = Router(tags=["reports"])
Day = Annotated[date, Field(ge=date(1970, 1, 1), le=date(2200, 1, 1))]
_PRESETS = tuple(presets.PRESETS)
Preset = Literal[_PRESETS]  # type: ignore[valid-type]


class Asked(Period, Window):
    period: Preset | None = Field(None, description="A named period, in place of its two ends")
    first: Day | None = Field(
        None, description="A day in the site's time zone, in place of `from`. By default yesterday"
    )
    last: Day | None = Field(None, description="The last day, in place of `to`. By default today")
    vehicle: list[Id] = Field([], max_length=1000, description="May be repeated")
    group: Line = Field("", description="A group's name or id")
    by: Literal["vehicle", "group", "day", "month", "road", ""] = Field(
        "", description="Sums the rows; `road` is for `roadwork`"
    )
    sort: Line = Field("", description="A field of the items, after a minus for the highest first")

    def as_days(self) -> days.Days:
        start, end = self.ends()
        if (self.first and self.start) or (self.last and self.end):
            raise HttpError(422, _("Give each end of the period once: from or first, and to or last."))
        if self.period and (self.first or self.start or self.last or self.end):
            raise HttpError(422, _("Give either a named period or its ends."))
        usual_start, usual_end = presets.period(self.period) if self.period else presets.usual()
        if start is None:
            start = days.midnight(self.first) if self.first else usual_start
        if end is None:
            end = days.midnight(self.last + timedelta(days=1)) if self.last else usual_end
        days.check_period(start, end)
        return days.Days.between(start, end)


class PeriodOut(BaseModel):
    start: datetime = Field(alias="from")
    end: datetime = Field(alias="to")


@router.get("/periods/{name}", response=PeriodOut, by_alias=True)
def get_period(request: Request, name: str) -> Any:
    """Returns the two ends of a named period, such as `last_night` or `last_24_hours`, as they are now."""
    if name not in presets.PRESETS:
        problem = _("There is no period named “%(name)s”. There are: %(names)s.")
        raise HttpError(404, problem % {"name": name, "names": ", ".join(presets.PRESETS)})
    start, end = presets.period(name)
    return as_json({"from": instant(start), "to": instant(end)})


class ReportOut(Page[dict[str, Any]]):
    attribution: str | None = Field(description="A credit that must be shown with the map's data")
    problem: str | None = Field(description="Why nothing is matched to roads")
    totals: list[dict[str, Any]] = Field(description="Over all pages: one item, or one for each input or activity")


def _table(request: Request, kind: str, asked: Asked) -> Table:
    if kind not in KINDS:
        raise HttpError(404, _("There is no such report. There are: %(kinds)s.") % {"kinds": ", ".join(KINDS)})
    visible = access.vehicles(request.user, retired=True)
    vehicles = visible
    if asked.vehicle:
        vehicles = visible.filter(pk__in=[find(visible, pk).pk for pk in asked.vehicle])
    vehicles = access.of_group(vehicles, asked.group)
    period = asked.as_days()
    if asked.by == "road" and kind != "roadwork":
        raise HttpError(422, _("by: only the report on treated roads can be summed by road."))
    table = Table(HistoryReader.for_user(request.user), KINDS[kind], vehicles, period, asked.by, asked.sort)
    table.lists_carried_over = False  # A program that joins the items of two periods must not get a trip twice.
    if not table.can_sort_by(asked.sort):
        raise HttpError(422, _("sort: this report has the fields %(fields)s.") % {"fields": ", ".join(table.keys)})
    return table


@router.get("/reports/{kind}", response=ReportOut)
def get_report(request: Request, kind: str, asked: Query[Asked]) -> Any:
    """Returns a report table: overview, daily, trips, logbook, stops, inputs, roadwork, zones or alerts.

    A month is written as the date of its first day.
    """
    table = _table(request, kind, asked)
    items = []
    for cells, about in table.some(asked.skip, asked.limit):
        vehicle = {} if table.by not in ("", "vehicle") else {"vehicle": (about if table.by else about.vehicle).pk}
        items.append(vehicle | dict(zip(table.keys, table.dated(cells), strict=True)))
    keys = [column.key for column in table.totals.columns]
    totals = [
        ({} if table.kind.adds_up else {table.kind.subject: subject}) | dict(zip(keys, values, strict=True))
        for subject, values in table.totals.shown().items()
    ]
    following: dict[str, Any] = asked.following(table.count)
    if following and asked.period:  # A named period moves on with the time, and the next page must not.
        following |= {"period": None, **days.parameters(table.days.start, table.days.end)}
    about = {"totals": totals, "attribution": table.credit, "problem": table.problem or None}
    response = as_json(listing(request, items, **following) | about)
    name_file(response, days.file_name(kind, table.days.start, table.days.end), "json")
    return response


class Where(Period, Window):
    lat: float | None = Field(None, ge=-90, le=90)
    lon: float | None = Field(None, ge=-180, le=180)
    radius_m: float = Field(100, ge=1, le=100_000)
    area: str = Field("", description="In place of a circle, a polygon's corners: `lon,lat,lon,lat,…`")
    group: Line = Field("", description="A group's name or id")

    def as_area(self) -> Area:
        if self.lat is not None and self.lon is not None and not self.area:
            return Area.circle(self.lat, self.lon, self.radius_m)
        if not self.area or self.lat is not None or self.lon is not None:
            raise HttpError(422, _("Give either lat and lon, or an area."))
        try:
            numbers = [float(number) for number in self.area.split(",")]
            corners = [list(corner) for corner in zip(numbers[::2], numbers[1::2], strict=True)]
        except ValueError:
            raise HttpError(
                422, _("area: expected a longitude and a latitude for each corner, with commas between.")
            ) from None
        ring = corners if corners[0] == corners[-1] else [*corners, corners[0]]
        return Area.polygon(clean_polygon({"type": "Polygon", "coordinates": [ring]}))


class VisitOut(BaseModel):
    vehicle: int
    name: str
    entered_at: datetime
    left_at: datetime
    already_there: bool = Field(description="It was inside when the period or its records began, at `entered_at`")
    still_there: bool = Field(description="It was inside when the period or its records ended, at `left_at`")
    estimated: bool = Field(description="No fix lies inside, only the straight line between two fixes")
    lost: bool = Field(description="It was lost there while moving, at `left_at`, so it is unknown when it left")


class VisitsOut(Page[VisitOut]):
    count: int = Field(description="On all pages")


@router.get("/visits", response=VisitsOut)
def list_visits(request: Request, where: Query[Where]) -> Any:
    """Lists each pass of a vehicle through a circle or a polygon, the earliest first."""
    area = where.as_area()
    (start, end) = where.seconds()
    vehicles = access.vehicles(request.user, retired=True).prefetch_related("assignments")
    vehicles = access.of_group(vehicles, where.group)
    reader = HistoryReader.for_user(request.user)
    found = sorted((each, v.pk, v.name) for v in vehicles for each in reader.of(v).passes(area, start, end))
    items = [
        {
            "vehicle": vehicle,
            "name": name,
            "entered_at": instant(each.start),
            "left_at": instant(each.end),
            "already_there": each.began_before,
            "still_there": each.goes_on,
            "estimated": each.estimated,
            "lost": each.is_lost,
        }
        for each, vehicle, name in found[where.skip : where.skip + where.limit]
    ]
    return as_json(listing(request, items, **where.following(len(found))) | {"count": len(found)})
