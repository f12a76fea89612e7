"""Validates a feed's URL, and masks its secrets."""

from urllib.parse import unquote, urlsplit

from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.alerts.transport.urls import MASK
from tracking.models.feed import KINDS


def masked(url: str) -> str:
    """Returns the URL with only its scheme and server showing."""
    parts = urlsplit(url)
    has_more = "@" in parts.netloc or parts.path.strip("/") or parts.query
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{f'/{MASK}' if has_more else ''}"


def to_store(typed: str, stored: str = "") -> str:
    """Validates a URL that an admin typed, and returns it. The masked form of `stored` means "unchanged"."""
    if stored and typed == masked(stored):
        return stored
    if MASK in typed:
        raise ValidationError(_("Part of the URL is hidden, so type all of it again."))
    try:
        parts = urlsplit(typed)
        is_whole = typed.lower().startswith(f"{parts.scheme}://") and parts.hostname and parts.port != 0
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise ValidationError(
            _("Its server or port is malformed. In a password, write / as %2F and # as %23.")
        ) from None
    if parts.scheme not in KINDS or not is_whole or len(typed.split()) > 1:
        raise ValidationError(
            _("It must start with http://, osmand+http:// or mqtt://, or those with an s, and a server's name.")
        )
    if KINDS[parts.scheme] == "mqtt" and ({"+", "#", "\0"} & set(unquote(parts.path)) or "#" in typed or parts.query):
        raise ValidationError(_("The topic may not have +, # or ? in it."))
    return typed
