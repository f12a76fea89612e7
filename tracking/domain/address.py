"""Parses and formats device addresses.

A MORSE radio's address is 32 bits, written as eight hex digits. Any other address is a kind and an id, such as
`phone:anna`. History and states are keyed by numbers, so such a text is given a number: the kind's number, followed by
50 bits of the text's hash. That is small enough for a float to hold exactly. `models.labels` stores the text of each
number.
"""

import re
import unicodedata
from functools import lru_cache
from hashlib import blake2b

from tracking.domain.device_kinds import BY_NAME, TRACKERS, indexed
from tracking.domain.device_kinds import LONGEST_ID as LONGEST_ID

# The kinds of address by their stored numbers. "driver" is for drivers' keys.
KINDS = indexed({0: "radio", 4: "driver"} | {kind.number: kind.name for kind in TRACKERS})
TRACKER_KINDS = tuple(BY_NAME)
_HASH_BITS = 50
FIRST_TRACKER = 1 << _HASH_BITS  # every radio's address is lower

_WRITTEN = re.compile(r"(?=0x|.*h|.{8})(?:0x)?([0-9a-f]{1,8})h?", re.IGNORECASE | re.ASCII)


class Named(int):
    """An address that also carries the text from which it was hashed."""

    text: str


def kind_of(address: int) -> str:
    return KINDS[address >> _HASH_BITS]


def is_tracker(address: int) -> bool:
    return address >= FIRST_TRACKER


def range_of(kind: str) -> tuple[int, int]:
    """Returns the lowest and the highest address of the kind."""
    first = KINDS.index(kind) << _HASH_BITS
    return first, first + FIRST_TRACKER - 1


def number_of(kind: str, text: str) -> Named:
    digest = int.from_bytes(blake2b(text.encode(), digest_size=8).digest())
    number = Named(range_of(kind)[0] + digest % FIRST_TRACKER)
    number.text = text
    return number


def tidy_id(text: str) -> str | None:
    """Returns the id with its spaces and accents normalised, or None if it is empty, too long or not printable."""
    text = " ".join(unicodedata.normalize("NFC", text).split())
    return text if 0 < len(text) <= LONGEST_ID and text.isprintable() else None


@lru_cache(20_000)
def tracker_address(kind: str, identity: str) -> Named:
    """Returns a tracker's address. Raises ValueError if no device of the kind can have that id."""
    tracker = BY_NAME.get(kind, BY_NAME["phone"])  # a driver's key is free text, as a phone's id is
    tidied = tidy_id(identity)
    if tidied is None or not re.fullmatch(tracker.id_pattern, tidied):
        raise ValueError(f"{identity[:80]!r} {tracker.id_error}")
    return number_of(kind, f"{kind}:{tracker.normalise_id(tidied)}")


def parse_address(text: str) -> int:
    """Parses `690F8011`, `690f8011h`, `0x690F8011`, `690F 8011` or `KIND:ID`, and raises ValueError otherwise.

    Leading zeros may be left out only with `0x` or `h`, because seven bare digits are more likely a typing error.
    """
    kind, colon, identity = text.partition(":")
    if colon and (kind := kind.strip().lower()) in TRACKER_KINDS:
        return tracker_address(kind, identity)
    match = _WRITTEN.fullmatch("".join(text.split()))
    if not match:
        *others, last = (tracker.address_form for tracker in TRACKERS)
        forms = f"eight hex digits, such as 690F8011, or {', '.join(others)} or {last}"
        raise ValueError(f"{text!r} is not a radio address: expected {forms}")
    return int(match[1], 16)


def format_address(address: int) -> str:
    """Returns the address as text. A tracker's address from the database has no text: use `models.labels.written`."""
    if isinstance(address, Named):
        return address.text
    return f"{kind_of(address)}:#{address:X}" if is_tracker(address) else f"{address:08X}"
