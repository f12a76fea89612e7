"""Chooses a payload's decoder by the kind of its sender's address. A link gives out addresses of its own kind only."""

from collections.abc import Callable
from functools import cache
from pkgutil import resolve_name

from gateway.protocol import payload as morse
from gateway.protocol import trackers
from tracking.domain.address import is_tracker, kind_of
from tracking.domain.device_kinds import BY_NAME
from tracking.domain.report import Report


@cache
def _decoder(kind: str) -> Callable[[bytes], Report]:
    decoder: Callable[[bytes], Report] = resolve_name(BY_NAME[kind].decoder)
    return decoder


def decode(address: int, payload: bytes) -> Report:
    """Decodes a payload as the spool holds it. Raises Refused if the payload is malformed."""
    return _decoder(kind_of(address))(trackers.body(payload)) if is_tracker(address) else morse.decode(payload)


def type_name(address: int, payload: bytes) -> str:
    """Returns the type under which Diagnostics counts the payload."""
    if is_tracker(address):
        kind = BY_NAME[kind_of(address)]
        return kind.datagram_type or kind.name
    return morse.TYPE_NAMES.get(payload[0], "other") if payload else "other"
