"""Decodes a file's text, and guesses the encoding when the file does not declare one.

UTF-8 is tried first. Otherwise the bytes are decoded in each Central European code page, and each word is scored by how
unlike Czech and its neighbours it looks. The lowest total wins, and the user gets a note with a word to check. If even
the winner has a word that is nonsense, the file is refused.
"""

import re
import unicodedata
from typing import NamedTuple

from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.domain.encodings import marked_encoding

CODE_PAGES = {"cp1250": "Windows-1250", "iso8859-2": "ISO-8859-2", "cp852": "DOS (CP852)"}
_CZECH = set("áčďéěíňóřšťúůýž")
_NEAR = set("äĺľôöŕüßąćęłńśźżőű")  # the letters of neighbouring languages
_PUNCTUATION = set("\xa0–—„“”‚‘’°§×…€®©™•")
_WORD = re.compile(r"[A-Za-z]*+[^\0-\x7f][^\0-@\[-`{-\x7f]*+|[A-Za-z]++")
# Where ISO-8859-2 has ž and š, Windows-1250 has ľ and ą. These are the usual Slovak and Polish places for them.
_SLOVAK_OR_POLISH = re.compile(r"veľ|poľ[nsč]|koľ|ľud|ľad|ľah|teľ|kráľ|diaľ|[bcdghkmstwz]ą[bcdgkstwzż]", re.IGNORECASE)
_NONSENSE = 1_000  # the score of something that no real word has


class Decoded(NamedTuple):
    text: str
    note: str = ""  # tells the user which encoding was guessed


def decode(data: bytes, encoding: str | None = None) -> Decoded:
    encoding = marked_encoding(data[:200]) or encoding
    try:
        text = data.decode(encoding or "utf-8").lstrip("\ufeff")
        if encoding or not _is_utf8_by_chance(text):
            return Decoded(text)
    except LookupError:
        raise ValidationError(_("There is no encoding named %(name)s.") % {"name": encoding}) from None
    except UnicodeDecodeError as error:
        if encoding:
            raise _unknown(data[: error.start].decode(encoding, "replace")) from None
    readings = {name: data.decode(name, "replace") for name in CODE_PAGES}
    words = {name: dict.fromkeys(w for w in _WORD.findall(text) if not w.isascii()) for name, text in readings.items()}
    best = min(CODE_PAGES, key=lambda name: sum(map(_oddness, words[name])))
    text = readings[best]
    if nonsense := next((word for word in words[best] if _oddness(word) > _NONSENSE / 2), None):
        raise _unknown(text[: text.index(nonsense)])
    rival = words["iso8859-2" if best == "cp1250" else "cp1250"]
    example = next((word for word in words[best] if word not in rival), next(iter(words[best])))
    note = _("The file is not Unicode, so it was read as %(encoding)s. Check that “%(word)s” is spelt right.")
    return Decoded(text, note % {"encoding": CODE_PAGES[best], "word": example[:40]})


def _is_utf8_by_chance(text: str) -> bool:
    """Returns whether valid UTF-8 is really a code page. In Windows-1250, ĚŽ is also UTF-8 for a lone accent."""
    beyond_ascii = re.findall(r"[^\0-\x7f]", unicodedata.normalize("NFC", text[:100_000]))
    return bool(beyond_ascii) and all(map(unicodedata.combining, beyond_ascii))


def _unknown(before: str) -> ValidationError:
    """Returns the error for an unknown encoding. `before` is the text up to the first bad character."""
    line = before.count("\n") + 1
    return ValidationError(_("Line %(line)s is in an unknown encoding. Save the file as UTF-8.") % {"line": line})


def _oddness(word: str) -> int:
    """Scores how unlike the region's languages a word is. Any bytes decode in each code page, so only this tells."""
    total = _NONSENSE * bool(re.search(r"[^\0-\xa0]{6}", word)) - 2 * len(_SLOVAK_OR_POLISH.findall(word))
    for before, letter, after in zip(f" {word}", word, f"{word[1:]} ", strict=False):
        if letter.isascii():
            continue
        if letter in "©®" and (after.isalpha() or before.isupper()):  # ISO-8859-2 has Š and Ž there.
            total += 5
        elif letter in _PUNCTUATION:
            total += before.isalpha() and after.isalpha()
        elif not letter.isalpha():
            total += _NONSENSE if letter not in "«»±µ·÷" else 5
        elif letter.lower() not in _CZECH | _NEAR:  # as in Citroën
            total += 2 if before.isascii() and after.isascii() else _NONSENSE
        else:
            total += (letter.lower() in _NEAR) + 3 * (letter.isupper() and before.islower())
    return total
