"""An address as someone has typed it."""

from django.utils.translation import gettext as _

from tracking.domain.address import parse_address


def read(text: str) -> int:
    """Raises ValueError, in the active language."""
    try:
        return parse_address(text)
    except ValueError:
        problem = {
            "teltonika": _("“%(value)s” is not an address: after teltonika: come the 15 digits of the IMEI."),
            "phone": _("“%(value)s” is not an address: after phone: comes the phone's id, of up to 64 characters."),
            "nmea": _(
                "“%(value)s” is not an address: after nmea: comes the router's IP address or id, with no spaces."
            ),
        }.get(text.partition(":")[0].strip().lower()) or _(
            "“%(value)s” is not an address: expected eight hex digits, such as 690F8011, "
            "or phone:ID, teltonika:IMEI or nmea:ID."
        )
        raise ValueError(problem % {"value": text}) from None
