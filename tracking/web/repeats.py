"""Makes forms idempotent, so that a double click, a reload or the Back button does not carry one out twice.

Django masks the CSRF token afresh for each page that it renders, so the token tells one filling of a form from the
next. A second request with the same token and the same content is a repeat. The first request claims a `Submission` row
and stores its redirect there. A repeat waits for that redirect, and follows it.
"""

import time
from collections.abc import Callable
from typing import Any

from django.contrib import messages
from django.db import IntegrityError, transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils.crypto import salted_hmac
from django.utils.translation import gettext as _

from tracking.models import Submission

_WAIT_FOR_FIRST_S = 30
_SECRET_SHOWN = "secret:"  # prefixed to a stored location if the first response showed a secret


def shown_once(response: HttpResponse, then: str) -> HttpResponse:
    """Marks a response that shows a secret in place of redirecting. A repeat of the request is redirected to `then`."""
    response.then = then  # type: ignore[attr-defined]
    return response


class OnceMiddleware:
    def __init__(self, get_response: Callable[[HttpRequest], HttpResponse]) -> None:
        self.get_response = get_response

    def __call__(self, request: HttpRequest) -> HttpResponse:
        response = self.get_response(request)
        if digest := getattr(request, "submission", None):
            own = Submission.objects.filter(digest=digest)
            if then := getattr(response, "then", None):
                own.update(location=_SECRET_SHOWN + then)
            elif response.has_header("Location"):
                own.update(location=response["Location"])
            else:  # The form was refused or only previewed, so it may be sent again.
                own.delete()
        return response

    def process_view(self, request: HttpRequest, *_view: Any) -> HttpResponse | None:
        """Claims the submission, or answers a repeat. As a view hook, it runs after the CSRF check."""
        is_page = request.method == "POST" and not request.path.startswith("/api/")
        if not (is_page and request.user.is_authenticated and "csrfmiddlewaretoken" in request.POST):
            return None
        digest = _digest(request)
        deadline = time.monotonic() + _WAIT_FOR_FIRST_S
        while not _claim(digest):
            location = Submission.objects.filter(digest=digest).values_list("location", flat=True).first() or ""
            if location or time.monotonic() > deadline:
                return _answer_repeat(request, location or request.get_full_path())
            time.sleep(0.1)
        request.submission = digest  # type: ignore[attr-defined]
        return None


def _digest(request: HttpRequest) -> str:
    files = [(name, file.name, file.size) for name in request.FILES for file in request.FILES.getlist(name)]
    content = repr((request.user.pk, request.get_full_path(), sorted(request.POST.lists()), files))
    # The hash is keyed because the content may include a password.
    return salted_hmac("submission", content.encode(errors="replace"), algorithm="sha256").hexdigest()


def _claim(digest: str) -> bool:
    try:
        with transaction.atomic():
            Submission.objects.create(digest=digest)
    except IntegrityError:
        return False
    return True


def _answer_repeat(request: HttpRequest, location: str) -> HttpResponse:
    if location.startswith(_SECRET_SHOWN):
        messages.info(
            request, _("This had been sent already, and nothing has changed. Its secret cannot be shown again.")
        )
    else:
        messages.info(request, _("This had been sent already, and was not done twice."))
    return redirect(location.removeprefix(_SECRET_SHOWN))
