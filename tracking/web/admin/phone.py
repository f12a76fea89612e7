"""The page that pairs a phone with a vehicle."""

from typing import Any
from urllib.parse import urlencode, urlsplit

import segno
from django.contrib import messages
from django.core.exceptions import ValidationError
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.utils.translation import gettext as _

from tracking.administration import pairing
from tracking.fleet import radios
from tracking.models import Vehicle, labels
from tracking.web import repeats
from tracking.web.admin.views import frame
from tracking.web.guards import Request, actor, needs, site_url

# The apps' URL templates. They send `speed_ms`, because the link reads a plain `speed` as knots.
_OSMAND = "?lat={0}&lon={1}&timestamp={2}&accuracy={3}&altitude={4}&speed_ms={5}&bearing={6}"
_GPSLOGGER = "?lat=%LAT&lon=%LON&timestamp=%TIMESTAMP&speed_ms=%SPD&bearing=%DIR&altitude=%ALT&accuracy=%ACC&batt=%BATT"


def _instructions(vehicle: Vehicle, url: str) -> dict[str, Any]:
    """Returns the QR code and the URLs for each app.

    Traccar Client takes its settings from the code's query. With a distance of 0 it reports by time, which is what the
    Radio lost alert expects.
    """
    assert vehicle.address is not None
    identity = labels.written(vehicle.address).removeprefix("phone:")
    query = urlencode({"id": identity, "interval": vehicle.period_s, "distance": 0, "accuracy": "highest"})
    return {
        "qr": segno.make(f"{url}?{query}").svg_data_uri(scale=5, light="white"),
        "apps": {"Traccar Client, OwnTracks": url, "OsmAnd": url + _OSMAND, "GPSLogger": url + _GPSLOGGER},
        "is_local": urlsplit(url).hostname in ("127.0.0.1", "localhost", "::1"),
        "is_plain": url.startswith("http:"),
    }


def _key_fingerprint(vehicle: Vehicle) -> str:
    """Returns a value that changes with the phone's key but does not reveal it, to detect an outdated page."""
    key = pairing.key_of(vehicle)
    return key.digest[:8] if key else "none"


@needs("admin")
def phone(request: Request, id: int) -> HttpResponse:
    vehicle = get_object_or_404(Vehicle, pk=id, retired_at=None)
    shown = {}
    if request.method == "POST" and request.POST.get("shown_key", _key_fingerprint(vehicle)) != _key_fingerprint(
        vehicle
    ):
        messages.error(
            request, _("Its phone has been paired or revoked since you opened the page. Nothing was changed.")
        )
        return redirect(request.path)
    if request.method == "POST" and "revoke" in request.POST:
        pairing.revoke(actor(request), vehicle)
        messages.success(request, _("The phone's key no longer works."))
        return redirect(request.path)
    if request.method == "POST":
        try:
            url = pairing.url(pairing.pair(actor(request), vehicle), site_url(request))
            shown = _instructions(vehicle, url)
        except ValidationError as error:
            messages.error(request, " ".join(error.messages))
    states = radios.of_vehicles(Vehicle.objects.filter(pk=id))
    shown |= {"vehicle": vehicle, "key": pairing.key_of(vehicle), "heard_at": states[0][1].heard_at if states else None}
    shown["is_listening"] = pairing.listening_port() is not None
    title = _("Phone")
    shown["key_sign"] = _key_fingerprint(vehicle)
    page = render(request, "admin/phone.html", frame("vehicles", f"{vehicle}: {title}") | shown)
    return repeats.shown_once(page, then=request.path) if "qr" in shown else page
