"""Watches a service's answers to a message, which Apprise reduces to yes or no.

Its plugins call `requests` and `smtplib` directly and offer no hook, so one method of each is wrapped. Outside
`answers` the wrappers do nothing.
"""

import smtplib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from typing import Any
from urllib.parse import urljoin, urlsplit

import requests
from requests.adapters import HTTPAdapter
from urllib3.exceptions import ProtocolError

from tracking import clock


@dataclass
class Answers:
    any_redirect: bool
    problem: str = ""  # where it says more than Apprise's error would
    missing: bool = False  # the message went out whole, and no answer came
    retry_after_s: float = 0

    def note_missing(self, error: Exception) -> None:
        self.missing, self.problem = True, f"No answer came, so it may or may not have arrived: {error}"


_watched: ContextVar[Answers | None] = ContextVar("watched", default=None)
_plain_send, _plain_data = HTTPAdapter.send, smtplib.SMTP.data


@contextmanager
def answers(*, any_redirect: bool) -> Iterator[Answers]:
    token = _watched.set(seen := Answers(any_redirect))
    try:
        yield seen
    finally:
        _watched.reset(token)


def _send(adapter: HTTPAdapter, request: requests.PreparedRequest, *args: Any, **options: Any) -> requests.Response:
    if (seen := _watched.get()) is None:
        return _plain_send(adapter, request, *args, **options)
    try:
        response = _plain_send(adapter, request, *args, **options)
    except requests.RequestException as error:
        hung_up = any(isinstance(cause, ProtocolError) for cause in error.args)
        if hung_up or isinstance(error, requests.ReadTimeout):
            seen.note_missing(error)
        raise
    if response.status_code >= 400:
        seen.retry_after_s = max(seen.retry_after_s, _seconds(response.headers.get("Retry-After", "")))
    if response.is_redirect and not seen.any_redirect:
        _check_redirect(request, response, seen)
    if response.ok:
        try:
            response.content  # noqa: B018  (reads the body)
        except requests.RequestException as error:
            seen.note_missing(error)
            raise
    return response


def _data(connection: smtplib.SMTP, message: Any) -> tuple[int, bytes]:
    try:
        return _plain_data(connection, message)
    except smtplib.SMTPServerDisconnected as error:  # a timeout too
        if seen := _watched.get():
            seen.note_missing(error)
        raise


def _check_redirect(request: requests.PreparedRequest, response: requests.Response, seen: Answers) -> None:
    """A login page answers 200 as well. Only the same request to the same path is safe, as in a move to HTTPS."""
    old, new = urlsplit(request.url or ""), urlsplit(urljoin(request.url or "", response.headers["Location"]))
    keeps_method = response.status_code in (307, 308) or request.method == "GET"
    if keeps_method and (old.path.rstrip("/"), old.query) == (new.path.rstrip("/"), new.query):
        return
    response.close()
    seen.problem = (
        f"The server redirects ({response.status_code}) to {new.scheme}://{new.hostname}{new.path}, and has not said "
        "that it took the message. If that is how it says so, add redirect=yes to the Apprise URL."
    )
    raise requests.RequestException(seen.problem)


def _seconds(retry_after: str) -> float:
    """It is a number of seconds, or a date."""
    with suppress(ValueError, OverflowError):
        date = parsedate_tz(retry_after)
        return max(0.0, mktime_tz(date) - clock.now() if date else float(retry_after))
    return 0


HTTPAdapter.send = _send  # type: ignore[method-assign, assignment]
smtplib.SMTP.data = _data  # type: ignore[method-assign, assignment]
