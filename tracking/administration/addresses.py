"""Parses a radio address that someone has typed, and explains the accepted forms."""

from django.utils.translation import gettext as _

from tracking.domain.address import parse_address
from tracking.domain.device_kinds import BY_NAME, TRACKERS


def read(text: str) -> int:
    """Returns the address as a number. Raises ValueError with a message in the active language."""
    try:
        return parse_address(text)
    except ValueError:
        kind = BY_NAME.get(text.partition(":")[0].strip().lower())
        if kind and kind.address_error:
            raise ValueError(_(kind.address_error) % {"value": text}) from None
        *others, last = (each.address_form for each in TRACKERS)
        problem = _(
            "“%(value)s” is not an address: expected eight hex digits, such as 690F8011, or %(others)s or %(last)s."
        )
        raise ValueError(problem % {"value": text, "others": ", ".join(others), "last": last}) from None


def help_text() -> str:
    """Returns the help under a vehicle's address. A kind with keys is paired, so its address is not typed."""
    typed = [kind for kind in TRACKERS if not kind.has_keys]
    *others, last = (_(kind.address_help) if kind.address_help else kind.address_form for kind in typed)
    return _(
        "A modem's, such as 690F8011; %(others)s; or %(last)s. Type another to swap it. "
        "For a phone, leave it empty, save, and pair the phone."
    ) % {"others": "; ".join(others), "last": last}
