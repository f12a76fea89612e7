"""Fetches candidates from an imported map's full-text index.

The index holds each entry's words as the map spells them. Their other spellings are put into the query, so they work on
an index of any edition. The first edition lacks a house's village where it has a street, the series that only tags
tell, and other names. It has a postcode only among the words.
"""

import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from enum import Enum
from typing import NamedTuple

from tracking.places.finding import spelling
from tracking.places.finding.names import Words
from tracking.places.finding.numbers import Number
from tracking.places.words import words

EDITION = 2  # It is stored as the database's user_version, which is 0 in the first edition.
NAMES_APART = ";"
_CANDIDATES = 400  # the rows that one query returns
_MOST_READ = 5_000  # the rows among which it chooses houses
_MOST_IN_A_POSTCODE = 20_000
_MOST_TOWNS_OF_A_POSTCODE = 30
_MATCHES = "FROM search JOIN entries e ON e.id = search.rowid WHERE search MATCH ?"


class Entry(NamedTuple):
    """An entry is a town, a street, a numbered road in a town, or a house. Its fields are the table's columns."""

    id: int  # Entries are numbered from the largest town down to the houses, so the first are the likeliest.
    street: str | None  # or the village of a house that has no street
    number: str | None
    town: str | None
    road_number: str | None
    lat: float
    lon: float
    village: str | None = None
    suburb: str | None = None
    postcode: str | None = None
    marked_number: str | None = None  # the number with the marks of its series, if tags tell them
    other_streets: str | None = None
    other_villages: str | None = None
    other_towns: str | None = None


class Postcode(NamedTuple):
    houses: frozenset[int]
    towns: list[str]  # with most houses first


class Reach(Enum):
    WHOLE = "whole words"
    BEGUN = "words that begin so"
    ALIKE = "words with the same first three letters"


def is_outdated(database: sqlite3.Connection) -> bool:
    edition: int = database.execute("PRAGMA user_version").fetchone()[0]
    return edition < EDITION


def any_of(terms: Iterable[str]) -> str:
    return f"({' OR '.join(sorted(terms))})"


def all_of(terms: Iterable[str]) -> str:
    return f"({' AND '.join(terms)})"


def _forms(word: str, reach: Reach) -> set[str]:
    forms = spelling.in_an_index(word)
    whole = forms | spelling.synonyms(word)
    if reach is Reach.WHOLE or word.isdecimal():
        return {f'"{each}"' for each in whole}
    begun = {each[:3] for each in forms} if reach is Reach.ALIKE else forms
    return {f'"{each}"' for each in whole | spelling.abbreviations_of_begun(word)} | {f'"{each}"*' for each in begun}


def _word_terms(typed: Words, reach: Reach) -> Iterator[str]:
    """Yields a term for each word. A word with an ending such as "Straße" makes one term, joined or apart."""
    left = list(typed)
    while left:
        word = left.pop(0)
        forms = _forms(word, reach)
        if left and left[0] in spelling.ENDINGS and not word.isdecimal():
            ending = left.pop(0)
            apart = any_of(forms) if reach is Reach.ALIKE else all_of([any_of(forms), any_of(_forms(ending, reach))])
            forms = {apart}.union(*(_forms(word + each, reach) for each in spelling.synonyms(ending)))
        elif left and reach is not Reach.WHOLE and spelling.is_initial(word[0]):
            forms.add(f'"{word[0]}"')
        yield any_of(forms)


def terms(typed: Words, reach: Reach) -> list[str]:
    return list(dict.fromkeys(_word_terms(typed, reach)))


class Entries:
    """Serves one search, and asks the database nothing twice."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self.is_outdated = is_outdated(database)
        self._asked: dict[tuple[str, ...], list[Entry]] = {}
        self._postcodes: dict[str, Postcode] = {}

    def _ask(self, sql: str, *values: str) -> list[Entry]:
        if (sql, *values) not in self._asked:
            self._asked[sql, *values] = [Entry(*row) for row in self._database.execute(sql, values)]
        return self._asked[sql, *values]

    def matching(self, wanted: list[str]) -> list[Entry]:
        """Returns the first entries that have all the terms."""
        return self._ask(f"SELECT e.* {_MATCHES} ORDER BY search.rowid LIMIT {_CANDIDATES}", all_of(wanted))

    def houses(self, wanted: list[str], number: Number, reach: Reach) -> list[Entry]:
        """Returns houses that have all the terms and the number, or with a longer reach some of the number.

        Those with the shortest names come first, since the others have words that were not typed.
        """
        digits = [part.digits for part in number]
        if reach is Reach.WHOLE:
            own = all_of(f'"{each}"' for each in digits)
        else:
            own = any_of(f'"{each}"' + "*" * (len(digits) == 1 and len(each) > 1) for each in digits)
        numbers = "number" if self.is_outdated else "number || ' ' || ifnull(marked_number, '')"
        length = "length(coalesce(street, town))"
        if not self.is_outdated:
            length = f"min({length}, length(coalesce(village, street, town)))"
        # The digits may be in the street's name alone, as they are in every house of "28. října".
        has_digits = " OR ".join([f"instr({numbers}, ?)"] * len(digits))
        read = f"SELECT e.* {_MATCHES} AND ({has_digits} OR number GLOB '*-*') ORDER BY search.rowid LIMIT {_MOST_READ}"
        return self._ask(
            f"SELECT * FROM ({read}) ORDER BY {length}, id LIMIT {_CANDIDATES}", all_of([*wanted, own]), *digits
        )

    def postcode(self, code: str) -> Postcode:
        """Returns the houses that have a postcode, and their towns."""
        if code not in self._postcodes:
            is_its = "NOT instr(number, ?)" if self.is_outdated else "postcode = ?"
            sql = f"SELECT e.id, town {_MATCHES} AND {is_its} LIMIT {_MOST_IN_A_POSTCODE}"
            towns = dict(self._database.execute(sql, [f'"{code}"', code]))
            commonest = Counter(filter(None, towns.values())).most_common(_MOST_TOWNS_OF_A_POSTCODE)
            self._postcodes[code] = Postcode(frozenset(towns), [town for town, _count in commonest])
        return self._postcodes[code]

    def postcode_term(self, code: str) -> str:
        """Returns a term for whatever has the postcode, or is in one of its towns."""
        towns = filter(None, map(words, self.postcode(code).towns))
        return any_of([f'"{code}"', *(all_of(f'"{word}"' for word in town) for town in towns)])
