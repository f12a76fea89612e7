"""Who may open a page."""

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
    """One that has passed a guard."""

    user: User


View = Callable[..., HttpResponseBase]


def needs(role: str) -> Callable[[View], View]:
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
    """For links that are handed to others. A site with no public URL is known by whatever name it was asked by."""
    return settings.PUBLIC_URL if settings.IS_PUBLIC_URL_GIVEN else f"{request.scheme}://{request.get_host()}"


def actor(request: Request) -> Actor:
    """The product's own pages call the API too, with their cookie."""
    return Actor(request.user.username, "api" if "Authorization" in request.headers else "page")
