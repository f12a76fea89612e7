"""Administration pages that are more than a list and a form."""

from django import forms
from django.contrib import messages
from django.core import signing
from django.core.exceptions import ValidationError
from django.core.paginator import Paginator
from django.http import HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render
from django.utils.translation import gettext_lazy as _

from tracking.administration import assignments, configuration, importing, lists
from tracking.fleet import radios
from tracking.history import tables
from tracking.models import Assignment, Site, Vehicle
from tracking.models.rule import clean_polygon
from tracking.web.admin import geojson
from tracking.web.admin.views import frame, save
from tracking.web.downloads import download
from tracking.web.fields import AddressField, UploadField
from tracking.web.guards import Request, actor, needs

_PREVIEW_ROWS = 200
SiteForm = forms.modelform_factory(Site, exclude=["revision"])


class AssignForm(forms.Form):
    address = AddressField()
    name = forms.CharField(max_length=100, required=False)


@needs("admin")
def unmapped(request: Request) -> HttpResponse:
    if request.method == "POST":
        form = AssignForm(request.POST)
        try:
            if "forget_all" in request.POST:
                assignments.forget(radios.unmapped().values_list("address", flat=True))
            elif form.is_valid() and "forget" in request.POST:
                assignments.forget([form.cleaned_data["address"]])
            elif form.is_valid() and form.cleaned_data["name"]:
                messages.success(
                    request,
                    _("Saved %(name)s.") % {"name": configuration.name_radio(actor(request), **form.cleaned_data)},
                )
            else:
                raise ValidationError(_("The name is missing."))
        except ValidationError as error:
            messages.error(request, " ".join(error.messages))
        return redirect(request.get_full_path())
    page = Paginator(radios.unmapped().order_by("address"), 100).get_page(request.GET.get("page"))
    states = radios.read(radio.address for radio in page)
    spare = Vehicle.objects.filter(retired_at=None).exclude(
        pk__in=Assignment.objects.filter(ended_at=None).values("vehicle")
    )
    context = {"page": page, "radios": sorted(states.items()), "spare": spare}
    return render(request, "admin/unmapped.html", frame("unmapped", _("Unmapped radios")) | context)


@needs("admin")
def site_settings(request: Request) -> HttpResponse:
    form = SiteForm(request.POST or None, instance=Site.load())
    if save(request, form):
        return redirect(request.path)
    return render(request, "admin/form.html", frame("settings", _("Settings")) | {"form": form})


class ListForm(forms.Form):
    file = UploadField(
        label=_("CSV or XLSX file"),
        help_text=_("With the columns name and address, and optionally group, period_s, plate and profile."),
    )


@needs("admin")
def import_vehicles(request: Request) -> HttpResponse:
    """The preview carries the rows it showed, signed, so that any web process can apply exactly those."""
    form = ListForm(request.POST, request.FILES) if request.FILES or "preview" in request.POST else ListForm()
    context = frame("vehicles", _("Import vehicles")) | {"form": form}
    try:
        if "rows" in request.POST:
            plan = importing.apply(lists.Sheet(signing.loads(request.POST["rows"], salt=__name__)), actor(request))
            messages.success(
                request, _("Imported (vehicles added or changed: %(count)s).") % {"count": len(plan.steps)}
            )
            return redirect("/admin/vehicles")
        if form.is_valid():
            sheet = lists.read(form.cleaned_data["file"])
            plan, signed = importing.plan(sheet), signing.dumps(sheet.rows, salt=__name__, compress=True)
            context |= {"plan": plan, "steps": plan.steps[:_PREVIEW_ROWS], "notes": sheet.notes, "signed": signed}
    except ValidationError as error:
        context["problems"] = error.messages
    except signing.BadSignature:
        context["problems"] = [_("Choose the file again.")]
    return render(request, "admin/import.html", context)


@needs("admin")
def export_vehicles(request: Request) -> HttpResponseBase:
    kind = "xlsx" if request.GET.get("format") == "xlsx" else "csv"
    return download(request, tables.WRITERS[kind](lists.COLUMNS, importing.export_rows()), "vehicles", kind)


class ZonesForm(forms.Form):
    file = UploadField(
        label=_("GeoJSON file"),
        help_text=_("Each polygon becomes a zone, named by its “name” property. A zone of the same name is redrawn."),
    )

    def clean_file(self) -> dict[str, object]:
        zones, problems = {}, []
        for number, feature in enumerate(geojson.features(self.cleaned_data["file"]), 1):
            try:
                name = feature["name"] or f"{self.files['file'].name.rpartition('.')[0][:90]} {number}"  # type: ignore[union-attr]
                if name in zones:
                    raise ValidationError(_("Another feature has the same name."))
                zones[name] = clean_polygon(feature["geometry"])
            except ValidationError as error:
                problems.append(geojson.in_feature(number, error.messages[0]))
        lists.refuse(problems)
        return {**zones}


@needs("admin")
def import_zones(request: Request) -> HttpResponse:
    form = ZonesForm(request.POST, request.FILES) if request.method == "POST" else ZonesForm()
    if not form.is_valid():
        return render(request, "admin/form.html", frame("zones", _("Import zones")) | {"form": form})
    configuration.import_zones(actor(request), form.cleaned_data["file"])
    messages.success(request, _("Done (rows: %(count)s).") % {"count": len(form.cleaned_data["file"])})
    return redirect("/admin/zones")
