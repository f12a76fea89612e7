"""The pages that import and export fleet lists and zones."""

from collections import Counter
from typing import Any

from django import forms
from django.contrib import messages
from django.core import signing
from django.core.exceptions import ValidationError
from django.http import HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render
from django.utils.translation import gettext_lazy as _

from tracking.administration import importing, lists, zone_files
from tracking.files import shapes, tables, text
from tracking.web.admin.uploads import CarriesFile, ShapesForm
from tracking.web.admin.views import frame
from tracking.web.downloads import download
from tracking.web.fields import UploadField
from tracking.web.guards import Request, actor, needs
from tracking.web.maps import render_map

_PREVIEW_ROWS = 200
_SALT = "fleet list"
_COLUMNS = {
    "": _("Not used"),
    "name": _("Name"),
    "address": _("Address"),
    "group": _("Group"),
    "period_s": _("Period (s)"),
    "plate": _("Plate"),
    "profile": _("Input profile"),
}
_ACTIONS = {
    zone_files.NEW: _("New"),
    zone_files.REDRAWN: _("Redrawn"),
    zone_files.UNCHANGED: _("Unchanged"),
    zone_files.SKIPPED: _("Skipped"),
}


class ListForm(CarriesFile):
    file = UploadField(
        label=_("File"),
        help_text=_(
            "CSV, XLSX, XLS or ODS, with the columns name and address, and any of group, period, plate and profile."
        ),
    )
    encoding = forms.ChoiceField(
        label=_("Encoding of a CSV file"),
        required=False,
        choices={"": _("Recognise it"), **text.CODE_PAGES, "cp1252": "Windows-1252"}.items(),
    )


@needs("admin")
def import_vehicles(request: Request) -> HttpResponse:
    """Previews a fleet list, and then applies it.

    The preview carries its rows, signed, so exactly those are applied.
    """
    form = (
        ListForm(request.POST, request.FILES) if request.method == "POST" and "rows" not in request.POST else ListForm()
    )
    context = frame("vehicles", _("Import vehicles")) | {"form": form, "columns": _COLUMNS}
    try:
        if "rows" in request.POST:
            plan = importing.apply(lists.Sheet(signing.loads(request.POST["rows"], salt=_SALT)), actor(request))
            messages.success(
                request, _("Imported (vehicles added or changed: %(count)s).") % {"count": len(plan.steps)}
            )
            return redirect("/admin/vehicles")
        if form.is_valid():
            chosen = zip(request.POST.getlist("heading"), request.POST.getlist("column"), strict=False)
            columns = {heading: column for heading, column in chosen if column in _COLUMNS and not request.FILES}
            sheet = lists.read(form.cleaned_data["file"], form.cleaned_data["encoding"] or None, columns)
            context |= {"headings": sheet.headings.items(), "notes": sheet.notes}  # `plan` appends to the notes.
            plan = importing.plan(sheet)
            signed = signing.dumps(sheet.rows, salt=_SALT, compress=True)
            context |= {"plan": plan, "steps": plan.steps[:_PREVIEW_ROWS], "signed": signed}
    except lists.BadList as error:
        context |= {"problems": error.messages, "headings": error.headings.items()}
    except ValidationError as error:
        context["problems"] = error.messages
    except signing.BadSignature:
        context["problems"] = [_("Choose the file again.")]
    return render(request, "admin/import.html", context)


@needs("admin")
def export_vehicles(request: Request) -> HttpResponseBase:
    asked = request.GET.get("format", "")
    kind = asked if asked in tables.WRITERS else "csv"
    return download(request, importing.export(kind), "vehicles", kind)


@needs("admin")
def import_zones(request: Request) -> HttpResponse:
    """Previews or applies a file of zones. The page always asks for a preview first, but a script need not."""
    form = ShapesForm(request.POST, request.FILES) if request.method == "POST" else ShapesForm()
    context = frame("zones", _("Import zones")) | {"form": form}
    try:
        if form.is_valid() and form.found and "preview" in request.POST:
            context |= _preview(zone_files.plan(form.found.features, form.kept_name)) | {"notes": form.found.notes}
        elif form.is_valid() and form.found:
            _report(request, zone_files.apply(form.found.features, form.kept_name, actor(request)), form.found.notes)
            return redirect("/admin/zones")
    except ValidationError as error:
        form.add_error("file", error)
    return render_map(request, "admin/import_zones.html", context)


def _counts(steps: list[zone_files.Step]) -> list[tuple[Any, int]]:
    counted = Counter(step.action for step in steps)
    return [(label, counted[action]) for action, label in _ACTIONS.items()]


def _preview(steps: list[zone_files.Step]) -> dict[str, Any]:
    drawn = [
        {
            "type": "Feature",
            "geometry": step.polygon or shapes.as_geojson(step.feature.geometry),
            "properties": {"name": step.name, "action": step.action},
        }
        for step in steps
        if step.feature.geometry
    ]
    notable_first = sorted(steps, key=lambda step: step.action not in (zone_files.SKIPPED, zone_files.REDRAWN))
    return {
        "drawn": drawn,
        "counts": _counts(steps),
        "steps": [(step, _ACTIONS[step.action]) for step in notable_first[:_PREVIEW_ROWS]],
        "more": len(steps) > _PREVIEW_ROWS,
        "changes": any(step.action in (zone_files.NEW, zone_files.REDRAWN) for step in steps),
    }


def _report(request: Request, steps: list[zone_files.Step], notes: list[str]) -> None:
    messages.success(request, " · ".join(f"{label}: {count}" for label, count in _counts(steps)))
    skipped = [step.feature.problem(step.why) for step in steps if step.why]
    for note in [*notes, *skipped[:10]]:
        messages.warning(request, note)


@needs("admin")
def export_zones(request: Request) -> HttpResponseBase:
    if request.GET.get("format") == "kml":
        return download(request, zone_files.as_kml(), "zones", "kml")
    return download(request, zone_files.as_geojson(), "zones", "geojson")
