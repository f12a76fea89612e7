"""The decorator that limits a page to a role, and helpers that describe a request."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.conf import settings
from django.contrib.auth.views import redirect_to_login
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponseBase

from tracking.administration.audit import Actor
from tracking.models import User


class Request(HttpRequest):
    """This is the type of a request that has passed `needs`, and so has a logged-in user."""

    user: User


View = Callable[..., HttpResponseBase]


def needs(role: str) -> Callable[[View], View]:
    """Returns a decorator that sends anonymous visitors to the login page, and refuses users without the role."""

    def guard(view: View) -> View:
        @wraps(view)
        def guarded(request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponseBase:
            if not isinstance(request.user, User):
                return redirect_to_login(request.get_full_path())
            if not request.user.can(role):
                raise PermissionDenied
            return view(request, *args, **kwargs)

        return guarded

    return guard


def site_url(request: HttpRequest) -> str:
    """Returns the base URL for links that are handed to others: the public URL if set, or else the request's host."""
    return settings.PUBLIC_URL if settings.IS_PUBLIC_URL_GIVEN else f"{request.scheme}://{request.get_host()}"


def actor(request: Request) -> Actor:
    """Returns who is acting, for the audit log.

    The pages call the API too, with a cookie, so only a request with an Authorization header counts as "api".
    """
    return Actor(request.user.username, "api" if "Authorization" in request.headers else "page")
