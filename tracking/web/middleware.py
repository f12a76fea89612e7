"""Middleware for every request: the user's language, the client's IP address, and the security headers."""

from collections.abc import AsyncIterator, Callable
from typing import Any

from django.conf import settings
from django.contrib.auth.views import redirect_to_login
from django.db import InterfaceError, OperationalError
from django.http import FileResponse, HttpRequest, HttpResponse, HttpResponseBase, QueryDict
from django.utils import translation
from django.utils.translation import gettext as _

from tracking.domain.senders import bare_address
from tracking.web import faults
from tracking.web.faults import refusal

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; font-src 'self'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors {framers}; img-src 'self' data:"
)


def client_address(request: HttpRequest) -> str:
    """Returns the client's IP address.

    Behind the site's own proxies, that is the address that the outermost proxy saw. Earlier entries in X-Forwarded-For
    come from the client, and cannot be trusted.
    """
    hops = [hop.strip() for hop in request.headers.get("X-Forwarded-For", "").split(",") if hop.strip()]
    if 0 < settings.PROXY_COUNT <= len(hops) and (address := bare_address(hops[-settings.PROXY_COUNT])):
        return address
    return str(request.META.get("REMOTE_ADDR", "")).partition("%")[0]


def any_host_for_monitors(get_response: Callable[[HttpRequest], HttpResponse]) -> Callable[[HttpRequest], HttpResponse]:
    """Exempts /healthz and /metrics from `ALLOWED_HOSTS`.

    Monitors ask by a container's name or by an IP address. This is safe because neither response uses the host.
    """

    def respond(request: HttpRequest) -> HttpResponse:
        if request.path in ("/healthz", "/metrics"):
            request.META["HTTP_HOST"] = "localhost"
        return get_response(request)

    return respond


def files_in_pieces(
    get_response: Callable[[HttpRequest], HttpResponseBase],
) -> Callable[[HttpRequest], HttpResponseBase]:
    """Streams static files in chunks. Under ASGI, Django would hold a whole file in memory for each slow client."""

    async def pieces(file: Any) -> AsyncIterator[bytes]:
        while piece := file.read(32_768):
            yield piece

    def respond(request: HttpRequest) -> HttpResponseBase:
        response = get_response(request)
        cleanup = getattr(request, "scope", {}).get("cleanup")
        if cleanup is not None and isinstance(response, FileResponse) and (file := response.file_to_stream):
            cleanup.callback(file.close)
            response.streaming_content = pieces(file)
        return response

    return respond


class SiteMiddleware:
    """Activates the user's language, refuses malformed requests, answers outages, and sets security headers."""

    def __init__(self, get_response: Callable[[HttpRequest], HttpResponse]) -> None:
        self.get_response = get_response

    def __call__(self, request: HttpRequest) -> HttpResponse:
        try:
            if language := getattr(request.user, "language", ""):
                translation.activate(language)
            if "\0" in request.path or "%00" in request.META.get("QUERY_STRING", ""):
                response = refusal(request, 422, _("The address of the page has a NUL character."))
            else:
                response = self._refuse_anonymous_form(request) or self.get_response(request)
            if response.status_code == 405 and request.path.startswith("/api/"):
                allowed = response["Allow"]
                response = refusal(request, 405, _("This route does not take that method."))
                response["Allow"] = allowed
        except (OperationalError, InterfaceError) as error:
            response = self.process_exception(request, error) or HttpResponse(status=503)
        policy = _POLICY.format(framers="*" if getattr(response, "may_be_framed", False) else "'none'")
        response["Content-Security-Policy"] = " ".join([policy, *getattr(response, "image_origins", ())])
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    @staticmethod
    def _refuse_anonymous_form(request: HttpRequest) -> HttpResponse | None:
        """Keeps an anonymous POST from being parsed as a form, on the paths that allow large bodies.

        The CSRF check would otherwise parse the body before any view has checked who sent it.
        """
        if request.method == "POST" and not request.user.is_authenticated:
            if request.path.startswith("/admin/"):
                return redirect_to_login(request.get_full_path())
            if request.path.startswith("/api/"):
                request.POST = QueryDict()  # The API reads only JSON.
        return None

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        return faults.answer(request, error)
