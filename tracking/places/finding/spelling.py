"""Knows the ways in which Czech and German write the same name: abbreviated, joined or apart, with ä or with ae."""

import re
from functools import lru_cache
from itertools import product
from unicodedata import normalize

from tracking.places.words import plain, words

# Each table maps an abbreviation to the words that it may stand for.
_KINDS_OF_STREET = {
    "ul": "ulice",
    "nam": "namesti",
    "tr": "trida tride tridy",
    "nabr": "nabrezi",
    "nab": "nabrezi",
    "sidl": "sidliste",
    "str": "strasse",
    "gass": "gasse",
    "pl": "platz",
}
_TITLES = {
    "sv": "svaty svata svate svateho svatych svatem svatym svatou",
    "st": "sankt",
    "skt": "sankt",
    "gen": "general generala",
    "dr": "doktor doktora",
    "mudr": "doktora",
    "judr": "doktora",
    "prof": "profesor profesora professor",
    "ing": "inzenyra ingenieur",
    "kpt": "kapitan kapitana",
    "kap": "kapitana",
    "plk": "plukovnika",
    "pplk": "podplukovnika",
    "mjr": "majora",
    "por": "porucika",
    "npor": "nadporucika",
    "ppor": "podporucika",
    "arm": "armadniho armady",
    "pres": "prezidenta presidenta",
    "prez": "prezidenta presidenta",
    "bgm": "buergermeister burgermeister",
    "pfr": "pfarrer",
}
_CZECHOSLOVAK = "ceskoslovenske ceskoslovenskych ceskoslovenska ceskoslovenskeho"
_OTHERS = {"cs": _CZECHOSLOVAK, "csl": _CZECHOSLOVAK, "bri": "bratri", "hl": "hlavni heilige heiligen", "u": "und"}
_IN_FULL = {short: set(full.split()) for short, full in (_KINDS_OF_STREET | _TITLES | _OTHERS).items()}

_ACRONYMS = {"tgm": "t g masaryka", "csa": "cs armady", "csla": "cs lidove armady"}
_ACRONYM = re.compile(rf"(?<![a-z])(?:{'|'.join(_ACRONYMS)})(?![a-z])")

# A Czech street that is named after a date has its day in digits or in words: "1. máje" is "Prvního máje".
_DAYS_IN_WORDS = (
    "prvniho druheho tretiho ctvrteho pateho sesteho sedmeho osmeho devateho desateho jedenacteho dvanacteho "
    "trinacteho ctrnacteho patnacteho sestnacteho sedmnacteho osmnacteho devatenacteho dvacateho"
)
_DAYS = {word: day for day, word in enumerate(_DAYS_IN_WORDS.split(), 1)} | {"tricateho": 30}
_MONTHS = "ledna|unora|brezna|dubna|kvetna|maje|cervna|cervence|srpna|zari|rijna|listopadu|prosince"
_DAY_IN_WORDS = re.compile(rf"\b(?:(?:{'|'.join(_DAYS)}) )+(?=(?:{_MONTHS})(?![a-z]))")

# German joins these words to a street's name as often as it writes them apart.
ENDINGS = ("strasse", "str", "gasse", "gass", "platz", "pl", "weg", "allee", "ring", "damm", "ufer", "chaussee")
KINDS_OF_STREET = {*ENDINGS, *_KINDS_OF_STREET, *" ".join(_KINDS_OF_STREET.values()).split()}
_TITLE_WORDS = {*_TITLES, *" ".join(_TITLES.values()).split()}
ROMAN = re.compile(r"(?=[ivx])x{0,3}(ix|iv|v?i{0,3})")

_COMPOUND = re.compile(rf"(.{{2,}}?)({'|'.join(ENDINGS)})")
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_WRITTEN_UMLAUT = re.compile(r"(?<=[ao])e|(?<=(?<![aeq])u)e")  # The e of "Bauer", "neue" or "Quelle" is none.
_MOST_UMLAUTS = 3


def written_out(text: str) -> str:
    """Returns the text in lower case and without accents, but with ae, oe and ue for the umlauts.

    An acronym becomes its words, and a date's day becomes digits.
    """
    text = plain(text if text.isascii() else normalize("NFC", text).casefold().translate(_UMLAUTS))
    text = _ACRONYM.sub(lambda match: _ACRONYMS[match[0]], text)
    return _DAY_IN_WORDS.sub(lambda match: f"{sum(_DAYS[word] for word in match[0].split())}. ", text)


@lru_cache(20_000)
def name_words(text: str) -> tuple[str, ...]:
    """Returns the words of a name. "Linzerstraße" has the same two as "Linzer Straße"."""
    found: list[str] = []
    for word in words(written_out(text)):
        compound = _COMPOUND.fullmatch(word)
        found += compound.groups() if compound else [word]
    return tuple(found)


@lru_cache(20_000)
def folded(word: str) -> str:
    """Returns what a word has in common with its other spellings: "mueller" gives "muller", and "007" gives "7"."""
    return word.lstrip("0") or "0" if word.isdecimal() else _WRITTEN_UMLAUT.sub("", word)


@lru_cache(20_000)
def synonyms(word: str) -> frozenset[str]:
    """Returns the word, with what it abbreviates and with its abbreviations."""
    full = _IN_FULL.get(word, {word})
    return frozenset({word, *full, *(short for short, meant in _IN_FULL.items() if meant & full)})


def abbreviations_of_begun(word: str) -> set[str]:
    """Returns the abbreviations of the words that begin so."""
    return {short for short, meant in _IN_FULL.items() if any(each.startswith(word) for each in meant)}


def in_an_index(word: str) -> set[str]:
    """Returns the forms that a word may have in an index, where "ü" is "u" and nothing is written out."""
    pieces = re.split(r"(?<=[aou])e", word, maxsplit=_MOST_UMLAUTS)
    joints = product(("", "e"), repeat=len(pieces) - 1)
    forms = {"".join(map("".join, zip(pieces, (*each, ""), strict=True))) for each in joints}
    acronyms = {short for short, full in _ACRONYMS.items() if not synonyms(word).isdisjoint(full.split())}
    days = {each for each, day in _DAYS.items() if word in (str(day), str(20 + day), str(30 + day))}
    return forms | {folded(word)} | acronyms | days


def is_initial(word: str) -> bool:
    """Returns whether a word is a lone letter, other than a Czech preposition or a Roman numeral."""
    return len(word) == 1 and word.isalpha() and word not in "kosuvzix"


def is_minor(word: str) -> bool:
    """Returns whether people leave this word out of a name, as they do "náměstí", "Dr." and initials."""
    return word in KINDS_OF_STREET or word in _TITLE_WORDS or is_initial(word)
