"""Names the events that a Teltonika unit can send with panic priority, by their ids in the FMB family."""

from django.utils.translation import gettext_lazy as _

EVENTS = {
    1: _("input 1"),
    2: _("input 2"),
    3: _("input 3"),
    4: _("input 4"),
    66: _("supply voltage"),
    67: _("battery voltage"),
    78: _("driver's key"),
    175: _("geofence"),
    236: _("alarm"),
    239: _("ignition"),
    240: _("movement"),
    246: _("towing"),
    247: _("crash"),
    249: _("jamming"),
    250: _("trip"),
    251: _("idling"),
    252: _("unplugging"),
    253: _("harsh driving"),
    255: _("overspeed"),
}


def usual_non_calls() -> list[int]:
    """Returns the events that are no call for help by default: all but the inputs, the alarm and a crash.

    An event that is not in `EVENTS` may be a button, so it counts as a call.
    """
    return [number for number in EVENTS if number not in (1, 2, 3, 4, 236, 247)]
