"""The page that lists the values to type into a vehicle's modem.

The names of the modem's menu items are not translated, since the modem shows them in English.
"""

from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from tracking.domain.address import format_address
from tracking.domain.region import Region
from tracking.models import Vehicle
from tracking.web.admin.views import frame
from tracking.web.fields import AddressField
from tracking.web.guards import Request, needs
from tracking.web.maps import render_map

_MODES = {"rec": "(m) MOBILE+REC/RSS/TIME", "basic": "(M) MOBILE/RSS/TIME"}
_EDGES = ("west", "east", "south", "north")


class SheetForm(forms.Form):
    destination = AddressField(label=_("The centre's radio address"), required=False)
    receiver = forms.ChoiceField(label=_("GPS receiver"), choices=[("GARMIN", "Garmin"), ("MOTOROLA", "Motorola")])
    mode = forms.ChoiceField(label=_("Mode"), choices=[("rec", _("REC (needs firmware module K)")), ("basic", "BASIC")])
    distance = forms.IntegerField(label=_("Also report every (100 m)"), min_value=0, max_value=65_535)
    rss_period = forms.IntegerField(label=_("RSS period (s)"), min_value=0, max_value=86_400)
    west = forms.FloatField(label=_("West (°)"), required=False)
    east = forms.FloatField(label=_("East (°)"), required=False)
    south = forms.FloatField(label=_("South (°)"), required=False)
    north = forms.FloatField(label=_("North (°)"), required=False)

    def clean(self) -> None:
        edges = [self.cleaned_data.get(edge) for edge in _EDGES]
        try:
            self.region = None if edges == [None] * 4 else Region.of_degrees(*edges)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise ValidationError(
                _("A region needs all four edges, with west below east and south below north.")
            ) from None


def menu(vehicle: Vehicle, given: dict[str, Any], region: Region | None) -> list[tuple[str, object]]:
    centre = "________h" if given["destination"] is None else f"{format_address(given['destination'])}h"
    edges = region or Region(0, 0, 0, 0)
    return [
        ("h(w) type", given["receiver"]),
        ("(m)ode", _MODES[given["mode"]]),
        ("(c)orr. mode", "OFF"),
        ("(t)ime sync", "ON"),
        ("(d)st", centre),
        ("(p)eriod", f"{vehicle.period_s}s"),
        ("d(i)stance", f"{given['distance']}*100m"),
        ("(r)egion of interest", "ON" if region else "OFF"),
        *((f"({edge[0].upper()})", str(getattr(edges, edge))) for edge in _EDGES),
        ("TX (f)ix only", "OFF"),
        ("RSS (D)st", centre if given["rss_period"] else "00000000h"),
        ("(P)", f"{given['rss_period']}s"),
        ("(A)tra dst", "00000000h"),
        ("(a)tra period", "0s"),
    ]


@needs("admin")
def modem_sheet(request: Request, id: int) -> HttpResponse:
    vehicle = get_object_or_404(Vehicle, pk=id)
    form = SheetForm({"receiver": "GARMIN", "mode": "rec", "distance": 0, "rss_period": 0} | request.GET.dict())
    rows = menu(vehicle, form.cleaned_data, form.region) if form.is_valid() else []
    context = frame("vehicles", f"{vehicle}: {_('Modem settings')}") | {"form": form, "rows": rows, "vehicle": vehicle}
    return render_map(request, "admin/modem.html", context)
