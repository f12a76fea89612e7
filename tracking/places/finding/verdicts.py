"""Judges how well one place answers one reading of the typed text, and so whether it is exact."""

from collections.abc import Iterator
from typing import NamedTuple

from tracking.places.finding import names, numbers, spelling
from tracking.places.finding.entries import NAMES_APART, Entries, Entry
from tracking.places.finding.names import Fit, Words
from tracking.places.finding.numbers import Likeness, Number, Series
from tracking.places.finding.readings import Reading
from tracking.places.finding.spelling import name_words

STREET_WORDS = {"ul", "ulice"}  # People add these to a street's name.
ROAD_WORDS = {"silnice", "sil", "dalnice", "road", "i", "ii", "iii", "c", "cislo"}  # They add these to a road's number.
MOST_UNKNOWN_WORDS = 3
UNKNOWN_WORD = 2  # It counts as this many faults, so that a misspelt name comes before another name.


class Verdict(NamedTuple):
    """Of two verdicts that are both exact, or both not, the lower is the better."""

    faults: int  # how much of the text the place contradicts, apart from the house's number
    number: Likeness
    has_other_postcode: bool  # It is in the right town, but the map gives it another postcode.
    is_partial: bool  # whether its name has words that were not typed
    looseness: int
    is_postcode_unproven: bool = False
    untyped: int = 0

    @property
    def is_exact(self) -> bool:
        return not (self.faults or self.has_other_postcode) and self.number <= Likeness.SECOND_CHOICE

    @property
    def order(self) -> tuple[object, ...]:
        return not self.is_exact, self


def of_fit(fit: Fit, *, faults: int = 0, number: Likeness = Likeness.SAME) -> Verdict:
    faults += UNKNOWN_WORD * len(fit.unknown) + fit.is_garbled
    return Verdict(faults, number, False, bool(fit.untyped), fit.looseness, untyped=len(fit.untyped))


def _spellings(name: str | None, others: str | None) -> list[Words]:
    return [name_words(each) for each in (name, *(others.split(NAMES_APART) if others else ())) if each]


def _best_fit(reading: Reading, own: list[Words], around: list[Words], extra: set[str]) -> Fit | None:
    """Returns the best fit among a place's names, of which the first is its real one. `extra` words need not fit."""
    fits = []
    for n, name in enumerate(own):
        if not (fit := names.fit(reading.words, name, tuple(sorted(set(around), key=lambda each: (len(each), each))))):
            continue
        # "ul. Svobody" is not "náměstí Svobody".
        is_another_kind = any(word in spelling.KINDS_OF_STREET and word not in fit.typed for word in name)
        excused = (extra - STREET_WORDS if is_another_kind else extra) | {reading.post_office * fit.has_town}
        unknown = tuple(word for word in fit.unknown if word not in excused)
        is_recognisable = not fit.untyped or not all(spelling.is_minor(each) or each.isdecimal() for each in fit.typed)
        if not unknown or (is_recognisable and len(unknown) <= (1 if fit.untyped else MOST_UNKNOWN_WORDS)):
            fits.append(fit._replace(unknown=unknown, looseness=fit.looseness + (n > 0)))
    return min(fits, key=of_fit, default=None)


def _likeness(typed: Number, entry: Entry, usual: Series) -> Likeness | None:
    own = numbers.of_house(entry.marked_number or entry.number or "")
    is_german = not entry.marked_number and any(word in spelling.ENDINGS for word in name_words(entry.street or ""))
    if is_german and len(typed) == 1 and all(len(each) > 1 for each in own):
        # In a German street, 12/1 is a house beside 12, and has nothing to do with 1.
        return Likeness.CLOSE if any(each[0].digits == typed[0].digits for each in own) else None
    return min((found for each in own if (found := numbers.compare(typed, each, usual)) is not None), default=None)


class Judge:
    def __init__(self, entries: Entries) -> None:
        self._entries = entries

    def verdict(self, reading: Reading, entry: Entry) -> Verdict | None:
        """Returns None if the entry is not worth offering."""
        judged = self._of_house(reading, entry) if entry.number else self._of_street_or_town(reading, entry)
        verdicts = [self._with_postcode(verdict, fit, reading, entry) for verdict, fit in judged]
        return min(verdicts, key=lambda each: each.order, default=None)

    def _of_street_or_town(self, reading: Reading, entry: Entry) -> Iterator[tuple[Verdict, Fit]]:
        towns = _spellings(entry.town, entry.other_towns)
        number = Likeness.NO_HOUSE if reading.number else Likeness.SAME
        if entry.street:
            streets = _spellings(entry.street, entry.other_streets)
            if fit := _best_fit(reading, streets, towns, STREET_WORDS):
                # "Němcové 4" is nearer to Boženy Němcové 4 than to the street. "9. května" is no house in 5. května.
                is_numbered = any(word.isdecimal() or spelling.ROMAN.fullmatch(word) for word in fit.untyped)
                is_cut_short = bool(fit.untyped and reading.number) and not is_numbered
                yield of_fit(fit, faults=is_cut_short, number=number), fit
        elif entry.road_number:
            own = tuple(word for word in name_words(entry.road_number) if word not in ROAD_WORDS)
            fit = None if reading.number else _best_fit(reading, [own], towns, ROAD_WORDS)
            # "Sněžné 19" is a house, even if road 19 runs through Sněžné.
            is_a_road = len(own) > 1 or not ROAD_WORDS.isdisjoint(reading.words)
            if fit and not fit.untyped and (is_a_road or not (fit.unknown or fit.is_garbled)):
                yield of_fit(fit, faults=bool(fit.has_town or reading.postcode) and not is_a_road), fit
        elif (fit := _best_fit(reading, towns, [], {"obec"})) and len(fit.unknown) <= (not reading.number):
            yield of_fit(fit, number=number), fit._replace(has_town=True)

    def _of_house(self, reading: Reading, entry: Entry) -> Iterator[tuple[Verdict, Fit]]:
        """Yields a verdict on the house by its street, and one by its village."""
        towns = _spellings(entry.town, entry.other_towns)
        villages = _spellings(entry.village, entry.other_villages)
        around = [*towns, *villages, *_spellings(entry.suburb, None)]
        if entry.street and entry.street != entry.village:
            streets = _spellings(entry.street, entry.other_streets)
            number = _likeness(reading.number, entry, Series.ORIENTATION)
            if number is not None and (fit := _best_fit(reading, streets, around, STREET_WORDS)):
                yield of_fit(fit, faults=bool(fit.untyped), number=number), fit
        if (number := _likeness(reading.number, entry, Series.CONSCRIPTION)) is None:
            return
        is_towns = self._is_numbered_by_its_town(reading, entry)
        for own, is_its_village in ((villages, True), (towns, is_towns)):
            fit = _best_fit(reading, own, around, {"obec"})
            if fit and (number is Likeness.SAME or not fit.unknown) and (is_its_village or fit.is_whole):
                likeness = number if is_its_village else Likeness.REMOTE
                yield of_fit(fit, faults=bool(fit.untyped), number=likeness), fit._replace(has_town=True)

    def _is_numbered_by_its_town(self, reading: Reading, entry: Entry) -> bool:
        """Returns whether a house's number is known to be unique in its town, and not only in a street or a village."""
        if entry.village or not entry.street:
            return not entry.village
        own = numbers.of_house(entry.marked_number or entry.number or "")
        has_series = any(part.series for number in (*own, reading.number) for part in number)
        return has_series and not self._entries.is_outdated

    def _with_postcode(self, verdict: Verdict, fit: Fit, reading: Reading, entry: Entry) -> Verdict:
        if not reading.postcode:
            return verdict
        known = self._entries.postcode(reading.postcode)
        if entry.id in known.houses:
            return verdict
        if entry.postcode and (entry.town in known.towns or (fit.has_town and reading.is_surely_postcode)):
            return verdict._replace(has_other_postcode=True)
        if entry.postcode:
            is_wrong = True
        elif entry.town in known.towns:
            is_wrong = False
        else:
            is_wrong = not reading.is_surely_postcode or (bool(known.towns) and not fit.has_town)
        return verdict._replace(faults=verdict.faults + is_wrong, is_postcode_unproven=True)
