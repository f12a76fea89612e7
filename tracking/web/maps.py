"""Gives pages with a map their base layers, and serves the tiles of local map files."""

import re
import sqlite3
from typing import Any

from django.conf import settings
from django.contrib.staticfiles import finders
from django.core.exceptions import ValidationError
from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404, render
from django.utils.translation import gettext as _
from django.utils.translation import gettext_lazy

from tracking.models import BaseLayer
from tracking.places import folder, loaded
from tracking.places.loaded import Map
from tracking.web import map_files
from tracking.web.guards import Request, needs

_RENDERER = "tracking/vendor/protomaps-leaflet.js"
_NO_RENDERER = gettext_lazy("Vector maps need protomaps-leaflet. Install npm, then install Morsefleet again.")
_ORIGIN = re.compile(r"(https?://)(\{s\}[\w-]*\.)?([\w.-]+(?::\d+)?)(?:[/?]|$)", re.ASCII)


def origin(url: str) -> str | None:
    """Returns a tile URL's origin as a Content-Security-Policy source, or None if the URL has no valid origin."""
    match = _ORIGIN.match(url)
    return match and f"{match[1]}{'*.' if match[2] else ''}{match[3]}"


def can_draw_streets() -> bool:
    return bool(finders.find(_RENDERER))


def _layer(layer: BaseLayer) -> dict[str, Any]:
    """Returns a layer's settings for the browser, with a "problem" if the layer cannot be shown."""
    shown = {name: getattr(layer, name) for name in ("name", "kind", "url", "wms_layers", "attribution", "max_zoom")}
    if layer.kind != "file":
        return shown
    try:
        contents = map_files.inspect(layer.file)
    except ValidationError as error:
        return shown | {"problem": error.messages[0]}
    if contents.vector and not can_draw_streets():
        shown["problem"] = str(_NO_RENDERER)
    kind = "vector" if contents.vector else "xyz"
    credits = " · ".join(dict.fromkeys(filter(None, [layer.attribution, contents.attribution])))
    served = {"kind": kind, "url": f"/maps/{layer.pk}/{{z}}/{{x}}/{{y}}", "attribution": credits}
    return shown | contents._asdict() | served


def _street_map(imported: Map) -> dict[str, Any]:
    """Returns the imported street map's layer. Its URL changes with each import, so no browser keeps old tiles."""
    west, south, east, north = imported.about.box
    return {
        "name": _("Street map"),
        "kind": "vector",
        "url": f"/maps/streets/{{z}}/{{x}}/{{y}}?{imported.id}",
        "attribution": imported.about.credit,
        "max_zoom": folder.MAX_ZOOM,
        "bounds": [[south, west], [north, east]],
    } | ({} if can_draw_streets() else {"problem": str(_NO_RENDERER)})


def base_layers() -> list[dict[str, Any]]:
    """Returns the layers for logged-in users: the admin's own layers, and then the imported street map.

    The outside server of `TILE_URL` is used only if there is neither.
    """
    layers = list(BaseLayer.objects.all())
    if imported := loaded.current():
        return [*map(_layer, layers), _street_map(imported)]
    return [_layer(layer) for layer in layers or _default_layers()]


def _default_layers() -> list[BaseLayer]:
    name = "OpenStreetMap" if "openstreetmap.org" in settings.TILE_URL else _("Base map")
    layer = BaseLayer(name=name, url=settings.TILE_URL, attribution=settings.TILE_ATTRIBUTION)
    return [] if settings.TILE_URL == "none" else [layer]


def public_layers(path: str) -> list[dict[str, Any]]:
    """Returns the layers for a shared link's visitors: the imported street map, or else the default layer.

    The admin's own layers are left out, because they may be licensed or name an internal server. So is a URL with a
    query or a login, which may hold a secret.
    """
    if (imported := loaded.current()) and can_draw_streets():
        streets = _street_map(imported)
        return [streets | {"url": path + streets["url"]}]
    return [_layer(layer) for layer in _default_layers() if not {"?", "@"} & set(layer.url)]


def for_template(layers: list[dict[str, Any]]) -> dict[str, Any]:
    vector = any(layer["kind"] == "vector" and "problem" not in layer for layer in layers)
    return {"base_layers": layers, "renderer": vector and _RENDERER}


def allow_images(response: HttpResponse, layers: list[dict[str, Any]]) -> None:
    """Adds the layers' servers to the image sources of the response's Content-Security-Policy."""
    response.image_origins = {origin(layer["url"]) for layer in layers} - {None}  # type: ignore[attr-defined]


def render_map(request: Request, template: str, context: dict[str, Any]) -> HttpResponse:
    layers = base_layers()
    response = render(request, template, context | for_template(layers))
    allow_images(response, layers)
    return response


@needs("viewer")
def tile(request: Request, id: int, z: int, x: int, y: int) -> HttpResponse:
    return _tile(get_object_or_404(BaseLayer, pk=id, kind="file").file, z, x, y)


@needs("viewer")
def street_tile(request: Request, z: int, x: int, y: int) -> HttpResponse:
    return imported_tile(z, x, y)


def imported_tile(z: int, x: int, y: int) -> HttpResponse:
    if not (imported := loaded.current()):
        raise Http404
    return _tile(str((imported.path / folder.TILES).relative_to(folder.maps())), z, x, y)


def _tile(file: str, z: int, x: int, y: int) -> HttpResponse:
    try:
        data = map_files.tile(file, z, x, y)
    except (OSError, sqlite3.Error):
        raise Http404 from None
    response = HttpResponse(data or b"", map_files.content_type(data or b""), 200 if data else 204)
    if data and data.startswith(b"\x1f\x8b"):
        response["Content-Encoding"] = "gzip"
    response["Cache-Control"] = "private, max-age=3600"
    return response
