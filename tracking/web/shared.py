"""A shared link's page, positions and tiles. They need no login, and `server.share_cache` caches them before Django."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import msgspec
from django.http import Http404, HttpRequest, HttpResponse
from django.template.loader import render_to_string
from django.views.decorators.clickjacking import xframe_options_exempt
from django.views.decorators.http import require_safe

from tracking import clock
from tracking.feeds import shares
from tracking.models import Share
from tracking.web import context, maps

FILES = "/share/static/"


def _public(view: Callable[..., HttpResponse]) -> Callable[..., HttpResponse]:
    """Decorates a view to take the live share of the URL's token, and lets other sites embed its response."""

    @xframe_options_exempt
    @require_safe
    @wraps(view)
    def respond(request: HttpRequest, token: str, **more: Any) -> HttpResponse:
        share = Share.objects.live(clock.moment()).filter(token=token).first()
        try:
            response = view(share, **more) if share else _ended()
        except Http404:
            response = _ended()
        response.may_be_framed = True  # type: ignore[attr-defined]
        response["Access-Control-Allow-Origin"] = "*"
        response["X-Robots-Tag"] = "noindex"
        return response

    return respond


def _ended() -> HttpResponse:
    return HttpResponse(render_to_string("share/ended.html", {"files": FILES}), status=404)


@_public
def page(share: Share) -> HttpResponse:
    """Renders the page without the request, so that nothing about one visitor is cached and sent to the next."""
    layers = maps.public_layers(share.path)
    shown = {"share": share, "files": FILES, "page_settings": context.for_scripts(), **maps.for_template(layers)}
    response = HttpResponse(render_to_string("share/map.html", shown))
    maps.allow_images(response, layers)
    return response


@_public
def positions(share: Share) -> HttpResponse:
    return HttpResponse(msgspec.json.encode(shares.positions(share, clock.now())), "application/geo+json")


@_public
def street_tile(share: Share, z: int, x: int, y: int) -> HttpResponse:
    return maps.imported_tile(z, x, y)
