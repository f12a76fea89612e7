"""Splits text into the normalised words that the address search compares."""

import re
from unicodedata import combining, normalize

_UNDECOMPOSED = str.maketrans({"ł": "l", "ø": "o", "đ": "d", "æ": "ae", "œ": "oe", "ı": "i"})
_WORD = re.compile(r"\d+|[^\W\d_]+")


def without_accents(text: str) -> str:
    if text.isascii():
        return text
    return "".join(letter for letter in normalize("NFKD", text) if not combining(letter))


def plain(text: str) -> str:
    """Returns the text in lower case and without accents."""
    return text.lower() if text.isascii() else without_accents(text.casefold()).translate(_UNDECOMPOSED)


def words(text: str) -> list[str]:
    """Returns lower-case words without accents. Each number is a word, so 123/4 is two words and 43a is 43 and a.

    The imported maps' indexes hold these words, so they must not change.
    """
    return _WORD.findall(plain(text))
