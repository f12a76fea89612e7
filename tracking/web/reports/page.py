"""The reports page, and the same as a file."""

from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from html import escape
from typing import Any

from django import forms
from django.conf import settings
from django.core.exceptions import ValidationError
from django.db.models import QuerySet
from django.http import HttpResponseBase, QueryDict
from django.shortcuts import render
from django.utils.safestring import SafeString, mark_safe
from django.utils.translation import gettext_lazy as _

from tracking.history import tables
from tracking.models import Vehicle
from tracking.reports import days
from tracking.reports.columns import Column
from tracking.reports.kinds import KINDS
from tracking.reports.tables import WAYS, Line, Table
from tracking.web.downloads import download
from tracking.web.fields import DayField
from tracking.web.guards import Request, needs
from tracking.web.reports.cells import writer
from tracking.web.reports.chart import Chart
from tracking.web.scope import ScopeForm, choices

ROWS_A_PAGE = 5_000
_SHOWN_UNASKED = 50  # vehicles; today's figures for a larger fleet take a while
_AROUND_S = 300  # on the map, at each end of a row that is not a whole day


class ReportForm(ScopeForm):
    kind = forms.ChoiceField(label=_("Report"), choices=[(name, kind.title) for name, kind in KINDS.items()])
    vehicle = forms.ModelMultipleChoiceField(Vehicle.objects.none(), label=_("Vehicles"), required=False)
    first = DayField(label=_("From"))
    last = DayField(label=_("To"))
    by = forms.ChoiceField(
        label=_("Sum by"),
        required=False,
        choices=[("", "–"), *((name, way.column.heading) for name, way in WAYS.items())],
    )
    page = forms.IntegerField(min_value=1, max_value=10**6, required=False)

    def chosen_ids(self) -> list[int]:
        return [vehicle.pk for vehicle in self.cleaned_data.get("vehicle", ())]


def _asked(request: Request) -> QueryDict:
    """With the defaults filled in, and a named period turned into its days."""
    asked = request.GET.copy()
    asked.setdefault("kind", "daily")
    asked.setlist("vehicle", [each for each in asked.getlist("vehicle") if each])
    period = asked.pop("period", [""])[-1]
    for name, day in zip(("first", "last"), days.preset(period), strict=True):
        if period in days.PRESETS or name not in asked:
            asked[name] = day.isoformat()
    return asked


def _link(asked: QueryDict, **changes: object) -> str:
    query = asked.copy()
    for name, value in ({"page": "", "format": ""} | changes).items():
        query.setlist(name, [str(value)] if value else [])
    return f"/reports?{query.urlencode()}"


def _on_the_map(vehicle: Vehicle, start: int, end: int, margin_s: int = 0) -> str:
    return f"/history?vehicles={vehicle.pk}&from={start - margin_s}&to={end + margin_s}&at={start}"


def _leads_to(table: Table, asked: QueryDict) -> Callable[[Any], str]:
    """One vehicle's row leads to the map, and a sum of several vehicles to the same by vehicle."""
    midnights, period = set(table.days.edges), table.days

    def link(about: Any) -> str:
        if not table.by:
            return _on_the_map(about.vehicle, about.start, about.end, 0 if about.start in midnights else _AROUND_S)
        if table.by == "vehicle":
            return _on_the_map(about, period.start, period.end)
        if table.by == "group":
            return _link(asked, group=about.pk, by="vehicle", sort="") if about else ""
        last = about if table.by == "day" else (about + timedelta(days=31)).replace(day=1) - timedelta(days=1)
        first, last = max(about, period.dates[0]), min(last, period.dates[-1])
        if len(table.vehicles) == 1:
            within = days.Days(first, last)
            return _on_the_map(table.vehicles[0], within.start, within.end)
        return _link(asked, first=first, last=last, by="vehicle", sort="")

    return link


def _body(table: Table, lines: Sequence[Line], link: Callable[[Any], str]) -> SafeString:
    """Written here, since a template takes seconds for a page of rows."""

    def written(column: Column, values: Sequence[Any]) -> Iterator[str]:
        texts = map(writer(column), values)
        return (
            f'<td class="{column.form}">{text}' for text in (map(escape, texts) if column.form == "text" else texts)
        )

    first, *rest = zip(table.columns, zip(*(cells for cells, _about in lines), strict=True), strict=True)
    write, no_group = writer(first[0]), str(_("No group"))
    names = (escape(no_group if value is None else write(value)) for value in first[1])
    links = (escape(link(about)) for _cells, about in lines)
    heads = (f'<td><a href="{to}">{name}</a>' if to else f"<td>{name}" for name, to in zip(names, links, strict=True))
    return mark_safe(
        "".join(f"<tr>{''.join(row)}" for row in zip(heads, *(written(*each) for each in rest), strict=True))
    )


def _headings(table: Table, asked: QueryDict) -> Iterator[dict[str, Any]]:
    for column in table.columns:
        order = {column.key: "ascending", f"-{column.key}": "descending"}.get(table.sort)
        falling = order == "ascending" if order else column.form == "number"
        yield {"column": column, "order": order, "link": _link(asked, sort="-" * falling + column.key)}


def _totals(table: Table) -> dict[str, Any]:
    columns, totals = table.totals.columns, table.totals.shown()
    written = {
        key: [writer(c)(value) for c, value in zip(columns, values, strict=True)] for key, values in totals.items()
    }
    if not table.kind.adds_up:
        return {"tiles": [(name, f"{hours} h", f"{km} km") for name, (hours, _observed, km) in written.items()]}
    by_key = dict(zip((column.key for column in columns), written[None], strict=True))
    tiles = [(column.heading, by_key[column.key], "") for column in columns]
    return {"tiles": tiles, "totals": [by_key.get(key, "") for key in table.keys[1:]]}


def _file(request: Request, table: Table, kind: str, name: str) -> HttpResponseBase:
    at = next((n for n, column in enumerate(table.columns) if column.follows_time_zone), len(table.columns))
    header, zone = [str(column.heading) for column in table.columns], (settings.TIME_ZONE,)
    rows = (cells[:at] + zone + cells[at:] for cells, _about in table.all())
    return download(
        request, tables.WRITERS[kind]([*header[:at], str(_("Time zone")), *header[at:]], rows, table.times), name, kind
    )


def _shown(table: Table, asked: QueryDict, page: int) -> dict[str, Any]:
    chart, skip = Chart(table), (page - 1) * ROWS_A_PAGE
    lines = table.some(skip, ROWS_A_PAGE)
    api = asked.copy()
    api["sort"] = table.sort
    shown = {"kind": table.kind, "json": _link(api, kind="").replace("/reports", f"/api/v1/reports/{asked['kind']}", 1)}
    if not lines:
        return shown
    pager = {"first": skip + 1, "last": skip + len(lines), "count": table.count}
    return (
        shown
        | _totals(table)
        | {
            "chart": chart.drawn(),
            "headings": list(_headings(table, asked)),
            "body": _body(table, lines, _leads_to(table, asked)),
            "pager": pager if table.count > len(lines) else None,
            "previous": page > 1 and _link(asked, page=page - 1),
            "next": pager["last"] < table.count and _link(asked, page=page + 1),
        }
    )


def _table(form: ReportForm, vehicles: QuerySet[Vehicle], sort: str) -> Table:
    given = form.cleaned_data
    table = Table(KINDS[given["kind"]], vehicles, days.Days(given["first"], given["last"]), given["by"])
    table.sort = sort if table.can_sort_by(sort) else ""  # it may be left from another kind of report
    return table


@needs("viewer")
def report(request: Request) -> HttpResponseBase:
    form = ReportForm(request.user, asked := _asked(request))
    is_valid = form.is_valid()
    context = {"form": form, "vehicles": choices(form.vehicles), "presets": days.PRESETS, "sort": asked.get("sort", "")}
    if is_valid and ("kind" in request.GET or form.chosen().count() <= _SHOWN_UNASKED):
        given, table = form.cleaned_data, _table(form, form.chosen(), asked.get("sort", ""))
        try:
            if (file_kind := asked.get("format")) in tables.WRITERS:
                return _file(request, table, file_kind, f"{given['kind']}_{given['first']}_{given['last']}")
            context |= _shown(table, asked, given["page"] or 1)
        except ValidationError as error:
            form.add_error(None, error)
    return render(request, "report.html", context)
