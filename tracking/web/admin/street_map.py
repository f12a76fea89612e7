"""The page on which an admin imports an OpenStreetMap extract, and follows its progress."""

from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.utils.translation import gettext_lazy as _

from tracking.administration import street_map as maps
from tracking.places import folder, importing, loaded, valhalla
from tracking.web.admin.views import frame
from tracking.web.guards import Request, actor, needs


class ImportForm(forms.Form):
    file = forms.ChoiceField(label=_("File"), choices=lambda: [(name, name) for name in maps.extracts()])
    box = forms.CharField(
        label=_("Only this part"),
        required=False,
        max_length=100,
        help_text=_("West, south, east and north in degrees, such as 15.8,49.4,16.4,49.8. Empty takes all of it."),
    )

    def clean_box(self) -> str:
        text: str = self.cleaned_data["box"]
        return ",".join(map(str, importing.parse_box(text))) if text else ""


@needs("admin")
def street_map(request: Request) -> HttpResponse:
    form = ImportForm(request.POST or None)
    if form.is_valid():
        try:
            maps.start_import(actor(request), form.cleaned_data["file"], form.cleaned_data["box"])
            return redirect(request.path)
        except ValidationError as error:
            form.add_error(None, error)
    imported = loaded.current()
    progress = importing.progress()
    context: dict[str, Any] = {
        "form": form,
        "has_extracts": bool(maps.extracts()),
        "folder": folder.maps(),
        "cannot_import": importing.what_is_missing(),
        "about": imported and imported.about,
        "cannot_route": imported and valhalla.what_is_missing(imported),
        "has_outdated_search": imported and imported.has_outdated_search(),
        "unreadable": loaded.problem(),
        "progress": progress,
    }
    if progress and progress.step:
        context |= {"step": importing.STEPS[progress.step], "steps_done": list(importing.STEPS).index(progress.step)}
        context["steps"] = len(importing.STEPS)
    return render(request, "admin/street_map.html", frame("street-map", _("Street map")) | context)
