"""Reads a position as maps, phones and GPS receivers print it. Latitude comes first, unless letters say otherwise."""

import re
from itertools import pairwise
from typing import NamedTuple

from django.utils.translation import gettext as _

from tracking.places.words import plain

Position = tuple[float, float]

# These are replaced first, since normalising the text would make letters or spaces of some of them.
_MARKS = str.maketrans(
    dict.fromkeys("º˚∘*", "°")
    | dict.fromkeys("′’‘‛´`ʹʼ＇", "'")
    | dict.fromkeys("″”“„‟ʺ˝¨＂", '"')
    | dict.fromkeys("−–—‑", "-")
)
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2066-\u2069\ufeff]")
# Each pattern is replaced in the plain text. They leave "y" for latitude and "x" for longitude, where words say so.
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"''", '"'),
        (r"^point ?z? ?\( ?(-?[\d.]+) (-?[\d.]+)(?: -?[\d.]+)? ?\)$", r"x \1 y \2"),  # WKT has the longitude first.
        (r"""(?<=\d)([°'"])(\.\d+)""", r"\2\1"),  # 49°33'.600
        (r"\b(?:gps|wgs[ -]?84|position|pozice|poloha|souradnice|koordinaten|coordinates|(?:my )?location|loc)\b", " "),
        (r"(?:±|\+/?-|\b(?:alt(?:itude)?|acc(?:uracy)?)\b:?) ?\d+(?:[.,]\d+)? ?(?:m|ft)?\b|, ?[\d.]+z$", " "),
        (r"(?<=\d)d ?(\d+)m ?([\d.,]+)s", r"""°\1'\2" """),
        (r"(?<=\d) ?deg\b", "°"),
        (r"[ ,;]+(?:[a-z]{3,}:? )?\d+(?:\.\d+)? ?(?:m|ft)\b(?: n\. ?m\b\.?)?", " "),  # a height or an accuracy
        (r"\b(?:zemepisna )?(?:lat(?:itude)?|sirka|breite(?:ngrad)?)\b[.\"]?", " y "),
        (r"\b(?:zemepisna )?(?:lon(?:g|gitude)?|lng|delka|lange(?:ngrad)?)\b[.\"]?", " x "),
        (r"(?<![a-z])(?:s\.? ?s\b\.?|north\b|nord\b|sever\b|n\. ?br\b\.?)", " n "),
        (r"(?<![a-z])(?:j\.? ?s\b\.?|south\b|sud\b|jih\b)", " s "),
        (r"(?<![a-z])(?:v\.? ?d\b\.?|east\b|ost\b|vychod\b|o\. ?l\b\.?)", " e "),
        (r"(?<![a-z])(?:z\.? ?d\b\.?|west\b|zapad\b)", " w "),
        (r'(?<![\d ]) ?"(?= [xy] )|^"|\.$', " "),
        (r"(?<![\d.])(\d{1,3})-(\d\d)(?:-(?=\d\d))?(?=[\d.]* ?[nsew])", r"\1 \2 "),  # 49-33-36N
        (r"(?<![\d.])(\d{1,3})\.(\d\d)\.(?=\d\d[\d.]* ?[nsew])", r"\1 \2 "),  # 49.33.36N
        (r"""(?<=[\dns°'"]) +- +|(?<=[ns]) *-(?=\d.*[ew] *$)""", " "),  # This dash is no minus sign.
        (r"(\d \d\d) (?=\.\d)", r"\1"),
        (r"(?<![\d.,])(\d{2,3})(\d\d)(\d\d(?:\.\d+)?)(?= ?[nsew])", r"\1°\2'\3"),  # 493336N
        (r"(?<![\d.])(\d{2,3})(\d\d\.\d+)(?=[ ,]?[nsew])", r"\1°\2"),  # 4933.600,N
        (r"(?<=[nsew]) ?(\d{2,3})(\d\d\.\d+)", r"\1°\2"),  # N4933.600
    )
]
_TOKEN = re.compile(
    r"""(?P<number>[+-]?\d{1,3}(?:\.\d+|,\d+(?![\d.]))?)(?!\d)\s*(?P<unit>[°'"]?)"""
    r"|(?P<letter>[nsewojvzxy])(?![a-z])|[\s,;/|:=&@()\[\]{}]"
)
# Words may stand around a position, as in a message, if nothing but a position would be written so.
_WORDS_AROUND = re.compile(r"^\D*[a-z]{2}[.:!]?(?![a-z])|(?<![a-z])[a-z]{2}\D*$")
_UNMISTAKABLE = re.compile(r"\d[.,]\d{4,}|\d ?°|\d[.,]\d+ ?[nsew]\b")
_MAY_BE_A_HEMISPHERE = re.compile(r"\b(?:west|zapad|south|sud|jih|jiz)")  # Such a word must not be dropped.
_UNITS = "°'\""
_PLUS_DIGITS = "23456789cfghjmpqrvwx"
_PLUS_CODE = re.compile(rf"[2-9c][2-9c-v][{_PLUS_DIGITS}]{{6}}\+[{_PLUS_DIGITS}]{{2,7}}")
_SHORT_PLUS_CODE = re.compile(rf"(?<![\w+])[{_PLUS_DIGITS}]{{4}}\+[{_PLUS_DIGITS}]{{2,3}}(?![\w+])", re.I | re.A)


class NotAPosition(ValueError):
    """The text is meant as a position, but gives none. The message tells the user why."""


class _Number(NamedTuple):
    text: str
    unit: str

    @property
    def has_decimals(self) -> bool:
        return not self.text.lstrip("+-").isdecimal()


def checked(lat: float, lon: float) -> Position:
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        raise NotAPosition(_("A latitude is at most 90° and a longitude at most 180°. Latitude comes first."))
    return round(lat, 6) + 0.0, round(lon, 6) + 0.0  # Adding 0.0 turns -0.0 into 0.0.


def _plus_code(code: str) -> Position:
    """Returns the middle of a full Open Location Code's area."""
    digits = [_PLUS_DIGITS.index(each) for each in code.replace("+", "")]
    lat = -90.0
    lon = -180.0
    height = width = 400.0
    steps = [(20, 20, *digits[n : n + 2]) for n in range(0, 10, 2)] + [(5, 4, *divmod(each, 4)) for each in digits[10:]]
    for rows, columns, row, column in steps:
        height /= rows
        width /= columns
        lat += row * height
        lon += column * width
    return checked(lat + height / 2, lon + width / 2)


def short_plus_code(typed: str) -> tuple[str, str] | None:
    """Returns a short plus code, as Google Maps prints one, and the rest of the text, which names a town near it."""
    match = _SHORT_PLUS_CODE.search(typed)
    if not match or match[0].replace("+", "").isdecimal():  # 2345+22 is rather a house's number or a road's chainage.
        return None
    return match[0].lower(), f"{typed[: match.start()]} {typed[match.end() :]}".strip(" ,")


def nearest_with_code(short_code: str, near: Position) -> Position:
    """Returns the nearest of the places that have a short plus code. There is one in each square degree."""
    lat, lon = _plus_code(f"2222{short_code}")
    return checked(lat + round(near[0] - lat), (lon + round(near[1] - lon) + 180) % 360 - 180)


def _tokens(text: str) -> list[_Number | str] | None:
    """Returns the numbers and the letters, or None if the text has anything else."""
    found: list[_Number | str] = []
    at = 0
    while at < len(text):
        if not (match := _TOKEN.match(text, at)):
            return None
        if match["number"]:
            found.append(_Number(match["number"].replace(",", "."), match["unit"]))
        elif match["letter"]:
            found.append(match["letter"])
        at = match.end()
    return found


def _is_angle(tokens: list[_Number | str]) -> bool:
    """Returns whether the tokens are degrees, minutes and seconds in their order, with any letters around them."""
    numbers = [each for each in tokens if isinstance(each, _Number)]
    form = "".join("1" if isinstance(each, _Number) else "L" if each in "xy" else "H" for each in tokens)
    return (
        bool(re.fullmatch("L?H?1{1,3}|L?1{1,3}H|1{1,3}L", form))
        and all(each.unit in ("", unit) for each, unit in zip(numbers, _UNITS, strict=False))
        and not any(first.has_decimals or second.text[0] in "+-" for first, second in pairwise(numbers))
    )


def _halves(tokens: list[_Number | str]) -> tuple[list[_Number | str], list[_Number | str]] | None:
    """Splits the tokens into two angles. Where that can be done in several ways, the two that look alike win."""
    cuts = [n for n in range(1, len(tokens)) if _is_angle(tokens[:n]) and _is_angle(tokens[n:])]
    if len(cuts) > 1:
        lettered = [n for n in cuts if all(any(isinstance(t, str) for t in half) for half in (tokens[:n], tokens[n:]))]
        cuts = lettered if len(lettered) == 1 else [n for n in cuts if 2 * n == len(tokens)]
    return (tokens[: cuts[0]], tokens[cuts[0] :]) if cuts else None


def _angle(tokens: list[_Number | str], hemispheres: dict[str, str]) -> tuple[float, set[str]]:
    """Returns an angle in degrees, and the axes that its letters name."""
    first, *others = (each.text for each in tokens if isinstance(each, _Number))
    letters = {hemispheres.get(each, each) for each in tokens if isinstance(each, str)}
    if any(float(each) > 60 or (float(each) == 60 and n + 1 < len(others)) for n, each in enumerate(others)):
        raise NotAPosition(_("The minutes and seconds of a position must be under 60."))
    if first.startswith("-") and letters & {"n", "e"}:
        raise NotAPosition(_("The position has a minus sign together with N or E. Leave out one of them."))
    degrees = abs(float(first)) + sum(float(each) / 60**n for n, each in enumerate(others, 1))
    is_negative = first.startswith("-") or letters & {"s", "w"}
    return -degrees if is_negative else degrees, {"y" if each in "nsy" else "x" for each in letters}


def parse(typed: str) -> Position | None:
    """Returns a latitude and a longitude, or None if the text is something else. It may raise NotAPosition."""
    text = " ".join(plain(_INVISIBLE.sub("", typed).translate(_MARKS)).split())
    if _PLUS_CODE.fullmatch(text) and {*text} <= {*_PLUS_DIGITS, "+"}:
        return _plus_code(text)
    if re.search(r"\b[xy]\b", text):
        return None  # Maps do not agree on which of X and Y is the latitude.
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    if len(_UNMISTAKABLE.findall(text)) >= 2 and not _MAY_BE_A_HEMISPHERE.search(text):
        text = _WORDS_AROUND.sub(" ", text)
    if not (tokens := _tokens(text)):
        return None
    numbers = [each for each in tokens if isinstance(each, _Number)]
    letters = {each for each in tokens if isinstance(each, str)}
    if len(tokens) == len(numbers) == 3 and numbers[0].has_decimals and numbers[1].has_decimals:
        tokens.pop()  # It is a height.
    is_marked = any(each.has_decimals or each.unit == "°" for each in numbers)
    is_lettered = letters == {"x", "y"} or (letters & {"n", "s"} and letters & {"e", "w"})
    if not (is_marked or is_lettered or (len(numbers) == 6 and not letters)) or not (halves := _halves(tokens)):
        return None
    # German has O for east. Czech has V and Z for east and west, and beside them S means north.
    hemispheres = {"o": "e", "v": "e", "z": "w", "j": "s"} | ({"s": "n"} if letters & {"v", "z"} else {})
    (first, first_axes), (second, second_axes) = (_angle(half, hemispheres) for half in halves)
    if first_axes & second_axes or len(first_axes) > 1 or len(second_axes) > 1:
        raise NotAPosition(_("A position needs one latitude (N or S) and one longitude (E or W)."))
    return checked(second, first) if "x" in first_axes or "y" in second_axes else checked(first, second)
