"""Reads KML and GPX into layers. Links to other files or servers are never followed."""

import html
import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.files import text
from tracking.files.features import Feature, Layer, name_in, tidy_name

_NOT_SHAPES = ("NetworkLink", "GroundOverlay", "ScreenOverlay", "PhotoOverlay")
_GPX_ATTRIBUTES = ("desc", "cmt", "type", "sym", "ele", "time", "src", "number")


def text_of(data: bytes) -> text.Decoded:
    """Decodes XML by its declaration, and removes the declaration.

    A declared UTF encoding is not trusted, because many programs declare UTF-8 and write something else.
    """
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", data[:200], re.IGNORECASE)
    decoded = text.decode(data, declared[1].decode() if declared else None)
    if "<!ENTITY" in decoded.text:
        raise ValidationError(_("This XML defines entities, which could read other files. Save it without them."))
    return decoded._replace(text=re.sub(r"\A\s*<\?xml[^>]*>", "", decoded.text))


def _parse(data: bytes, kind: str, notes: list[str]) -> Element:
    decoded = text_of(data)
    notes += filter(None, [decoded.note])
    # Namespaces are not checked, since map programs use prefixes that they never declare.
    builder = TreeBuilder()
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda tag, attributes: builder.start(tag.rpartition(":")[2], attributes)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(decoded.text, True)
    except expat.ExpatError as error:
        problem = _("This %(format)s file is damaged (%(error)s). Save it again.")
        raise ValidationError(problem % {"format": kind, "error": error}) from None
    return builder.close()


def _numbers(*words: str | None) -> list[Any]:
    """Returns the words as numbers, or unchanged if any is not a number, so that the geometry is refused later."""
    try:
        return [float(word or "") for word in words]
    except ValueError:
        return list(words)


def _coordinates(element: Element) -> list[list[Any]]:
    points = re.sub(r"\s*,\s*", ",", element.findtext(".//coordinates", "")).split()
    return [_numbers(*point.split(","))[:2] if point.count(",") < 3 else [point] for point in points]


def _closed(ring: list[list[Any]]) -> list[list[Any]]:
    return ring + ring[:1] if ring[:1] != ring[-1:] else ring


def _kml_geometries(parent: Element) -> Iterator[dict[str, Any]]:
    for element in parent:
        if element.tag in ("MultiGeometry", "MultiTrack"):
            yield from _kml_geometries(element)
        elif element.tag == "Point":
            yield {"type": "Point", "coordinates": next(iter(_coordinates(element)), [])}
        elif element.tag in ("LineString", "LinearRing"):
            yield {"type": "LineString", "coordinates": _coordinates(element)}
        elif element.tag == "Track":
            points = [_numbers(*(each.text or "").split()[:2]) for each in element.findall("coord") if each.text]
            yield {"type": "LineString", "coordinates": points}
        elif element.tag == "Polygon":
            rings = element.findall("outerBoundaryIs/LinearRing") + element.findall("innerBoundaryIs/LinearRing")
            yield {"type": "Polygon", "coordinates": [_closed(_coordinates(ring)) for ring in rings]}


def _together(parts: list[dict[str, Any]]) -> dict[str, Any] | None:
    return {"type": "GeometryCollection", "geometries": parts} if len(parts) > 1 else next(iter(parts), None)


def _without_markup(description: str) -> str:
    """Returns the text of a KML description, which is HTML. Each row of a table becomes a line."""
    flowing = " ".join(description.split()) if "</" in description else description
    lines = re.sub(r"(?i)<(?:br|/p|/tr|/div|/li)\b[^<>]*>", "\n", flowing)
    return html.unescape(re.sub(r"</?[a-zA-Z!?][^<>]*>", " ", lines))


def kml(data: bytes) -> list[Layer]:
    layer = Layer([], "EPSG:4326")
    root = _parse(data, "KML", layer.notes)
    for number, mark in enumerate(root.iter("Placemark"), 1):
        fields = {each.get("name", ""): each.text for each in mark.iter("SimpleData")}
        fields |= {each.get("name", ""): each.findtext("value") for each in mark.iter("Data")}
        name = mark.findtext("name") or name_in(fields)
        if (description := mark.find("description")) is not None:
            fields.setdefault("description", _without_markup(" ".join(description.itertext())))
        geometry = _together(list(_kml_geometries(mark)))
        layer.features.append(Feature(number, tidy_name(name), geometry, attributes=fields))
    if others := [tidy_name(each.findtext("name")) or each.tag for each in root.iter() if each.tag in _NOT_SHAPES]:
        note = _("Links and pictures are not read, so these were skipped: %(names)s. Save what they link to as KML.")
        layer.notes.append(note % {"names": ", ".join(others[:20])})
    return [layer]


def gpx(data: bytes) -> list[Layer]:
    def line(points: list[Element]) -> dict[str, Any]:
        places = [_numbers(point.get("lon"), point.get("lat")) for point in points]
        return (
            {"type": "LineString", "coordinates": places}
            if len(places) > 1
            else {"type": "Point", "coordinates": places[0]}
        )

    layer = Layer([], "EPSG:4326")
    for element in _parse(data, "GPX", layer.notes):
        ways = {
            "wpt": [[element]],
            "rte": [element.findall("rtept")],
            "trk": [segment.findall("trkpt") for segment in element.findall("trkseg")],
        }
        if element.tag in ways:
            geometry = _together([line(points) for points in ways[element.tag] if points])
            name = tidy_name(element.findtext("name"))
            fields = {tag: element.findtext(tag) for tag in _GPX_ATTRIBUTES}
            layer.features.append(Feature(len(layer.features) + 1, name, geometry, attributes=fields))
    return [layer]
