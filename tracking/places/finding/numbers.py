"""Reads house numbers, and compares a typed number with a house's.

A Czech house has a conscription number ("č. p."), which is unique in its village, or else a provisional one ("ev.")
from a series of its own. In a street it often has an orientation number too, which is written after a slash.
"""

import re
from enum import IntEnum, StrEnum
from functools import lru_cache
from typing import NamedTuple

from tracking.places.words import plain


class Series(StrEnum):
    """Each value is a mark that `PART` reads."""

    UNKNOWN = ""
    CONSCRIPTION = "cp"
    PROVISIONAL = "ev"
    ORIENTATION = "co"


class Part(NamedTuple):
    series: Series
    digits: str
    letter: str = ""


Number = tuple[Part, ...]


class Likeness(IntEnum):
    """Says how a house's number answers to the typed one. The lowest is the best."""

    SAME = 0
    SECOND_CHOICE = 1  # It is the conscription number, typed with a street, where an orientation number is usual.
    CLOSE = 2  # The letter or one half differs.
    NO_HOUSE = 3  # The place is the street or the village itself.
    REMOTE = 4  # It has the same digits in another order or series, or it only begins alike.


_NUMBER = r"(?:cislo|cis|c)\W{0,2}"
# This matches a number in plain text, with the mark of its series and with a letter that is joined to it.
PART = re.compile(
    rf"""(?:(?<![^\W\d])(?:
        (?P<cp>{_NUMBER}p|(?:{_NUMBER})?pop(?:isne)?)
        |(?P<ev>(?:{_NUMBER})?ev(?:id(?:encni)?)?(?:\W{{0,2}}(?:cislo|c))?|{_NUMBER}e|e(?:\W{{0,2}}c)?)
        |(?P<co>{_NUMBER}or?|(?:{_NUMBER})?orientacni)
        |(?P<any>cislo|cis|c|(?:haus\W?|h)?(?:nr|nummer)|no)
    )[.:\s]*)?
    (?P<digits>\d+)(?:/?(?P<letter>[a-z])(?![^\W\d]|\.\s?[a-z]\.))?""",
    re.VERBOSE,
)
_RANGE = re.compile(r"(\d{1,5})\s*[-–]\s*(\d{1,5})")
_LONGEST_RANGE = 20


def part(match: re.Match[str]) -> Part:
    """Returns the part that `PART` has matched."""
    series = next((each for each in Series if each and match[each.value]), Series.UNKNOWN)
    return Part(series, match["digits"].lstrip("0") or "0", match["letter"] or "")


def in_series(parts: Number) -> Number:
    """Gives each half of a pair the series that its order implies, unless it is marked."""
    if len(parts) != 2:
        return parts
    first, second = parts
    if not first.series:
        is_reversed = second.series in (Series.CONSCRIPTION, Series.PROVISIONAL)
        first = first._replace(series=Series.ORIENTATION if is_reversed else Series.CONSCRIPTION)
    if not second.series:
        is_reversed = first.series == Series.ORIENTATION
        second = second._replace(series=Series.CONSCRIPTION if is_reversed else Series.ORIENTATION)
    return first, second


@lru_cache(20_000)
def of_house(text: str) -> tuple[Number, ...]:
    """Returns each number that a house has on the map. Most have one, but "9, 9a" and "9-13" are several."""
    found: list[Number] = []
    for each in re.split("[,;+]", re.sub(r"(?<=\d) (?=[a-z]\b(?!\.))", "", plain(text))):
        parts = tuple(map(part, PART.finditer(each)))
        if "?/" in each:  # The conscription number is not known.
            parts = tuple(own._replace(series=Series.ORIENTATION) for own in parts)
        found += filter(None, [in_series(parts)])
        if ends := _RANGE.fullmatch(each.strip()):
            first, last = map(int, ends.groups())
            if 0 < last - first <= _LONGEST_RANGE:
                step = 1 if (last - first) % 2 else 2
                found[-1:] = [(Part(Series.UNKNOWN, str(n)),) for n in range(first, last + 1, step)]
                found.append(in_series(parts))
    return tuple(found)


def _may_be_in(own: Part, series: Series) -> bool:
    return own.series == series or (not own.series and series != Series.PROVISIONAL)


def compare(typed: Number, own: Number, usual: Series) -> Likeness | None:
    """Returns None if the numbers are unlike. A typed number with no mark is of the `usual` series."""
    wanted = [each._replace(series=each.series or usual) for each in typed]
    if len(typed) > 2 or len(own) > 2:
        if [each[1:] for each in typed] == [each[1:] for each in own]:
            return Likeness.SAME
    elif all(any(each[1:] == its[1:] and _may_be_in(its, each.series) for its in own) for each in wanted):
        return Likeness.SAME if len(typed) <= len(own) else Likeness.CLOSE
    elif len(typed) == 1 and not typed[0].series and typed[0]._replace(series=Series.CONSCRIPTION) in own:
        return Likeness.SECOND_CHOICE
    if any(each.digits == its.digits and _may_be_in(its, each.series) for each in wanted for its in own):
        return Likeness.CLOSE
    return Likeness.REMOTE if any(its.digits.startswith(each.digits) for each in typed for its in own) else None
