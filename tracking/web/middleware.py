"""What every request and response gets: the user's language, size limits, and security headers."""

from collections.abc import Callable

from django.conf import settings
from django.db import InterfaceError, OperationalError
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.utils import translation
from django.utils.translation import gettext as _

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; font-src 'self'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'; img-src 'self' data:"
)


def client_address(request: HttpRequest) -> str:
    """Behind proxies of our own, the address that the outermost one saw; anything before it is the client's say."""
    hops = [hop.strip() for hop in request.headers.get("X-Forwarded-For", "").split(",") if hop.strip()]
    if 0 < settings.PROXY_COUNT <= len(hops):
        return hops[-settings.PROXY_COUNT]
    return str(request.META.get("REMOTE_ADDR", ""))


def _refusal(request: HttpRequest, status: int, text: str) -> HttpResponse:
    if request.path.startswith("/api/"):
        return JsonResponse({"detail": text}, status=status)
    return HttpResponse(text, "text/plain; charset=utf-8", status)


class SiteMiddleware:
    def __init__(self, get_response: Callable[[HttpRequest], HttpResponse]) -> None:
        self.get_response = get_response

    def __call__(self, request: HttpRequest) -> HttpResponse:
        try:
            if language := getattr(request.user, "language", ""):
                translation.activate(language)
            if "\0" in request.path or "%00" in request.META.get("QUERY_STRING", ""):
                response = _refusal(request, 422, _("The address of the page has a NUL character."))
            else:
                response = self.get_response(request)
            if response.status_code == 405 and request.path.startswith("/api/"):
                allowed, response = (
                    response["Allow"],
                    _refusal(request, 405, _("This route does not take that method.")),
                )
                response["Allow"] = allowed
        except (OperationalError, InterfaceError) as error:
            response = self.process_exception(request, error) or HttpResponse(status=503)
        response["Content-Security-Policy"] = " ".join([_POLICY, *getattr(response, "image_origins", ())])
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        if isinstance(error, OperationalError | InterfaceError):
            return _refusal(request, 503, _("The database is not available. Try again in a moment."))
        return None
