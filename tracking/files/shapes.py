"""Reads named shapes, in longitude and latitude, from any of the supported map formats."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import shapely
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _
from shapely.geometry import shape

from tracking.files import coordinates, formats, gis_shapes, text, xml_shapes
from tracking.files.features import Feature, Layer, name_in, tidy_name
from tracking.files.problems import refuse

FORMATS = "GeoJSON, KML, KMZ, GPX, GeoPackage, Shapefile (ZIP)"
_OTHER_MAP_FILES = r".*\.(km[lz]|(geo)?json[ls]?|gpx|gpkg|zip|gml|dxf|dwg|dgn|fgb|tab|mif|gdbtable)"


class Shapes(NamedTuple):
    features: list[Feature]  # Each has a Shapely geometry, or None.
    notes: list[str]


def read(data: bytes, epsg: int | None = None) -> Shapes:
    """Returns a file's shapes, or raises ValidationError. `epsg` overrides the file's own coordinate system."""
    kind = formats.of(data)
    if not (reader := _READERS.get(kind)):
        raise formats.refusal(kind, FORMATS)
    try:
        layers = reader(data)
    except RecursionError:
        raise ValidationError(
            _("This %(format)s file is nested too deeply. Save it again.") % {"format": kind}
        ) from None
    problems = [problem for layer in layers for problem in _convert(layer, f"EPSG:{epsg}" if epsg else layer.crs)]
    refuse(problems)
    found = Shapes([each for layer in layers for each in layer.features], [n for each in layers for n in each.notes])
    if not any(feature.geometry for feature in found.features):
        raise ValidationError([_("This %(format)s file has no shapes.") % {"format": kind}, *found.notes])
    return found._replace(notes=list(dict.fromkeys(found.notes)))


def _convert(layer: Layer, crs: str | None) -> list[str]:
    """Replaces each feature's GeoJSON with a Shapely geometry in degrees, and returns the problems."""
    to_degrees = coordinates.converter(crs)
    problems = []
    for feature in layer.features:
        if not feature.geometry:
            continue
        try:
            given = shapely.force_2d(shape(feature.geometry))
        except Exception:  # Shapely raises many kinds of error for a malformed geometry.
            problems.append(feature.problem(_("Its geometry is incomplete, or its coordinates are not numbers.")))
            continue
        try:
            feature.geometry = None if given.is_empty else shapely.transform(given, to_degrees)
        except ValueError as error:
            problems.append(feature.problem(error))
    return problems


def _geojson(data: bytes) -> list[Layer]:
    """Reads a feature collection, a feature or a bare geometry. Each may have a `crs`, as GeoJSON did until 2016."""
    decoded = text.decode(data)
    try:
        document = json.loads(decoded.text)
    except ValueError as error:
        if "Extra data" in str(error):
            raise formats.refusal("JSON Lines (GeoJSONSeq)", FORMATS) from None
        problem = _("This %(format)s file is damaged (%(error)s). Save it again.")
        raise ValidationError(problem % {"format": "JSON", "error": error}) from None
    layers = [Layer([], notes=list(filter(None, [decoded.note])))]
    try:
        if document.get("type") == "Topology" or "spatialReference" in document:
            raise formats.refusal("TopoJSON" if "arcs" in document else "Esri JSON", FORMATS)
        features = document["features"] if document["type"] == "FeatureCollection" else [document]
        for number, each in enumerate(features, 1):
            geometry = each.get("geometry") if each.get("type") == "Feature" or "geometry" in each else each
            crs = _named_crs((geometry or {}).get("crs") or each.get("crs") or document.get("crs"))
            if crs != layers[-1].crs:
                layers.append(Layer([], crs))
            given = each.get("properties") or {}
            layers[-1].features.append(Feature(number, name_in(given), geometry or None, attributes=given))
    except (KeyError, TypeError, AttributeError):
        raise formats.refusal("JSON", FORMATS) from None
    return layers


def _archive(data: bytes) -> list[Layer]:
    """Reads every map file in a ZIP archive, and adds a note for each map file that it skips."""
    layers = gis_shapes.shapefiles(data)
    others = formats.unzipped(data, _OTHER_MAP_FILES)
    several = len(layers) + len(others) > 1
    for name, content in others.items():
        if (kind := formats.of(content)) not in ("JSON", "KML", "GPX", "GeoPackage"):
            note = _("%(name)s in the archive was skipped. Unpack it, and use it alone.") % {"name": tidy_name(name)}
            layers.append(Layer([], notes=[note]))
            continue
        try:
            found = _READERS[kind](content)
        except ValidationError as error:
            raise ValidationError([f"{tidy_name(name)}: {message}" for message in error.messages]) from None
        layers += found
        for feature in (feature for layer in found for feature in layer.features):
            feature.layer = feature.layer or tidy_name(name) * several
    return layers


def _named_crs(member: Any) -> str | None:
    """Returns the coordinate system that a `crs` member names. A link is returned as it is, and later refused."""
    if not member or isinstance(member, str):
        return member or None
    given = member.get("properties") or {}
    return f"EPSG:{given['code']}" if "code" in given else str(given.get("name") or given.get("href") or member)


_READERS: dict[str, Callable[[bytes], list[Layer]]] = {
    "JSON": _geojson,
    "KML": xml_shapes.kml,
    "GPX": xml_shapes.gpx,
    **dict.fromkeys(("KMZ", "Shapefile", "ZIP"), _archive),
    "GeoPackage": gis_shapes.geopackage,
}


def as_geojson(geometry: shapely.Geometry) -> dict[str, Any]:
    found: dict[str, Any] = json.loads(shapely.to_geojson(geometry))
    return found


def simple_parts(geometry: shapely.Geometry) -> list[Any]:
    """Returns the points, lines and polygons that a geometry consists of."""
    if not hasattr(geometry, "geoms"):
        return [geometry]
    return [part for each in geometry.geoms for part in simple_parts(each)]
