"""The dispatcher's pages: the console, history, alert history and reports."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import islice
from typing import Any

from django import forms
from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.paginator import Paginator
from django.db.models import Q, QuerySet
from django.http import HttpResponse, HttpResponseBase
from django.shortcuts import render
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from tracking.alerts import items, wording
from tracking.domain.instants import instant
from tracking.fleet import access
from tracking.history import tables
from tracking.models import Alert, Group, User, Vehicle
from tracking.models.alert import KINDS, SEVERITY_CHOICES
from tracking.reports import kinds as reports
from tracking.reports.days import Days
from tracking.web.downloads import download
from tracking.web.fields import DayField
from tracking.web.guards import Request, needs
from tracking.web.maps import render_map

_ALL = [("", _("All"))]
_ROWS_ON_SCREEN = 5_000
_LONGEST_REPORT = timedelta(days=3660)


@needs("viewer")
def console(request: Request) -> HttpResponse:
    if request.user.wall:
        request.session.modified = True  # browsers cap a cookie's life, so it is given anew
    return render_map(request, "console.html", {"wall": request.user.wall or "wall" in request.GET})


@needs("viewer")
def history(request: Request) -> HttpResponse:
    return render_map(request, "history.html", {"vehicles": access.vehicles(request.user, retired=True)})


class ScopeForm(forms.Form):
    """Some of the vehicles that a user may see, and some days."""

    group = forms.ModelChoiceField(Group.objects.none(), label=_("Group"), required=False, empty_label=_("All"))
    vehicle = forms.ModelChoiceField(Vehicle.objects.none(), label=_("Vehicle"), required=False, empty_label=_("All"))
    first = DayField(label=_("From"), required=False)
    last = DayField(label=_("To"), required=False)

    def __init__(self, user: User, data: Any) -> None:
        super().__init__(data)
        self.vehicles = access.vehicles(user, retired=True)
        self.fields["vehicle"].queryset = self.vehicles  # type: ignore[attr-defined]
        self.fields["group"].queryset = Group.objects.filter(pk__in=self.vehicles.values("group"))  # type: ignore[attr-defined]

    def clean(self) -> None:
        first, last = self.cleaned_data.get("first"), self.cleaned_data.get("last")
        if first and last and not timedelta() <= last - first <= _LONGEST_REPORT:
            raise ValidationError(_("The period must end after it starts, and within ten years."))

    def chosen(self) -> QuerySet[Vehicle]:
        group, vehicle = self.cleaned_data["group"], self.cleaned_data["vehicle"]
        return self.vehicles.filter(Q(group=group) if group else Q(), Q(pk=vehicle.pk) if vehicle else Q())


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
        if given["first"]:
            alerts = alerts.filter(opened_at__gte=instant(Days(given["first"], given["first"]).start))
        if given["last"]:
            alerts = alerts.filter(opened_at__lt=instant(Days(given["last"], given["last"]).end))
        return alerts.filter({"open": Q(cleared_at=None), "new": Q(acknowledged_at=None)}.get(given["status"], Q()))


_ALERT_COLUMNS = (
    *("id", "opened_at", "subject", "kind", "severity", "title", "explanation", "cleared_at", "acknowledged_at"),
    *("acknowledged_by", "note", "late", "inhibited_by", "lat", "lon"),
)


def _alert_rows(alerts: QuerySet[Alert]) -> Iterator[Sequence[Any]]:
    """By key, a thousand at a time: a cursor held open for a slow reader would stall the database's upkeep."""
    after = 0
    while batch := list(alerts.filter(pk__gt=after).order_by("pk")[:1000]):
        for alert in batch:
            shown = items.item(alert) | {name: value for name, value in vars(alert).items() if name.endswith("_at")}
            yield [shown[name] for name in _ALERT_COLUMNS]
        after = batch[-1].pk


@needs("viewer")
def alert_history(request: Request) -> HttpResponseBase:
    form = AlertForm(request.user, request.GET)
    alerts = form.narrow(access.alerts(request.user)) if form.is_valid() else Alert.objects.none()
    alerts = alerts.select_related(items.RELATED).order_by("-opened_at", "-pk")
    if (kind := request.GET.get("format")) in ("csv", "csv-local") and form.is_valid():
        return download(request, tables.WRITERS[kind](_ALERT_COLUMNS, _alert_rows(alerts)), "alerts", kind)
    page = Paginator(alerts, 100).get_page(request.GET.get("page"))
    words = (wording.subject, wording.title, wording.explanation, wording.progress)
    rows = [(alert, *(each(alert) for each in words)) for alert in page]
    return render(request, "alerts.html", {"form": form, "page": page, "rows": rows, "severities": SEVERITY_CHOICES})


class ReportForm(ScopeForm):
    kind = forms.ChoiceField(label=_("Report"), choices=[(name, kind.title) for name, kind in reports.KINDS.items()])
    first = DayField(label=_("From"))
    last = DayField(label=_("To"))
    field_order = ["kind"]


@needs("viewer")
def report(request: Request) -> HttpResponseBase:
    today, asked = timezone.localdate(), "kind" in request.GET
    defaults = {"kind": "daily", "first": today - timedelta(days=1), "last": today}
    form = ReportForm(request.user, defaults | request.GET.dict())
    # A large fleet's report takes a while, so it waits to be asked for.
    if not form.is_valid() or not (asked or form.chosen().count() <= 50):
        return render(request, "report.html", {"form": form})
    given = form.cleaned_data
    kind, days = reports.KINDS[given["kind"]], Days(given["first"], given["last"])
    vehicles = form.chosen().exclude(retired_at__lt=instant(days.start)).select_related("profile")
    header, rows = reports.header(kind), reports.rows(kind, list(vehicles), days)
    if (file_kind := request.GET.get("format")) in tables.WRITERS:
        zoned = ((*row, settings.TIME_ZONE) for row in rows)
        pieces = tables.WRITERS[file_kind]([*header, str(_("Time zone"))], zoned)
        return download(request, pieces, f"{given['kind']}_{given['first']}_{given['last']}", file_kind)
    shown = list(islice(rows, _ROWS_ON_SCREEN + 1))
    more = len(shown) > _ROWS_ON_SCREEN
    totals = [
        round(sum(row[n + 1] for row in shown), 2) if n in kind.summed else None for n in range(len(kind.columns))
    ]
    table = {
        "header": list(zip(header, shown[0], strict=True)) if shown else [],
        "rows": shown[:_ROWS_ON_SCREEN],
        "more": more,
        "totals": kind.summed and not more and totals,
    }
    return render(request, "report.html", {"form": form, "kind": kind, **table})
