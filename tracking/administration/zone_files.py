"""Compares a file's shapes with the zones and applies them, all or none; and writes the zones out."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

import shapely
from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils.translation import gettext as _
from shapely.geometry import shape

from tracking.administration import configuration
from tracking.administration.audit import Actor
from tracking.domain.geometry import distance_m
from tracking.files import shapes
from tracking.files.features import Feature, tidy_name
from tracking.files.problems import refuse
from tracking.models import Site, Zone
from tracking.models.rule import clean_polygon

NEW, REDRAWN, UNCHANGED, SKIPPED = "new", "redrawn", "unchanged", "skipped"
_CLOSED_WITHIN_M = 50
# What Google Earth and My Maps call a shape that nobody has named.
_NO_NAME = re.compile(r"untitled( \w+)?|\w+ bez názvu|(polygon|mnohoúhelník)( \d+)?", re.IGNORECASE)


class Step(NamedTuple):
    feature: Feature
    action: str
    name: str
    polygon: dict[str, Any] | None = None
    zone: Zone | None = None  # the one that it is, or redraws
    why: str = ""  # it is skipped


def one_polygon(geojson: bytes) -> dict[str, Any]:
    """Of GeoJSON that was pasted or posted for a single zone."""
    features = shapes.read(geojson).features
    return clean_polygon(shapes.as_geojson(features[0].geometry) if len(features) == 1 else None)


def _area(geometry: Any) -> Any:
    """Its polygons. Failing that, what a line encloses: GPX has no other way to say it."""
    parts = shapes.simple_parts(geometry)
    if polygons := [part for part in parts if part.geom_type == "Polygon"]:
        return (
            polygons[0]
            if geometry.geom_type != "MultiPolygon" and len(polygons) == 1
            else shapely.MultiPolygon(polygons)
        )
    if len(parts) == 1 and len(points := parts[0].coords) > 3:
        (west, south, east, north), (lon1, lat1), (lon2, lat2) = geometry.bounds, points[0], points[-1]
        closed = distance_m(lat1, lon1, lat2, lon2) <= min(_CLOSED_WITHIN_M, distance_m(south, west, north, east) / 4)
        if closed and (ring := shapely.Polygon(points)).is_valid:
            return ring
    return None


def _outline(polygon: dict[str, Any]) -> bytes:
    """The same for two that differ only in how they were written."""
    parts = shapely.MultiPolygon(shapes.simple_parts(shape(polygon)))
    return bytes(shapely.normalize(shapely.transform(parts, lambda points: points.round(6))).wkb)


def plan(features: list[Feature], file_name: str) -> list[Step]:
    """A shape redraws the zone of its name. One with no name, or with a name that the file has used, never does."""
    by_name, by_outline = defaultdict(list), defaultdict(list)
    for zone in Zone.objects.all():
        by_name[tidy_name(zone.name)].append(zone)
        by_outline[_outline(zone.geometry)].append(zone)
    taken, used = {*by_name, *(feature.name for feature in features)}, set[str]()
    steps, problems, numbers = [], [], defaultdict[str, Iterator[int]](lambda: count(1))
    for feature in features:
        if (area := feature.geometry and _area(feature.geometry)) is None:
            why = _("It encloses no area.") if feature.geometry else _("It has no geometry.")
            steps.append(Step(feature, SKIPPED, feature.name, why=why))
            continue
        try:
            polygon = clean_polygon(shapes.as_geojson(area))
        except ValidationError as error:
            problems.append(feature.problem(error.messages[0]))
            continue
        name, twins = feature.name, by_outline[_outline(polygon)]
        anonymous = not name or name in used or bool(_NO_NAME.fullmatch(name))
        used.add(name)
        if same := next((zone for zone in twins if anonymous or tidy_name(zone.name) == name), None):
            steps.append(Step(feature, UNCHANGED, same.name, polygon, same))
        elif anonymous:
            stem = (name if name and not _NO_NAME.fullmatch(name) else tidy_name(file_name.rpartition(".")[0]))[:90]
            free = next(each for n in numbers[stem] if (each := f"{stem} {n + (stem == name)}".strip()) not in taken)
            taken.add(free)
            steps.append(Step(feature, NEW, free, polygon))
        elif len(by_name[name]) > 1:
            steps.append(Step(feature, SKIPPED, name, why=_("Several zones have this name. Rename all but one.")))
        else:
            namesake = next(iter(by_name[name]), None)
            steps.append(Step(feature, REDRAWN if namesake else NEW, name, polygon, namesake))
    refuse(problems)
    return steps


@transaction.atomic
def apply(features: list[Feature], file_name: str, actor: Actor) -> list[Step]:
    Site.touch()
    steps = plan(features, file_name)
    for step in steps:
        if step.action in (NEW, REDRAWN):
            zone = step.zone or Zone(name=step.name)
            with configuration.saving(actor, zone):
                zone.geometry = step.polygon
                zone.save()
    return steps


def as_geojson() -> Iterator[bytes]:
    features = [{"type": "Feature", "properties": {"name": z.name}, "geometry": z.geometry} for z in Zone.objects.all()]
    yield json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False).encode()


def as_kml() -> Iterator[bytes]:
    def boundary(side: str, ring: Any) -> str:
        points = " ".join(f"{lon:.8f},{lat:.8f}" for lon, lat in ring.coords)
        return f"<{side}BoundaryIs><LinearRing><coordinates>{points}</coordinates></LinearRing></{side}BoundaryIs>"

    def polygon(part: Any) -> str:
        holes = "".join(boundary("inner", ring) for ring in part.interiors)
        return f"<Polygon>{boundary('outer', part.exterior)}{holes}</Polygon>"

    yield b'<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n'
    for zone in Zone.objects.all():
        parts = [polygon(part) for part in shapes.simple_parts(shape(zone.geometry))]
        geometry = parts[0] if len(parts) == 1 else f"<MultiGeometry>{''.join(parts)}</MultiGeometry>"
        yield f"<Placemark><name>{escape(tidy_name(zone.name))}</name>{geometry}</Placemark>\n".encode()
    yield b"</Document></kml>\n"
