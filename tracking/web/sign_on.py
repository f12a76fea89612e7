"""The two views of a login by OpenID Connect: the redirect to the provider, and the provider's callback."""

from django.conf import settings
from django.contrib import auth, messages
from django.core.exceptions import ValidationError
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils.crypto import constant_time_compare
from django.utils.http import url_has_allowed_host_and_scheme
from django.utils.translation import gettext as _

from tracking.administration.signon import accounts, backend
from tracking.web.account import keep_wall_logged_in
from tracking.web.guards import site_url

_SESSION_KEY = "oidc"


def _refused(request: HttpRequest, error: ValidationError) -> HttpResponse:
    messages.error(request, " ".join(error.messages))
    return redirect("login")


def begin(request: HttpRequest) -> HttpResponse:
    if not settings.SSO.oidc_issuer:
        raise Http404
    from tracking.administration.signon import oidc  # This import needs the optional `sso` extra.

    try:
        url, attempt = oidc.begin(f"{site_url(request)}/login/oidc/done")
    except accounts.Unreachable as error:
        return _refused(request, backend.unreachable("OIDC", error))
    next_url = request.GET.get("next", "")[:2000]
    is_own = next_url.startswith("/") and url_has_allowed_host_and_scheme(next_url, None)
    request.session[_SESSION_KEY] = [attempt, next_url if is_own else "/"]
    return redirect(url)


def finish(request: HttpRequest) -> HttpResponse:
    if not settings.SSO.oidc_issuer:
        raise Http404
    from tracking.administration.signon import oidc

    kept, next_url = request.session.pop(_SESSION_KEY, (None, "/"))
    attempt = oidc.Attempt(*kept) if kept else None
    if not (attempt and constant_time_compare(attempt.state, request.GET.get("state", ""))):
        return _refused(request, ValidationError(_("That sign-in did not begin in this browser. Try again.")))
    if "code" not in request.GET:
        words = {"error": request.GET.get("error", "")[:60]}
        return _refused(request, ValidationError(_("The provider has not signed you in: %(error)s") % words))
    try:
        user = accounts.admit(oidc.finish(attempt, request.GET["code"]))
    except accounts.Unreachable as error:
        return _refused(request, backend.unreachable("OIDC", error))
    except ValidationError as error:
        return _refused(request, error)
    auth.login(request, user, backend.PATH)
    keep_wall_logged_in(request, user)
    return redirect(next_url)
