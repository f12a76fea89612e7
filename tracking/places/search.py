"""Finds a zone, town, street or address as people type it: without accents, in any order, or half finished."""

import re
import sqlite3
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from tracking.places import naming
from tracking.places.loaded import Map
from tracking.places.words import words

_MOST_WORDS = 14
_CANDIDATES = 400  # the rows that one query reads for ranking
_POSTCODE = re.compile(r"\b(\d{3}) (\d{2})\b(?= [^\W\d])")  # a Czech postcode, before its town
_OWN_DIRECTIONS = re.compile(r"\d+ km \S+ (of|od obce) ")  # from a label that is pasted back, as "2 km east of"
# These words are dropped if nothing matches with them: "street", "number", "road", road classes and the country.
_FILLERS = {"ul", "ulice", "c", "p", "cp", "ev", "cislo", "no", "nr", "silnice", "road", "i", "ii", "iii"}
_FILLERS |= {"ceska", "republika", "cesko", "cr", "cz", "czechia", "czech", "republic"}
_ANGLE = r"(-?\d{1,3}(?:[.,]\d+)?)\s*°?\s*(?:(\d{1,2}(?:[.,]\d+)?)\s*['′]\s*(?:(\d{1,2}(?:[.,]\d+)?)\s*(?:\"|″|''))?)?"
_POSITION = re.compile(rf"\s*([NS]?)\s*{_ANGLE}\s*([NS]?)[,;\s]+([EW]?)\s*{_ANGLE}\s*([EW]?)\s*", re.IGNORECASE)
# Entries are numbered from the largest town down to the addresses, so the first rows are the likeliest.
_QUERY = """
    SELECT e.id, street, number, town, road_number, lat, lon FROM search JOIN entries e ON e.id = search.rowid
    WHERE search MATCH ? ORDER BY search.rowid LIMIT ?"""


class Found(NamedTuple):
    label: str
    lat: float
    lon: float
    exact: bool = True  # False if a typed word is not in the label


Ranked = tuple[tuple[int, ...], Found]


def _rank(typed: Sequence[str], name: str, number: str = "", town: str = "") -> tuple[int, int, int, int]:
    """Returns a sort key, lowest first.

    It puts last a house whose number was not typed, then a name with words that were not typed, and then a name whose
    words were only half typed.
    """
    own = words(f"{name} {number}")
    unfinished = [word for word in typed if word not in {*own, *words(town)}]
    untyped = [word for word in own if not any(word.startswith(each) for each in typed)]
    is_another_house = bool(number) and not any(word in typed for word in words(number) if word.isdecimal())
    return is_another_house, bool(untyped), len(unfinished), len(untyped)


def _entries(database: sqlite3.Connection, typed: Sequence[str], *, exact: bool = True) -> list[Ranked]:
    """Returns the index's entries that match every typed word. `exact` is False if a typed word has been dropped."""
    whole = [f'"{word}"' for word in typed]
    begun = [f'"{word}"*' for word in typed]
    numbers_whole = [each[not word.isdecimal()] for word, *each in zip(typed, whole, begun, strict=True)]
    rows: dict[int, tuple[Any, ...]] = {}
    for query in {" ".join(each) for each in (whole, numbers_whole, begun)} if typed else ():
        rows |= {row[0]: row[1:] for row in database.execute(_QUERY, [query, _CANDIDATES])}
    found: list[Ranked] = []
    for order, (street, number, town, road_number, lat, lon) in rows.items():
        name = street or road_number or town or ""
        # With a word dropped, the rest may be only a number and a town, which is a house in any street.
        if exact or any(
            word.startswith(each) if each.isalpha() else word == each for word in words(name) for each in typed
        ):
            label = naming.address_label(naming.road_label(street, road_number), number, town)
            found.append(((*_rank(typed, name, number or "", town or ""), order), Found(label, lat, lon, exact)))
    return found


def _on_the_map(database: sqlite3.Connection, typed: list[str]) -> list[Ranked]:
    """Searches for the words as typed, then without fillers and postcode, and then with one word left out."""
    plain = [word for word in typed if word not in _FILLERS]
    no_postcode = [word for word in plain if not (word.isdecimal() and len(word) in (4, 5))]
    found: list[Ranked] = []
    for attempt in dict.fromkeys(map(tuple, (typed, plain, no_postcode))):
        found += _entries(database, attempt)
        if any(not is_another_house for (is_another_house, *_), _found in found):
            return found
    # The street of a house that the map lacks comes before the houses whose numbers only begin alike.
    for index in sorted(range(len(no_postcode)), key=lambda n: (not no_postcode[n].isdecimal(), -n)):
        if more := _entries(database, no_postcode[:index] + no_postcode[index + 1 :], exact=False):
            return found + more
    return found


def _position(text: str) -> tuple[float, float] | None:
    """Parses typed coordinates: degrees, with optional minutes, seconds and N, S, E or W."""
    if not (match := _POSITION.fullmatch(text)) or not re.search(r"\d[.,]\d|°", text):
        return None
    angles = []
    for before, *parts, after in (match.groups()[:5], match.groups()[5:]):
        degrees, minutes, seconds = (abs(float((part or "0").replace(",", "."))) for part in parts)
        is_negative = parts[0].startswith("-") or (before + after).upper() in ("S", "W")
        angles.append(round((degrees + minutes / 60 + seconds / 3600) * (-1 if is_negative else 1), 6))
    return angles[0], angles[1]


def _zones(typed: Sequence[str]) -> Iterator[Ranked]:
    zones = naming.zones()
    for (name, _is_large), polygon in zip(zones.named, zones.polygons, strict=True):
        own = words(name)
        if all(any(word.startswith(each) for word in own) for each in typed):
            middle = polygon.representative_point()
            yield (*_rank(typed, name), 0), Found(name, round(middle.y, 6), round(middle.x, 6))


def search(imported: Map | None, text: str, most: int) -> list[Found]:
    """Returns up to `most` matches, the best first."""
    if position := _position(text):
        lat, lon = position
        return [Found(f"{lat:.5f}, {lon:.5f}", lat, lon)] if abs(lat) <= 90 and abs(lon) <= 180 else []
    text = _OWN_DIRECTIONS.sub("", _POSTCODE.sub(r"\1\2", text))
    if not (typed := list(dict.fromkeys(words(text)))[:_MOST_WORDS]):
        return []
    found = list(_zones(typed))
    if imported:
        with imported.database() as database:
            found += _on_the_map(database, typed)
    by_label: dict[tuple[str, float, float], Found] = {}
    for _order, each in sorted(found, key=lambda each: (each[0][0], not each[1].exact, each)):
        # A house and the shop in it are one address.
        by_label.setdefault((each.label, round(each.lat, 2), round(each.lon, 2)), each)
    return list(by_label.values())[:most]
