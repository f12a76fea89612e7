"""The decoder for each kind of address. A link gives out addresses of its own kind alone, and so names its decoder."""

from collections.abc import Callable

from gateway.protocol import payload as morse
from gateway.protocol import phones, routers, teltonika, trackers
from tracking.domain.address import is_tracker, kind_of
from tracking.domain.report import Report

_TRACKERS: dict[str, Callable[[bytes], Report]] = {
    "phone": phones.decode,
    "teltonika": teltonika.decode,
    "nmea": routers.decode,
}
_TYPES = {"phone": "phone", "teltonika": "teltonika", "nmea": "router"}


def decode(address: int, payload: bytes) -> Report:
    """Raises Refused."""
    return _TRACKERS[kind_of(address)](trackers.body(payload)) if is_tracker(address) else morse.decode(payload)


def type_name(address: int, payload: bytes) -> str:
    """What Diagnostics counts it as."""
    if is_tracker(address):
        return _TYPES[kind_of(address)]
    return morse.TYPE_NAMES.get(payload[0], "other") if payload else "other"
