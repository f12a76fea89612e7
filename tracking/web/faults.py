"""Responses for server-side failures, such as a database outage. Pages and the API share them."""

from django.db import InterfaceError, OperationalError
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.utils.translation import gettext as _

from tracking.history.packing import Damaged
from tracking.places import loaded, valhalla

KINDS = (OperationalError, InterfaceError, Damaged, valhalla.Failed, loaded.Unreadable)


def refusal(request: HttpRequest, status: int, text: str) -> HttpResponse:
    """Returns an error response, as JSON for the API and as plain text for a page."""
    if request.path.startswith("/api/"):
        return JsonResponse({"detail": text}, status=status)
    return HttpResponse(text, "text/plain; charset=utf-8", status)


def answer(request: HttpRequest, error: Exception) -> HttpResponse | None:
    """Returns the response for an error of one of `KINDS`, or None for any other error."""
    match error:
        case OperationalError() | InterfaceError():
            return refusal(request, 503, _("The database is not available. Try again in a moment."))
        case Damaged():
            problem = _("Stored history cannot be read, and an admin must restore it from a backup: %(why)s")
            return refusal(request, 500, problem % {"why": error})
        case valhalla.Failed():
            return refusal(request, 503, _("Routing has failed. Try again in a moment."))
        case loaded.Unreadable():
            return refusal(request, 503, _("The imported map cannot be read. Import it again."))
    return None
