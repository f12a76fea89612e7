"""Learns why an attempt to send failed, which Apprise reduces to yes or no.

An `Attempt` has two sources. A `requests` response hook shows it each HTTP status, Retry-After header and redirect.
Apprise's log callback shows it each exception, because a plugin logs while it is still handling the exception.
"""

import smtplib
import sys
import traceback
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from typing import Any
from urllib.parse import urljoin, urlsplit

import requests
from django.utils.html import strip_tags
from urllib3.exceptions import DecodeError, ProtocolError, ReadTimeoutError

from tracking import clock
from tracking.domain import failures

_QUOTED_BYTES = 2000  # of the body of an HTTP error, which often says what the service objects to


class _UnsafeRedirect(requests.RequestException):
    """Stops `requests` from following a redirect. Apprise's plugins treat it as any failed request."""


class Attempt:
    """Gathers what goes wrong during one attempt to send one message."""

    def __init__(self, mask: failures.Mask, *, any_redirect: bool) -> None:
        self.problems: list[str] = []  # plain sentences, with their secrets masked
        self.unanswered = False  # the whole message went out and no answer came, so it may have arrived
        self.retry_after_s = 0.0
        self.mask = mask
        self.any_redirect = any_redirect
        self._callers_error = sys.exception()  # one that the caller is handling is not this attempt's

    def note_error(self, error: BaseException, *, unanswered: bool = False) -> None:
        self.unanswered |= unanswered
        doubt = " The message may or may not have arrived." if unanswered else ""
        self.problems.append(failures.explain(error, self.mask) + doubt)

    def on_log(self, _entry: Any, _service: Any) -> None:
        """Notes the network error that a plugin is handling as it logs. This is Apprise's `log_callback`."""
        error = sys.exception()
        # The errors of both requests and smtplib are OSErrors.
        if isinstance(error, OSError) and error is not self._callers_error and not isinstance(error, _UnsafeRedirect):
            self.note_error(error, unanswered=_came_after_sending(error))

    def on_response(self, response: requests.Response, **_options: Any) -> None:
        """Notes an HTTP error, and stops an unsafe redirect. This is a `requests` response hook."""
        if response.is_redirect and not self.any_redirect:
            self._check_redirect(response)
        elif not response.ok:
            self.retry_after_s = max(self.retry_after_s, _retry_after_s(response))
            self.problems.append(failures.explain_status(response.status_code))
            with suppress(requests.RequestException):
                body = self.mask(response.content[:_QUOTED_BYTES].decode(errors="replace"))
                if said := strip_tags(body).strip():
                    self.problems.append(f"It said: {said}")

    def _check_redirect(self, response: requests.Response) -> None:
        """Allows only the same request to the same path, as in a move to HTTPS. A login page answers 200 as well."""
        old = urlsplit(response.url)
        new = urlsplit(urljoin(response.url, response.headers["Location"]))
        keeps_method = response.status_code in (307, 308) or response.request.method == "GET"
        keeps_path = old.path.rstrip("/") == new.path.rstrip("/") and old.query == new.query
        if keeps_method and keeps_path:
            return
        response.close()
        target = self.mask(f"{new.scheme}://{new.hostname}{new.path}")
        self.problems.append(
            f"The server redirects ({response.status_code}) to {target}, and has not said that it took the message. "
            "If that is how it says so, add redirect=yes to the Apprise URL."
        )
        raise _UnsafeRedirect


def _came_after_sending(error: OSError) -> bool:
    """Returns whether the connection was lost, or timed out, when the server may already have had the message."""
    if isinstance(error, smtplib.SMTPServerDisconnected):  # smtplib raises this for a timeout too
        return any(frame.f_code is smtplib.SMTP.data.__code__ for frame, _ in traceback.walk_tb(error.__traceback__))
    return any(isinstance(cause, ProtocolError | ReadTimeoutError | DecodeError) for cause in error.args)


def _retry_after_s(response: requests.Response) -> float:
    """Returns the wait that Retry-After asks for. A date there is by the server's clock, as the Date header is."""
    value = response.headers.get("Retry-After", "")
    with suppress(ValueError, OverflowError):
        if not (until := parsedate_tz(value)):
            return max(0.0, float(value))
        answered = parsedate_tz(response.headers.get("Date", ""))
        return max(0.0, mktime_tz(until) - (mktime_tz(answered) if answered else clock.now()))
    return 0
