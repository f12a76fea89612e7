"""Turns a destination's Apprise URL into a service, validates the URL, and masks its secrets."""

import re
from functools import lru_cache
from typing import Any
from urllib.parse import quote, unquote

from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.alerts.transport import apprise_internals, plain
from tracking.alerts.transport.apprise_internals import is_mail

MASK = "•••"
# Apprise's own read timeout is 4 s. An SMS gateway that answers only after sending would get every message again.
ANSWER_S = 30
CONNECT_S = 10


def service(url: str) -> Any:
    """Returns Apprise's service for a URL, set up for the outbox, or None if Apprise does not accept the URL."""
    import apprise  # It is slow to load, and most processes never need it.

    found = apprise.Apprise.instantiate(url, asset=apprise.AppriseAsset(app_id="Morsefleet", app_desc="Morsefleet"))
    if found is None:
        return None
    found.retry = 0  # The outbox does the retrying.
    found.optional = False  # Apprise reports an optional service's failure as a success.
    if not _option(url, "rto"):
        found.socket_read_timeout = max(found.socket_read_timeout, ANSWER_S)
    if not _option(url, "cto"):
        # The mail plugin uses its connect timeout for reading as well.
        found.socket_connect_timeout = found.socket_read_timeout if is_mail(found) else CONNECT_S
    if typed := plain.read(url):
        apprise_internals.keep_as_typed(found, *typed)
    apprise_internals.separate_copies(found)
    return found


def _option(url: str, name: str) -> str:
    """Returns the value of one of the URL's query options, in lower case."""
    match = re.search(rf"[?&;]{name}=([^&;]*)", url, re.IGNORECASE)
    return match[1].lower() if match else ""


def allows_redirects(url: str) -> bool:
    return _option(url, "redirect") in ("yes", "true", "on", "1")


def is_sms(found: Any) -> bool:
    """Returns whether a service sends SMS: it has no title, and either a short body or phone numbers as targets."""
    to_phones = any("phone" in name for name in found.template_tokens)
    return bool(found.title_maxlen <= 0 and (found.body_maxlen <= 160 or to_phones))


@lru_cache(256)
def seconds_between_messages(url: str) -> float:
    """Returns the service's rate limit.

    In spite of its name, Apprise's `request_rate_per_sec` is the seconds between two requests.
    """
    found = service(url)
    requests = 1 if not found or is_mail(found) else len(found)  # One connection carries all of a message's mails.
    return float(found.request_rate_per_sec * requests) if found else 0


def to_store(typed: str, stored: str = "") -> str:
    """Validates a URL that an admin typed, and returns it. The masked form of `stored` means "unchanged"."""
    if stored and typed == masked(stored):
        return stored
    _check(typed)
    return typed


def _check(url: str) -> None:
    if MASK in url:
        raise ValidationError(_("Part of the URL is hidden, so type all of it again."))
    if url.lower().startswith("http") and not service(url):
        raise ValidationError(_("For a webhook, write json:// in place of http://, or jsons:// in place of https://."))
    if not service(url):
        raise ValidationError(
            _("Apprise does not accept this URL. It should look like mailto://…, json://… or tgram://…")
        )


def masked(url: str) -> str:
    """Returns the URL with only its scheme and server showing. Any other part is a secret for some service."""
    scheme = url.partition("://")[0]
    found = service(url)
    # After an unescaped slash in a password, what Apprise takes for the server is part of that password.
    host = None if re.match(r"[^/]*//[^/?]*/[^?]*@", url) else getattr(found, "host", None)
    if not host or not any("{host}" in template for template in found.templates) or host not in found.url(privacy=True):
        return f"{scheme}://{MASK}"
    return f"{scheme}://{host}{f':{found.port}' if found.port else ''}/{MASK}"


def scrubbed(text: str, url: str) -> str:
    """Returns `text` with every secret part of `url` masked."""
    shown = set(re.split(r"[:/]", masked(url)))
    found = service(url)
    for address in apprise_internals.mail_recipients(found):  # The log must say whose address was refused.
        shown |= {address, *address.split("@"), quote(address, safe="")}
    parts = {part for part in re.split(r"[:/@?&=,#]", url) if len(part) >= 4} - shown
    password = getattr(found, "password", None)
    forms = {form for part in parts for form in (part, unquote(part), quote(unquote(part), safe=""))}
    for secret in sorted(forms | ({password} if password else set()), key=len, reverse=True):
        text = text.replace(secret, MASK)
    return text
