"""Apprise: checking a destination's URL, sending to it, and keeping its secrets out of sight."""

import logging
import re
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

MASK = "•••"
_CAUSES = ("Socket Exception", "Response Details")  # Apprise logs the underlying error only for debugging


class Message(NamedTuple):
    title: str
    body: str
    tone: str  # info, success, warning or failure


class Failure(NamedTuple):
    error: str
    partial: bool = False  # some of the URL's recipients did get it


def _service(url: str) -> Any:
    import apprise  # a hundred plugins, which most processes never need

    return apprise.Apprise.instantiate(url, asset=apprise.AppriseAsset(app_id="Morsefleet", app_desc="Morsefleet"))


def check(url: str) -> None:
    if MASK in url:
        raise ValidationError(_("Part of the URL is hidden, so type all of it again."))
    if url.lower().startswith("http") and not _service(url):
        raise ValidationError(_("For a webhook, write json:// in place of http://, or jsons:// in place of https://."))
    if not _service(url):
        raise ValidationError(
            _("Apprise does not accept this URL. It should look like mailto://…, json://… or tgram://…")
        )


def masked(url: str) -> str:
    """The service and, where it has one, its server. Any other part of some service's URL is a secret."""
    scheme = url.partition("://")[0]
    service = _service(url)
    # After an unescaped slash in a password, what Apprise takes for the server is part of that password.
    host = None if re.match(r"[^/]*//[^/?]*/[^?]*@", url) else getattr(service, "host", None)
    if (
        not host
        or not any("{host}" in template for template in service.templates)
        or host not in service.url(privacy=True)
    ):
        return f"{scheme}://{MASK}"
    return f"{scheme}://{host}{f':{service.port}' if service.port else ''}/{MASK}"


def _scrubbed(text: str, url: str) -> str:
    shown = set(re.split(r"[:/]", masked(url)))
    parts = {part for part in re.split(r"[:/@?&=,#]", url) if len(part) >= 4} - shown
    password = getattr(_service(url), "password", None)
    forms = {form for part in parts for form in (part, unquote(part), quote(unquote(part), safe=""))}
    for secret in sorted(forms | ({password} if password else set()), key=len, reverse=True):
        text = text.replace(secret, MASK)
    return text


def send(url: str, message: Message) -> Failure | None:
    """With no `timeout`, which would queue all destinations on Apprise's one pool; each service has its own."""
    import apprise

    if not (service := _service(url)):
        return Failure("Apprise does not accept this URL.")
    partial = False
    try:
        with apprise.Apprise(service).notify(
            body=message.body,
            title=message.title,
            notify_type=message.tone,
            body_format=apprise.NotifyFormat.TEXT,
            log_level=logging.DEBUG,
        ) as result:
            if result:
                return None
            partial = len(service) > 1 and any(
                e.level == "INFO" and e.message.startswith("Sent") for e in result.logs()
            )
            told = [
                e.message for e in result.logs() if e.level in ("WARNING", "ERROR") or e.message.startswith(_CAUSES)
            ]
            error = " ".join(dict.fromkeys(told)) or result.status.name
    except Exception as failure:  # a plugin's own fault is still a failed attempt, to be shown and retried
        error = repr(failure)
    return Failure(" ".join(_scrubbed(error, url).replace("\0", "").split())[:1000], partial)
