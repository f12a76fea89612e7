"""The report page, and the download of its table as a file."""

from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from html import escape
from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.db.models import QuerySet
from django.http import HttpResponseBase, QueryDict
from django.shortcuts import render
from django.utils.safestring import SafeString, mark_safe
from django.utils.translation import gettext_lazy as _

from tracking.files import tables
from tracking.fleet import access
from tracking.models import Group, User, Vehicle
from tracking.reader import HistoryReader
from tracking.reports import days, files, presets
from tracking.reports.kinds import KINDS
from tracking.reports.tables import WAYS, Line, Table
from tracking.web.downloads import download
from tracking.web.fields import DayField
from tracking.web.guards import Request, needs
from tracking.web.period_form import period_query
from tracking.web.reports.cells import page_columns, writer
from tracking.web.reports.chart import Chart
from tracking.web.scope import ScopeForm, choices

ROWS_A_PAGE = 5_000
_MOST_VEHICLES_BY_DEFAULT = 50  # A larger fleet's table is shown only on request, because today's figures take a while.
_MAP_MARGIN_S = 300  # A row's link to the map adds this time at each end, unless the row starts with its day.
# After Back, a browser would put old values into the logbook's fields, even on other rows or for another user.
_FRESH = 'autocomplete="off"'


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

    def __init__(self, user: User, data: QueryDict) -> None:
        """Leaves out the choices for treated roads, unless the user has activities or has asked for that kind."""
        super().__init__(user, data, presets.usual())
        if not access.activities(user).exists():
            for name, unused in (("kind", "roadwork"), ("by", "road")):
                field: Any = self.fields[name]
                field.choices = [
                    choice for choice in field.choices if choice[0] != unused or data.get("kind") == "roadwork"
                ]

    def clean(self) -> None:
        super().clean()
        group = self.cleaned_data.get("group")
        chosen = self.cleaned_data.get("vehicle", ())
        outsiders = [each.name for each in chosen if group and each.group_id != group.pk]
        if outsiders:
            raise ValidationError(_("Not in that group: %(names)s.") % {"names": ", ".join(outsiders)})

    def period(self) -> days.Days:
        assert self.start is not None and self.end is not None
        return days.Days.between(self.start, self.end)

    def chosen_ids(self) -> list[int]:
        return [vehicle.pk for vehicle in self.cleaned_data.get("vehicle", ())]


def _query_with_defaults(request: Request) -> QueryDict:
    """Returns the request's query with the defaults filled in."""
    asked = request.GET.copy()
    asked.setdefault("kind", "daily")
    # No id is longer than 18 digits.
    asked.setlist("vehicle", [each[:18] for each in asked.getlist("vehicle") if each])
    # This choice is left over from the report on treated roads.
    if asked.get("by") == "road" and asked["kind"] != "roadwork":
        del asked["by"]
    return asked


def _link(asked: QueryDict, **changes: object) -> str:
    """Returns the page's URL with some parameters changed. An empty value removes its parameter."""
    query = asked.copy()
    for name, value in ({"page": "", "format": ""} | changes).items():
        query.setlist(name, [str(value)] if value else [])
    return f"/reports?{query.urlencode()}"


def _history_url(vehicle: Vehicle, start: int, end: int, margin_s: int = 0) -> str:
    return f"/history?vehicles={vehicle.pk}&from={start - margin_s}&to={end + margin_s}&at={start}"


def _row_linker(table: Table, asked: QueryDict) -> Callable[[Any], str]:
    """Returns a function that gives the URL for a line's source, or "" if the line has no link.

    A line about one vehicle links to the map. A sum over several vehicles links to the same report, summed by vehicle.
    """
    edges = set(table.days.edges)
    period = table.days

    def link(about: Any) -> str:
        if not table.by:
            margin_s = 0 if about.start in edges and about.end > about.start else _MAP_MARGIN_S
            return _history_url(about.vehicle, about.start, about.end, margin_s)
        if table.by == "vehicle":
            return _history_url(about, period.start, period.end)
        if table.by == "road":
            return ""
        if table.by == "group":
            return _link(asked, group=about.pk, by="vehicle", sort="") if about else ""
        last = about if table.by == "day" else (about + timedelta(days=31)).replace(day=1) - timedelta(days=1)
        start, end = period.part(about, last)
        if len(table.vehicles) == 1:
            return _history_url(table.vehicles[0], start, end)
        return _link(asked, **period_query(start, end), by="vehicle", sort="")

    return link


def _texts(table: Table, lines: Sequence[Line]) -> dict[str, list[str]]:
    """Returns the formatted cells by column key. A place with no name is shown as its position."""
    values = dict(zip(table.keys, zip(*(cells for cells, _about in lines), strict=True), strict=True))
    texts = {}
    for column in page_columns(table.columns):
        texts[column.key] = list(map(writer(column), values[column.key]))
        if column.stands_for:
            places = zip(values[column.key], *(values[key] for key in column.stands_for[:2]), strict=True)
            texts[column.key] = [name or f"{lat:.5f}, {lon:.5f}" for name, lat, lon in places]
    if table.by == "group":
        texts["group"] = [name or str(_("No group")) for name in values["group"]]
    return texts


def _editable_purposes(table: Table, lines: Sequence[Line]) -> Iterator[str]:
    """Yields the cells of the logbook's last column, with fields for the purpose and privacy.

    An input would cut a long purpose short in print, so each cell repeats the purpose as plain text.
    """
    purpose_at = table.keys.index("purpose")
    private_at = table.keys.index("private_km")
    purpose_label = escape(str(_("Purpose")))
    private_label = escape(str(_("Private")))
    for cells, row in lines:
        purpose = escape(cells[purpose_at])
        is_private = cells[private_at] is not None
        ticked = " checked" if is_private else ""
        locked = " disabled" if is_private and not table.reader.shows_private else ""
        yield (
            f'<td class="text" data-vehicle="{row.vehicle.pk}" data-at="{row.start}" data-end="{row.end}">'
            f'<span class="printed">{purpose}</span>'
            '<div class="noting">'
            f'<input name="purpose" value="{purpose}" maxlength="200" aria-label="{purpose_label}" {_FRESH}{locked}>'
            f'<label><input type="checkbox" name="private" {_FRESH}{ticked}{locked}> {private_label}</label></div>'
        )


def _body(table: Table, lines: Sequence[Line], link: Callable[[Any], str], user: User) -> SafeString:
    """Returns the table's rows as HTML. A template would take seconds for a page of rows."""
    texts = _texts(table, lines)
    (first, *others) = page_columns(table.columns)
    named = zip(map(escape, texts[first.key]), (escape(link(about)) for _cells, about in lines), strict=True)
    heads = [f'<td><a href="{to}">{name}</a>' if to else f"<td>{name}" for name, to in named]
    cells = [
        [f'<td class="{c.form}">{escape(text) if c.form == "text" else text}' for text in texts[c.key]] for c in others
    ]
    for index, column in enumerate(table.columns):
        if column.remark_on:
            own = cells[[each.key for each in others].index(column.remark_on)]
            for row, (values, _about) in enumerate(lines):
                own[row] += f'<small class="remark">{escape(values[index])}</small>' if values[index] else ""
    if "purpose" in table.keys and user.can("dispatcher"):
        cells[-1] = list(_editable_purposes(table, lines))
    return mark_safe("".join(f"<tr>{''.join(row)}" for row in zip(heads, *cells, strict=True)))


def _headings(table: Table, asked: QueryDict) -> Iterator[dict[str, Any]]:
    for column in page_columns(table.columns):
        order = {column.key: "ascending", f"-{column.key}": "descending"}.get(table.sort)
        links_to_descending = order == "ascending" if order else column.form == "number"
        yield {"column": column, "order": order, "link": _link(asked, sort="-" * links_to_descending + column.key)}


def _totals(table: Table) -> dict[str, Any]:
    """Returns the context for the tiles above the table, and for the row of totals if the kind adds up."""
    columns = table.totals.columns
    written = {
        subject: {column.key: writer(column)(value) for column, value in zip(columns, values, strict=True)}
        for subject, values in table.totals.shown().items()
    }
    if not table.kind.adds_up:
        hours, km = table.kind.tile
        return {"tiles": [(name, f"{its[hours]} h", f"{its[km]} km") for name, its in written.items()]}
    tiles = [(column.page_heading or column.heading, written[None][column.key], "") for column in page_columns(columns)]
    return {"tiles": tiles, "totals": [written[None].get(column.key, "") for column in page_columns(table.columns)[1:]]}


def _table_context(table: Table, asked: QueryDict, page: int, group: Group | None, user: User) -> dict[str, Any]:
    """Reads one page of the table, and returns its template context."""
    chart = Chart(table)
    skip = (page - 1) * ROWS_A_PAGE
    lines = table.some(skip, ROWS_A_PAGE)
    as_json = _link(asked, kind="", sort=table.sort, by=table.by, group=group and group.name)
    shown: dict[str, Any] = {
        "kind": table.kind,
        "takes_purposes": "purpose" in table.keys and user.can("dispatcher"),
        "period": days.in_words(table.days.start, table.days.end),
        "problem": table.problem,
        "json": as_json.replace("/reports", f"/api/v1/reports/{asked['kind']}", 1),
    }
    if table.count and not lines:
        raise ValidationError(_("This report has fewer pages than that. Press Show for its first."))
    if lines:
        pager = {"first": skip + 1, "last": skip + len(lines), "count": table.count}
        shown |= _totals(table) | {
            "chart": None if "purpose" in table.keys else chart.drawn(),  # The logbook has no chart.
            "headings": list(_headings(table, asked)),
            "body": _body(table, lines, _row_linker(table, asked), user),
            "pager": pager if table.count > len(lines) else None,
            "previous": page > 1 and _link(asked, page=page - 1),
            "next": pager["last"] < table.count and _link(asked, page=page + 1),
            "map_credit": table.credit,
        }
    return shown


def _table(reader: HistoryReader, form: ReportForm, vehicles: QuerySet[Vehicle], sort: str) -> Table:
    given = form.cleaned_data
    table = Table(reader, KINDS[given["kind"]], vehicles, form.period(), given["by"])
    table.sort = sort if table.can_sort_by(sort) else ""  # The sort key may be left over from another kind of report.
    return table


@needs("viewer")
def report(request: Request) -> HttpResponseBase:
    asked = _query_with_defaults(request)
    form = ReportForm(request.user, asked)
    is_valid = form.is_valid()
    context = {
        "form": form,
        "vehicles": choices(form.vehicles),
        "presets": presets.offered(),
        "sort": asked.get("sort", ""),
    }
    if is_valid and ("kind" in request.GET or form.chosen().count() <= _MOST_VEHICLES_BY_DEFAULT):
        given = form.cleaned_data
        table = _table(HistoryReader.for_user(request.user), form, form.chosen(), asked.get("sort", ""))
        try:
            if (file_kind := asked.get("format")) in tables.WRITERS:
                name = days.file_name(given["kind"], table.days.start, table.days.end)
                return download(request, files.write(table, file_kind), name, file_kind)
            context |= _table_context(table, form.pinned(), given["page"] or 1, given["group"], request.user)
        except ValidationError as error:
            form.add_error(None, error)
    return render(request, "report.html", context)
