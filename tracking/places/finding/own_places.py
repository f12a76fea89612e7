"""Finds the site's own places by name: its zones, and the named shapes of its overlays. Every user may see both."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from tracking.models import Overlay
from tracking.places import naming
from tracking.places.finding import names, spelling, verdicts
from tracking.places.finding.names import Words
from tracking.places.finding.spelling import folded, name_words
from tracking.places.finding.verdicts import Verdict

_CANDIDATES = 300  # the shapes of one overlay that are judged, for each way of choosing them


class OwnPlace(NamedTuple):
    name: str
    overlay: str | None  # None for a zone
    lat: float
    lon: float


class _Thing(NamedTuple):
    text: str  # its folded words and its overlay's, each between spaces
    name: str
    lat: float
    lon: float


_things: dict[tuple[int, int, str], list[_Thing]] = {}  # by each overlay's id, revision and name


def _middle(geometry: BaseGeometry) -> tuple[float, float]:
    """Returns a position on the shape."""
    is_line = geometry.geom_type in ("LineString", "MultiLineString")
    point = geometry.interpolate(0.5, normalized=True) if is_line else geometry.representative_point()
    return round(point.y, 6), round(point.x, 6)


def _read(overlay: str, geojson: Any) -> list[_Thing]:
    """Returns an overlay's named shapes, with the shortest names first."""
    found = []
    for feature in (geojson or {}).get("features", ()):
        name = str((feature.get("properties") or {}).get("name") or "")
        if name and (geometry := feature.get("geometry")):
            text = " ".join(map(folded, name_words(name) + name_words(overlay)))
            place = geometry["coordinates"][1::-1] if geometry["type"] == "Point" else _middle(shape(geometry))
            found.append(_Thing(f" {text} ", name, *place))
    return sorted(found, key=lambda each: (len(each.text), each.text))


def _overlays() -> Iterator[tuple[str, list[_Thing]]]:
    """Yields each overlay's name and things. An overlay is read again only after it has changed."""
    stored = list(Overlay.objects.values_list("pk", "revision", "name"))
    for key in set(_things).difference(stored):
        _things.pop(key, None)
    for key in stored:
        overlay, _revision, name = key
        if (things := _things.get(key)) is None:
            geojson = Overlay.objects.filter(pk=overlay).values_list("geojson", flat=True).first()
            things = _things[key] = _read(name, geojson)
        yield name, things


def _candidates(things: list[_Thing], typed: Words) -> set[_Thing]:
    """Returns some things that have the typed words whole, some that have them begun, and some with similar words."""
    needed = [folded(word) for word in typed if len(spelling.synonyms(word)) == 1] or [typed[0][0]]
    whole = [f" {word} " for word in needed]
    begun = [f" {word}" for word in needed]
    alike = [f" {word} " if word.isdecimal() else f" {word[:3]}" for word in needed]
    numbers_whole = [f" {word} " if word.isdecimal() else f" {word}" for word in needed]
    found: set[_Thing] = set()
    for pieces in {tuple(each) for each in (whole, numbers_whole, begun, alike)}:
        having = things
        for piece in sorted(pieces, key=lambda each: not each.strip().isdecimal()):  # A number rules out the most.
            having = [thing for thing in having if piece in thing.text]
        found.update(islice(having, _CANDIDATES))
    return found


def _verdict(typed: Words, name: str, overlay: str = "") -> Verdict | None:
    own = name_words(name)
    fit = names.fit(typed, own, (name_words(overlay),))
    if not fit or fit.unknown:
        return None
    # "Valve 12" is neither Valve 12a nor Valve 12/4.
    has_number = any(word.isdecimal() for word in fit.typed)
    is_cut_short = has_number and any(word.isdecimal() or len(word) == 1 for word in fit.untyped)
    return verdicts.of_fit(fit, faults=is_cut_short)


def find(text: str) -> Iterator[tuple[OwnPlace, Verdict]]:
    if not (typed := name_words(text)):
        return
    zones = naming.zones()
    for (name, _is_large), polygon in zip(zones.named, zones.polygons, strict=True):
        if verdict := _verdict(typed, name):
            yield OwnPlace(name, None, *_middle(polygon)), verdict
    for overlay, things in _overlays():
        for thing in _candidates(things, typed):
            if verdict := _verdict(typed, thing.name, overlay):
                yield OwnPlace(thing.name, overlay, thing.lat, thing.lon), verdict
