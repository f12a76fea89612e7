"""The dispatcher's pages: the console, history and alert history."""

from collections.abc import Iterator, Sequence
from typing import Any

from django import forms
from django.core.paginator import Paginator
from django.db.models import Q, QuerySet
from django.http import HttpResponse, HttpResponseBase
from django.shortcuts import render
from django.utils.translation import gettext_lazy as _
from django.utils.translation import pgettext_lazy

from tracking.administration import first_day
from tracking.alerts import items, wording
from tracking.domain.instants import instant
from tracking.files import tables
from tracking.fleet import access
from tracking.models import Alert, Driver, Reading, Service
from tracking.models.alert import KINDS, SEVERITY_CHOICES
from tracking.reader import HistoryReader
from tracking.reports import days, presets
from tracking.web.downloads import download
from tracking.web.guards import Request, needs
from tracking.web.maps import render_map
from tracking.web.scope import ScopeForm, choices

_ALL = [("", _("All"))]


@needs("viewer")
def console(request: Request) -> HttpResponse:
    if request.user.wall:
        request.session.modified = True  # Browsers cap a cookie's lifetime, so the session cookie is sent again.
    shown = {
        "wall": request.user.wall or "wall" in request.GET,
        "first_steps": request.user.can("admin") and first_day.progress(),
        "uses_office": any(model.objects.exists() for model in (Driver, Reading, Service)),
    }
    return render_map(request, "console.html", shown)


@needs("viewer")
def history(request: Request) -> HttpResponse:
    vehicles = choices(access.vehicles(request.user, retired=True))
    return render_map(request, "history.html", {"vehicles": vehicles, "presets": presets.offered()})


@needs("viewer")
def who_was_here(request: Request) -> HttpResponse:
    return render_map(request, "who_was_here.html", {"presets": presets.offered()})


class AlertForm(ScopeForm):
    kind = forms.ChoiceField(label=_("Kind"), choices=[*_ALL, *KINDS.items()], required=False)
    severity = forms.ChoiceField(label=_("Severity"), choices=[*_ALL, *SEVERITY_CHOICES.items()], required=False)
    status = forms.ChoiceField(
        label=_("Status"), choices=[*_ALL, ("open", _("Not cleared")), ("new", _("Not acknowledged"))], required=False
    )

    def narrow(self, alerts: QuerySet[Alert]) -> QuerySet[Alert]:
        given = self.cleaned_data
        alerts = alerts.filter(**{name: given[name] for name in ("kind", "severity") if given[name]})
        if given["group"] or given["vehicle"]:
            alerts = alerts.filter(vehicle__in=self.chosen())
        if self.start is not None:
            alerts = alerts.filter(opened_at__gte=instant(self.start))
        if self.end is not None:
            alerts = alerts.filter(opened_at__lt=instant(self.end))
        return alerts.filter({"open": Q(cleared_at=None), "new": Q(acknowledged_at=None)}.get(given["status"], Q()))


_ALERT_COLUMNS = {
    "id": _("Alert's number"),
    "opened_at": _("Opened"),
    "subject": _("Vehicle"),
    "kind": _("Kind"),
    "severity": _("Severity"),
    "title": _("Alert"),
    "explanation": _("Explanation"),
    "cleared_at": _("Cleared"),
    "acknowledged_at": _("Acknowledged"),
    "acknowledged_by": _("Acknowledged by"),
    "note": _("Note"),
    "late": _("Late"),
    "inhibited_by": _("Part of a wider outage"),
    "lat": pgettext_lazy("column", "Latitude"),
    "lon": pgettext_lazy("column", "Longitude"),
    "place": _("Place"),
}


def _alert_rows(alerts: QuerySet[Alert], reader: HistoryReader, *, in_words: bool) -> Iterator[Sequence[Any]]:
    """Yields the alerts' rows for a file, fetching a thousand at a time by primary key.

    A cursor that stayed open for a slow client would stall the database's maintenance. `in_words` gives the kind and
    the severity as the page does.
    """
    after = 0
    while batch := list(alerts.filter(pk__gt=after).order_by("pk")[:1000]):
        for alert in reader.locate_alerts(batch):
            shown = items.item(alert) | {name: value for name, value in vars(alert).items() if name.endswith("_at")}
            if in_words:
                shown["kind"] = str(KINDS.get(alert.kind, alert.kind))
                shown["severity"] = str(SEVERITY_CHOICES[alert.severity])
            yield [shown[name] for name in _ALERT_COLUMNS]
        after = batch[-1].pk


@needs("viewer")
def alert_history(request: Request) -> HttpResponseBase:
    form = AlertForm(request.user, request.GET)
    reader = HistoryReader.for_user(request.user)
    alerts = form.narrow(access.alerts(request.user)) if form.is_valid() else Alert.objects.none()
    alerts = alerts.select_related(items.RELATED).order_by("-opened_at", "-pk")
    if (kind := request.GET.get("format", "")) in tables.WRITERS and form.is_valid():
        lines = _alert_rows(alerts, reader, in_words=tables.is_translated(kind))
        pieces = tables.write(kind, _("Alerts"), tables.headings(_ALERT_COLUMNS, kind), lines)
        return download(request, pieces, days.file_name("alerts", form.start, form.end), kind)
    page = Paginator(alerts, 100).get_page(request.GET.get("page"))
    words = (wording.subject, wording.title, wording.explanation, wording.progress, items.place)
    rows = [(alert, *(each(alert) for each in words)) for alert in reader.locate_alerts(page)]
    shown = {"form": form, "page": page, "rows": rows, "severities": SEVERITY_CHOICES}
    return render(request, "alerts.html", shown | {"presets": presets.offered(), "pinned": form.pinned()})
