"""Reads a house's address, and a place's other names, from OpenStreetMap's tags."""

import re
from collections.abc import Callable
from typing import NamedTuple

from tracking.places.finding import numbers
from tracking.places.finding.numbers import Series

Tag = Callable[[str], str | None]

_SERIES = {
    "addr:conscriptionnumber": Series.CONSCRIPTION,
    "addr:provisionalnumber": Series.PROVISIONAL,
    "addr:streetnumber": Series.ORIENTATION,
}
NUMBER_KEYS = ("addr:housenumber", *_SERIES)
_OTHER_NAME_KEYS = (
    *("alt_name", "old_name", "short_name", "official_name", "loc_name"),
    *(f"{key}:{language}" for key in ("name", "alt_name", "old_name") for language in ("cs", "de", "en", "sk", "pl")),
)


class Address(NamedTuple):
    street: str | None  # or the village of a house that has no street
    number: str | None
    town: str | None
    postcode: str | None
    village: str | None
    suburb: str | None
    marked_number: str | None  # the number with the marks of its series, if the tags tell more than `number` does


def _marked_number(number: str, tagged: dict[Series, str]) -> str | None:
    """Combines a house's number with the tags that give its numbers by series."""
    written = numbers.of_house(number)
    given = [(series, numbers.of_house(text)) for series, text in tagged.items()]
    parts = [own[0][0]._replace(series=series) for series, own in given if own]
    if not parts or len(written) > 1:
        return None
    known = {each[1:] for each in parts}
    parts += [each for own in written for each in own if each[1:] not in known]
    if len(parts) > 2 or (tuple(parts),) == written:
        return None
    return " ".join(f"{series} {digits}{letter}".strip() for series, digits, letter in parts)


def address(tag: Tag) -> Address | None:
    tagged = {series: text for key, series in _SERIES.items() if (text := tag(key))}
    halves = (f"ev.{text}" if series is Series.PROVISIONAL else text for series, text in tagged.items())
    if not (number := tag("addr:housenumber") or "/".join(halves)):
        return None
    village = tag("addr:place")
    return Address(
        street=tag("addr:street") or village,
        number=number,
        town=tag("addr:city"),
        postcode=re.sub(r"^[A-Z]{1,2}-|[\s-]", "", tag("addr:postcode") or ""),
        village=village,
        suburb=tag("addr:suburb") or tag("addr:hamlet"),
        marked_number=_marked_number(number, tagged) if tagged else None,
    )


def other_names(tag: Tag) -> list[str]:
    found = (" ".join(each.split()) for key in _OTHER_NAME_KEYS for each in (tag(key) or "").split(";"))
    return [each for each in dict.fromkeys(found) if each and each != tag("name")]
