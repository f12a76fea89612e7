"""Writes the entries and the full-text index that `finding.entries` reads, and keeps places' other names until then."""

import sqlite3
from collections.abc import Iterable

from tracking.places.finding import numbers
from tracking.places.finding.entries import EDITION, NAMES_APART, Entry
from tracking.places.words import words

SCHEMA = f"""
    PRAGMA user_version={EDITION};
    CREATE TABLE entries (id INTEGER PRIMARY KEY, {", ".join(Entry._fields[1:])});
    CREATE VIRTUAL TABLE search USING fts5(words, content='', detail=none, tokenize=ascii, prefix='1 2 3');
"""
_IN_THE_STREET_DEGREES = 0.005
_IN_THE_TOWN_DEGREES = 0.2


class OtherNames:
    """Holds the old, short and foreign names of streets or towns. Namesakes elsewhere do not share them."""

    def __init__(self) -> None:
        self._named: dict[str, list[tuple[float, float, str | None, list[str]]]] = {}

    def add(self, name: str, others: list[str], lat: float, lon: float, town: str | None = None) -> None:
        self._named.setdefault(name, []).append((lat, lon, town, others))

    def of_street(self, entry: Entry) -> str | None:
        found = {
            other
            for lat, lon, town, others in self._named.get(entry.street or "", ())
            if _apart(entry, lat, lon) < (_IN_THE_TOWN_DEGREES if town == entry.town else _IN_THE_STREET_DEGREES)
            for other in others
        }
        return NAMES_APART.join(sorted(found)) or None

    def of_town(self, name: str | None, entry: Entry) -> str | None:
        """Returns the other names of the nearest town that is called so."""
        namesakes = self._named.get(name or "", ())
        if not any(others for *_place, others in namesakes):
            return None
        lat, lon, _town, others = min(namesakes, key=lambda each: _apart(entry, *each[:2]))
        return NAMES_APART.join(others) or None if _apart(entry, lat, lon) < _IN_THE_TOWN_DEGREES else None


def _apart(entry: Entry, lat: float, lon: float) -> float:
    return max(abs(entry.lat - lat), abs(entry.lon - lon))


def _indexed_words(entry: Entry) -> str:
    found = words(" ".join(each for each in entry._replace(marked_number=None) if isinstance(each, str)))
    if entry.number:
        # These add the numbers within a range, and those that only other tags tell.
        found += [part.digits for own in numbers.of_house(entry.marked_number or entry.number) for part in own]
    return " ".join(dict.fromkeys(found))


def write(database: sqlite3.Connection, entries: Iterable[Entry]) -> None:
    """Writes the entries, and numbers them in their order."""
    insert = f"INSERT INTO entries VALUES ({', '.join('?' * len(Entry._fields))})"
    for row, entry in enumerate(entries, 1):
        database.execute(insert, entry._replace(id=row, lat=round(entry.lat, 6), lon=round(entry.lon, 6)))
        database.execute("INSERT INTO search (rowid, words) VALUES (?, ?)", (row, _indexed_words(entry)))
    database.execute("INSERT INTO search (search) VALUES ('optimize')")
    database.commit()
