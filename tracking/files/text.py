"""Text from bytes. Where a file does not say its encoding, the one that makes words of it is taken."""

import re
import unicodedata
from typing import NamedTuple

from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.domain.encodings import marked_encoding

CODE_PAGES = {"cp1250": "Windows-1250", "iso8859-2": "ISO-8859-2", "cp852": "DOS (CP852)"}
_CZECH, _NEAR = set("áčďéěíňóřšťúůýž"), set("äĺľôöŕüßąćęłńśźżőű")
_PUNCTUATION = set("\xa0–—„“”‚‘’°§×…€®©™•")
_WORD = re.compile(r"[A-Za-z]*+[^\0-\x7f][^\0-@\[-`{-\x7f]*+|[A-Za-z]++")
# Where ISO-8859-2 has ž and š, Windows-1250 has ľ and ą. These are the usual Slovak and Polish places for them.
_SLOVAK_OR_POLISH = re.compile(r"veľ|poľ[nsč]|koľ|ľud|ľad|ľah|teľ|kráľ|diaľ|[bcdghkmstwz]ą[bcdgkstwzż]", re.IGNORECASE)
_NONSENSE = 1_000


class Decoded(NamedTuple):
    text: str
    note: str = ""  # says what was guessed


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
    """As ĚŽ is in Windows-1250, where it reads as an accent on no letter."""
    beyond_ascii = re.findall(r"[^\0-\x7f]", unicodedata.normalize("NFC", text[:100_000]))
    return bool(beyond_ascii) and all(map(unicodedata.combining, beyond_ascii))


def _unknown(before: str) -> ValidationError:
    line = before.count("\n") + 1
    return ValidationError(_("Line %(line)s is in an unknown encoding. Save the file as UTF-8.") % {"line": line})


def _oddness(word: str) -> int:
    """How unlike the region's writing it is. Any bytes are some text in each code page."""
    total = _NONSENSE * bool(re.search(r"[^\0-\xa0]{6}", word)) - 2 * len(_SLOVAK_OR_POLISH.findall(word))
    for before, letter, after in zip(f" {word}", word, f"{word[1:]} ", strict=False):
        if letter.isascii():
            continue
        if letter in "©®" and (after.isalpha() or before.isupper()):  # they stand where ISO-8859-2 has Š and Ž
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
