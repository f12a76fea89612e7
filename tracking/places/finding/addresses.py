"""Finds towns, streets and houses on the imported map. It casts its net wider only while it has found nothing good."""

from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

from tracking.places import naming
from tracking.places.finding.entries import Entries, Entry, Reach, terms
from tracking.places.finding.names import Words
from tracking.places.finding.numbers import Likeness
from tracking.places.finding.readings import Reading, readings
from tracking.places.finding.spelling import name_words
from tracking.places.finding.verdicts import MOST_UNKNOWN_WORDS, ROAD_WORDS, STREET_WORDS, UNKNOWN_WORD, Judge, Verdict

_ADDED_WORDS = STREET_WORDS | ROAD_WORDS | {"obec"}
_READINGS_CUT = 3  # Words are left out of only this many readings.
_MOST_WORDS_CUT = 8  # They are left out only of a text that has no more words than this.
_APART_DEGREES = 0.1  # Houses this far apart are in different streets, even if their towns have one name.


class Match(NamedTuple):
    entry: Entry
    verdict: Verdict
    reading: Reading


def label(entry: Entry) -> str:
    town = entry.town
    if entry.village not in (None, entry.street, town):
        town = ", ".join(filter(None, [entry.village, town]))
    return naming.address_label(naming.road_label(entry.street, entry.road_number), entry.number, town)


def _middle(houses: list[Entry]) -> tuple[float, float]:
    first = houses[0]
    near = [each for each in houses if abs(each.lat - first.lat) + abs(each.lon - first.lon) < _APART_DEGREES]
    return round(fmean(each.lat for each in near), 6), round(fmean(each.lon for each in near), 6)


def _streets_and_villages(found: list[Entry]) -> Iterator[Entry]:
    """Yields the entries, with houses replaced by their streets and villages, which the map may not have otherwise."""
    named = {(each.street or each.town, each.town) for each in found if not each.number and not each.road_number}
    houses: dict[tuple[str, str | None, str | None], list[Entry]] = {}
    for entry in found:
        if not entry.number:
            yield entry
            continue
        for name, others in ((entry.street, entry.other_streets), (entry.village, entry.other_villages)):
            if name and (name, entry.town) not in named:
                houses.setdefault((name, others, entry.town), []).append(entry)
    for (name, others, town), own in houses.items():
        first = own[0]
        lat, lon = _middle(own)
        yield Entry(first.id, name, None, town, None, lat, lon, other_streets=others, other_towns=first.other_towns)


def _shortened(typed: Words) -> Iterator[Words]:
    """Yields the words with one left out, or a few in a row."""
    for length in range(1, MOST_UNKNOWN_WORDS + 1) if len(typed) <= _MOST_WORDS_CUT else ():
        for start in range(len(typed) - length + 1):
            rest = typed[:start] + typed[start + length :]
            if any(len(word) > 1 and not word.isdecimal() for word in rest):
                yield rest


class _Search:
    def __init__(self, entries: Entries) -> None:
        self._entries = entries
        self._judge = Judge(entries)
        self._seen: set[tuple[Reading, Entry]] = set()
        self.matches: list[Match] = []

    def look(self, reading: Reading, typed: Words, reach: Reach) -> None:
        """Judges, by the whole of a reading, the entries that have the `typed` ones of its words."""
        needed = tuple(word for word in typed if word not in _ADDED_WORDS and word != reading.post_office) or typed
        if not (wanted := terms(needed, reach)):
            return
        narrowed = [[*wanted, self._entries.postcode_term(reading.postcode)]] if reading.postcode else []
        if reading.post_office:
            narrowed.append(terms(typed, reach))
        for each in (*narrowed, wanted):
            found = list(_streets_and_villages(self._entries.matching(each)))
            if reading.number:
                found += self._entries.houses(each, reading.number, reach)
            for entry in found:
                if (reading, entry) not in self._seen and (verdict := self._judge.verdict(reading, entry)):
                    self.matches.append(Match(entry, verdict, reading))
                self._seen.add((reading, entry))

    def look_up_postcode(self, reading: Reading) -> None:
        """Finds a postcode's towns, or with a number the houses that their towns number."""
        for town in self._entries.postcode(reading.postcode).towns[: _READINGS_CUT if reading.number else None]:
            before = len(self.matches)
            self.look(reading._replace(words=name_words(town)), name_words(town), Reach.WHOLE)
            self.matches[before:] = [
                each._replace(verdict=each.verdict._replace(faults=each.verdict.faults + bool(reading.number)))
                for each in self.matches[before:]
                if each.entry.town == town and (each.entry.number or each.entry.street in (None, town))
            ]
            if len(self.matches) == before and not reading.number:
                self._add_by_its_houses(reading, town)

    def _add_by_its_houses(self, reading: Reading, town: str) -> None:
        """Adds a postcode's town that the map knows only from its houses' addresses."""
        found = self._entries.matching([f'"{reading.postcode}"', *terms(name_words(town), Reach.WHOLE)])
        if houses := [each for each in found if each.number and each.town == town]:
            entry = Entry(houses[0].id, None, None, town, None, *_middle(houses))
            self.matches.append(Match(entry, Verdict(0, Likeness.SAME, False, False, 0), reading))

    def has_house(self) -> bool:
        """Returns whether a house has the typed name and number, whatever its postcode."""
        houses = (verdict for entry, verdict, _reading in self.matches if entry.number)
        return any(not each.faults and each.number <= Likeness.SECOND_CHOICE for each in houses)

    def has_name(self) -> bool:
        return any(not verdict.faults for _entry, verdict, _reading in self.matches)


def _with_rivals_weighed(matches: list[Match]) -> Iterator[Match]:
    """Makes a near miss of each house that is exact only for want of a better one, where the map shows a better one.

    "Dorf 5" is not Dorfstrasse 5 if there is a street called Dorf, and "Lipová 12" is not 12/4 if there is a 4/12.
    """
    tightest: dict[Reading, int] = {}
    first_choices = set()
    for entry, verdict, reading in matches:
        if not verdict.faults and not verdict.is_partial:
            tightest[reading] = min(verdict.looseness, tightest.get(reading, verdict.looseness))
        if entry.number and verdict.is_exact and verdict.number is Likeness.SAME:
            first_choices.add((entry.street, entry.town))
    for entry, verdict, reading in matches:
        if entry.number and verdict.is_exact:
            if verdict.looseness > tightest[reading]:
                verdict = verdict._replace(faults=1)
            elif verdict.number is Likeness.SECOND_CHOICE and (entry.street, entry.town) in first_choices:
                verdict = verdict._replace(number=Likeness.CLOSE)
        yield Match(entry, verdict, reading)


def _if_listed_alike(match: Match, text: str) -> Match:
    """Makes a house with a list of numbers, such as "9, 9a, 9b", exact if its whole label is typed."""
    if "," in (match.entry.number or "").replace(";", ",") and name_words(label(match.entry)) == name_words(text):
        return match._replace(verdict=match.verdict._replace(faults=0, number=Likeness.SAME))
    return match


def find(entries: Entries, text: str) -> list[Match]:
    """Returns the matches in no order. An entry may be there once for each reading of the text."""
    search = _Search(entries)
    possible = readings(text)
    for reading in possible:
        if reading.postcode and not reading.words:
            search.look_up_postcode(reading)
        search.look(reading, reading.words, Reach.WHOLE)
    for reading in () if search.has_house() else possible:
        search.look(reading, reading.words, Reach.BEGUN)
    for reading in () if search.has_name() else possible:
        search.look(reading, reading.words, Reach.ALIKE)
    for reading in () if search.has_name() else possible[:_READINGS_CUT]:
        for rest in _shortened(reading.words):
            search.look(reading, rest, Reach.WHOLE)
            if any(each.entry.number and each.verdict.number is Likeness.SAME for each in search.matches):
                break
    found = list(_with_rivals_weighed([_if_listed_alike(each, text) for each in search.matches]))
    if any(each.verdict.is_exact for each in found):
        return [each for each in found if each.verdict.faults < UNKNOWN_WORD]
    return found
