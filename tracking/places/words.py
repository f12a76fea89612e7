"""Texts as a search compares them."""

import re
from unicodedata import combining, normalize

_UNDECOMPOSED = str.maketrans({"ł": "l", "ø": "o", "đ": "d", "æ": "ae", "œ": "oe", "ı": "i"})
_WORD = re.compile(r"\d+|[^\W\d_]+")


def without_accents(text: str) -> str:
    if text.isascii():
        return text
    return "".join(letter for letter in normalize("NFKD", text) if not combining(letter))


def words(text: str) -> list[str]:
    """Numbers stand alone, so that either half of 123/4 is found, and 43a as 43 a."""
    plain = text.lower() if text.isascii() else without_accents(text.casefold()).translate(_UNDECOMPOSED)
    return _WORD.findall(plain)
