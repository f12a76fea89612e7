"""Reads the place out of a `geo:` URI or a link to a map on the web. A link is never followed."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, unquote_plus

from django.utils.translation import gettext as _

from tracking.places.finding import positions
from tracking.places.finding.positions import NotAPosition, Position

_LINK = re.compile(r"\bgeo:.+|\bhttps?://\S+|(?<!\S)(?:[a-z\d-]+\.)+(?:com|cz|org|net|gl|de|at|ch|li|sk)/\S*", re.I)
_DEGREES = r"(-?\d{1,3}(?:\.\d+)?)"
_PAIR = re.compile(rf"(?:ll\.|loc:|point\.)?{_DEGREES} ?[,~_] ?{_DEGREES}(?:[,_(].*| \(.*)?")
# These parameters hold a marked place, as a position or as an address.
_ASKED = ("destination", "daddr", "q", "query", "address")
_MARKED = ("to", "coordinate", "pin", "marker", "sp", *_ASKED)  # The others hold only a position.
_VIEWED = ("ll", "center", "cp", "sll", "viewpoint", "map")  # These hold the middle of the view.
# A link with one of these is about a place or a route, which may be anywhere in the view.
_ABOUT_SOMETHING = re.compile(r"/(?:place|dir|directions|search|node|way|relation)[/?]|[?&](?:id|rc|cid)=")
_SHORT_DIGITS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_~"


class Linked(NamedTuple):
    """A link gives a position, an address to search for, or both."""

    position: Position | None
    is_exact: bool = True
    address: str = ""


def _position(text: str, *, is_lon_first: bool = False) -> Position | None:
    if pair := _PAIR.fullmatch(text.strip()):
        first, second = map(float, pair.groups())
        return positions.checked(second, first) if is_lon_first else positions.checked(first, second)
    with suppress(NotAPosition):
        return positions.parse(text)
    return None


def _named_pair(given: dict[str, str], lat: str, lon: str) -> Position | None:
    return _position(f"{given[lat]},{given[lon]}") if lat in given and lon in given else None


def _short_osm_link(code: str) -> Position:
    """Decodes OpenStreetMap's short code, whose bits belong to the longitude and the latitude in turn."""
    bits = "".join(f"{_SHORT_DIGITS.index(each):06b}" for each in code)
    east, north = (int(bits[n::2], 2) / 2 ** (len(bits) // 2) for n in (0, 1))
    return positions.checked(north * 180 - 90, east * 360 - 180)


def _of_geo_uri(link: str) -> Position | None:
    """Returns the position of a `geo:` URI in WGS 84. Phones write 0,0 there when they have only an address."""
    geo = re.match(rf"geo: ?{_DEGREES}, ?{_DEGREES}(?![\d.])(?!.*;crs=(?!wgs84))", unquote(link), re.I)
    return _position(",".join(geo.groups())) if geo and any(map(float, geo.groups())) else None


def _subject(link: str) -> str:
    """Returns what Google's path names: a place, a search, or the end of a route."""
    path = re.search(r"/maps/(?:place|search|dir)/([^@?]*)", link)
    steps = [each for each in path[1].split("/") if each and not each.startswith("data=")] if path else []
    return unquote_plus(steps[-1]) if steps else ""


def _marks(link: str, given: dict[str, str]) -> Iterator[Position | None]:
    if pins := re.findall(rf"!3d{_DEGREES}!4d{_DEGREES}", unquote(link)):
        yield _position(",".join(pins[-1]))
    yield _named_pair(given, "mlat", "mlon")
    if given.get("source") == "coor":
        yield _position(given.get("id", ""), is_lon_first=True)
    if "route" in given:
        yield _position(given["route"].rpartition(";")[2])
    if "end" in given:
        yield _position(given["end"], is_lon_first=True)
    yield from (_position(given[name]) for name in _MARKED if name in given)
    yield _position(_subject(link))
    if "q" not in given:
        yield _of_geo_uri(link)
    if "apple." in link:
        yield _position(given.get("ll", ""))


def _views(link: str, given: dict[str, str]) -> Iterator[Position | None]:
    yield _of_geo_uri(link)
    is_mapy = bool(re.search(r"\bmapy\.(?:cz|com)/", link))
    if is_mapy:
        yield _named_pair(given, "y", "x")
    for pattern in (rf"/@{_DEGREES},{_DEGREES}", rf"[#&](?:map=)?[\d.]+/{_DEGREES}/{_DEGREES}"):
        if pair := re.search(pattern, unquote(link)):
            yield _position(",".join(pair.groups()))
    yield from (_named_pair(given, "lat", lon) for lon in ("lon", "lng"))
    is_lon_first = is_mapy or "yandex." in link
    yield from (_position(given[name], is_lon_first=is_lon_first) for name in _VIEWED if name in given)
    if short := re.search(r"(?:osm|openstreetmap)\.org/go/([\w~]{2,12})", link.replace("@", "~"), re.ASCII):
        yield _short_osm_link(short[1])


def parse(text: str) -> Linked | None:
    """Returns what a link in the text gives, or None if there is no link. It may raise NotAPosition."""
    if not (match := _LINK.search(text)):
        return None
    link = match[0].rstrip(".,)>") if "(" not in match[0] else match[0]
    query = re.sub("#", "&", link.partition("?")[2]).replace("&amp;", "&")
    given = dict(parse_qsl(query))
    if marked := next(filter(None, _marks(link, given)), None):
        return Linked(marked)
    address = _subject(link) or next((given[name] for name in _ASKED if name in given), "")
    viewed = next(filter(None, _views(link, given)), None)
    if not viewed and not address:
        raise NotAPosition(
            _("This link holds no position. Open it in a browser, and copy the coordinates or the full address.")
        )
    return Linked(viewed, not address and not _ABOUT_SOMETHING.search(link), address)
