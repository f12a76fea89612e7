"""Lists the ways in which a typed address can be read.

A number may be a house's, a postcode, or part of a name such as "28. října". The text alone often cannot tell which, so
each possibility is one reading, and the map decides between them.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from tracking.places.finding import numbers, spelling
from tracking.places.finding.names import Words
from tracking.places.finding.numbers import Number

_MOST_READINGS = 16
_MOST_NUMBERS_IN_NAMES = 2
_COUNTRY = (
    r"(?:ceska republika|cesko|czech republic|czechia|tschechien|cr|cz|slovensko|slovakia|lichtenstejnsko|fl"
    r"|(?:fue?rstentum )?liechtenstein|oe?sterreich|austria|rakousko|deutschland|germany|nemecko"
    r"|schweiz|switzerland|svycarsko)"
)
# Each pattern is replaced before the text is read.
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"\d+ km \S+ (?:of|od obce) ", ""),  # from a label that is pasted back, as "2 km east of"
        (rf"(?<=\S)[,\s]+{_COUNTRY}\W*$|^{_COUNTRY} ?,|, ?{_COUNTRY} ?(?=,)", ""),
        (r", ?(?:(?:okres|okr\.|kraj|bezirk|landkreis) [^,\d]+|[^,\d]+ kraj)(?=,|$)", ""),
        (r"\b(praha|prague|prag)[ -]?(?:1\d|2[0-2]|[1-9])\b(?![/.]| \d\d\b)", r"\1"),  # a district, and not a house
    )
]
_POSTCODE = re.compile(
    r"(?:\b(?P<mark>(?:cz|sk|fl|li|at|de|ch|psc|plz)[-–:\s]*|[ad][-–])|(?<![\w/]))"
    r"(?=(?P<code>\d{3}[ -]?\d{2}|\d{4})(?![\w/]))"
)
_LONE_LETTER = re.compile(r" ([a-z])(?!\w)")
_Span = tuple[int, int]


class Reading(NamedTuple):
    words: Words
    number: Number = ()
    postcode: str = ""
    is_surely_postcode: bool = False  # If not, it may as well be the number of a house that the map lacks.
    post_office: str = ""  # a small number among the words that may be one, as in "Lipová 12, Jihlava 1"


def _numbers(text: str) -> Iterator[tuple[_Span, Number]]:
    """Yields whatever may be a house's number. Parts that a slash or a dash joins are never taken apart."""
    groups: list[tuple[_Span, Number]] = []
    for match in numbers.PART.finditer(text):
        start = match.start()
        parts: Number = (numbers.part(match),)
        if groups and re.fullmatch(r" ?[/\\–-] ?", text[groups[-1][0][1] : start]):
            (start, _end), earlier = groups.pop()
            parts = earlier + parts
        groups.append(((start, match.end()), parts))
    for ((start, end), first), ((second_start, second_end), second) in pairwise(groups.copy()):
        gaps = r"[ ,(]*" if second[0].series else " "
        if len(first + second) == 2 and re.fullmatch(gaps, text[end:second_start]):
            groups.append(((start, second_end), first + second))
    for (start, end), parts in groups:
        yield (start, end), numbers.in_series(parts)
        if not parts[-1].letter and (letter := _LONE_LETTER.match(text, end)):
            yield (start, letter.end()), numbers.in_series((*parts[:-1], parts[-1]._replace(letter=letter[1])))


def _without(text: str, span: _Span) -> str:
    """Blanks out a span, and keeps every other character in its place."""
    return text[: span[0]] + "," * (span[1] - span[0]) + text[span[1] :]


def _with_numbers(text: str) -> Iterator[tuple[Reading, _Span | None]]:
    yield Reading(spelling.name_words(text)), None
    for span, number in _numbers(text):
        rest = _without(text, span)
        words = spelling.name_words(rest)
        if len(words) == len(spelling.name_words(rest[: span[0]])) + 1 and len(words[-1]) == 1 and words[-1].isalpha():
            continue  # The last letter is the number's.
        last = re.search(r"[a-z] (\d\d?)\W*$", rest)
        yield Reading(words, number, post_office=last[1] if last and last.start() >= span[1] else ""), span


def readings(typed: str) -> list[Reading]:
    """Returns the readings of a text, with the likeliest first."""
    text = " ".join(spelling.written_out(typed).split())
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    found = [reading for reading, _span in _with_numbers(text)]
    # A code matches with its country's mark and again without it, and the first of those is the one that counts.
    postcodes = {match.start("code"): match for match in reversed(list(_POSTCODE.finditer(text)))}
    for match in postcodes.values():
        code = re.sub(r"\D", "", match["code"])
        end = match.end("code")
        is_plain = bool(match["mark"]) or len(match["code"]) == 5 or (match.start() == 0 and len(code) == 5)
        for reading, house in _with_numbers(_without(text, (match.start(), end))):
            is_sure = is_plain or (house[0] != end + 1 if house else match.start() == 0)
            found.append(reading._replace(postcode=code, is_surely_postcode=is_sure))
    found.sort(key=_numbers_in_names)
    likely = [each for each in dict.fromkeys(found) if _numbers_in_names(each) <= _MOST_NUMBERS_IN_NAMES]
    return likely[:_MOST_READINGS]


def _numbers_in_names(reading: Reading) -> int:
    return sum(word.isdecimal() for word in reading.words)
