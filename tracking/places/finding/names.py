"""Compares typed words with a name, and with the names around it, such as its town's.

Words are paired off in rounds, from the surest likeness to the weakest. So a word that is a town's whole name is never
taken for the beginning of a street's.
"""

from collections.abc import Callable
from difflib import SequenceMatcher
from functools import lru_cache
from typing import NamedTuple

from tracking.places.finding import spelling
from tracking.places.finding.spelling import folded

Words = tuple[str, ...]
# So many typed words may be so many of a name's, since either may join what the other writes apart.
_RUNS = ((1, 1), (1, 2), (2, 1), (1, 3), (2, 2), (3, 1))
_FEWEST_LETTERS_MISSPELT = 5
_LEAST_SIMILARITY = 0.8


class Fit(NamedTuple):
    unknown: Words  # the typed words that are neither in the name nor around it
    typed: Words  # the name's words that were typed
    untyped: Words  # the name's other words, less those that people leave out
    looseness: int  # how much was half typed or left out
    is_garbled: bool  # whether a word is misspelt, or a number is out of its place
    has_town: bool  # whether a name around it was typed

    @property
    def is_whole(self) -> bool:
        return not (self.unknown or self.untyped or self.is_garbled)


def _is_same(typed: str, own: str) -> bool:
    return folded(typed) == folded(own) or own in spelling.synonyms(typed)


def _is_begun(typed: str, own: str) -> bool:
    if typed.isdecimal() or (spelling.ROMAN.fullmatch(typed) and spelling.ROMAN.fullmatch(own)):
        return False
    return any(folded(each).startswith(folded(typed)) for each in spelling.synonyms(own))


def _is_written_out(typed: str, own: str) -> bool:
    return spelling.is_initial(own)


def _is_misspelt(typed: str, own: str) -> bool:
    if typed.isdecimal():
        return own.startswith(typed)
    if len(typed) < _FEWEST_LETTERS_MISSPELT or abs(len(typed) - len(own)) > 2:
        return False
    return SequenceMatcher(None, folded(typed), folded(own)).ratio() >= _LEAST_SIMILARITY


_Likeness = Callable[[str, str], bool]
_ROUNDS = (_is_same, _is_begun, _is_written_out, _is_misspelt)


@lru_cache(50_000)
def _run(is_like: _Likeness, typed: Words, own: Words) -> tuple[int, int] | None:
    """Returns how many words at the start of `typed` are like how many at the start of `own`, if any are."""
    for taken, given in _RUNS if is_like in (_is_same, _is_begun) else _RUNS[:1]:
        if taken > len(typed) or given > len(own):
            continue
        joined = "".join(typed[:taken]), "".join(own[:given])
        if (taken + given == 2 or "".join(joined).isalpha()) and is_like(*joined):
            return taken, given
    return None


class _Pairing:
    def __init__(self, typed: Words, names: tuple[Words, ...]) -> None:
        self.typed = typed
        self.names = names
        self.left = list(range(len(typed)))
        self.paired: list[dict[int, int]] = [{} for _name in names]  # a name's word's index, to the typed word's
        self.used: list[_Likeness] = []
        for is_like in _ROUNDS:
            for name, paired in zip(names, self.paired, strict=True):
                for at in self.left.copy():
                    if at in self.left and self._may_be(is_like, at):
                        self._pair(is_like, at, name, paired)

    def _may_be(self, is_like: _Likeness, at: int) -> bool:
        """A lone letter after a number is that number's letter, and not the beginning of a word."""
        return is_like is _is_same or not (at and len(self.typed[at]) == 1 and self.typed[at - 1].isdecimal())

    def _pair(self, is_like: _Likeness, at: int, name: Words, paired: dict[int, int]) -> None:
        first_letter = folded(self.typed[at])[0]
        for own, word in enumerate(name):
            if own in paired or folded(word)[0] != first_letter:
                continue
            if is_like is _is_written_out and not any(paired.get(own + n) == at + n for n in (1, 2)):
                continue  # An initial stands before its surname.
            if not (run := _run(is_like, self.typed[at : at + 3], name[own : own + 3])):
                continue
            taken = range(at, at + run[0])
            given = range(own, own + run[1])
            if all(each in self.left for each in taken) and not any(each in paired for each in given):
                self.left = [each for each in self.left if each not in taken]
                paired |= dict.fromkeys(given, at)
                self.used.append(is_like)
                return


def _has_stray_number(name: Words, paired: dict[int, int]) -> bool:
    """Returns whether a number of the name was typed away from its neighbours, as the 28 in "2. října 28"."""
    order = sorted(paired)
    for n, own in enumerate(order):
        follows = n > 0 and 0 < paired[own] - paired[order[n - 1]] <= 2
        precedes = n + 1 < len(order) and paired[order[n + 1]] - paired[own] == 1
        if name[own].isdecimal() and len(order) > 1 and not (follows or precedes):
            return True
    numbers = [paired[own] for own in order if name[own].isdecimal()]
    return numbers != sorted(numbers)


def _may_be_left_out(name: Words, own: int) -> bool:
    is_numbers_letter = own > 0 and len(name[own]) == 1 and name[own - 1].isdecimal()
    return spelling.is_minor(name[own]) and not is_numbers_letter


@lru_cache(10_000)
def fit(typed: Words, name: Words, around: tuple[Words, ...] = ()) -> Fit | None:
    """Returns how the typed words fit a name, or None if none of them is in it."""
    pairing = _Pairing(typed, (name, *around))
    paired, *paired_around = pairing.paired
    if not paired:
        return None
    repeated = {word for each in around for word in each if not word.isdecimal()}
    omitted = [own for own in range(len(name)) if own not in paired]
    untyped = tuple(name[own] for own in omitted if not _may_be_left_out(name, own))
    towns = [(each, found) for each, found in zip(around, paired_around, strict=True) if found]
    is_town_cut = bool(towns) and not any(len(found) == len(each) or {*each} <= {*typed} for each, found in towns)
    return Fit(
        unknown=tuple(typed[at] for at in pairing.left if typed[at] not in repeated),
        typed=tuple(name[own] for own in sorted(paired)),
        untyped=untyped,
        looseness=sum(each is not _is_same for each in pairing.used) + (len(omitted) > len(untyped)) + is_town_cut,
        is_garbled=_is_misspelt in pairing.used or _has_stray_number(name, paired),
        has_town=bool(towns),
    )
