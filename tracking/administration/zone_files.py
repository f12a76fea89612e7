"""Imports zones from the shapes of a map file, in one transaction, and exports the zones."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

import shapely
from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils.translation import gettext as _
from shapely.geometry import shape

from tracking.administration import configuration
from tracking.administration.audit import Actor
from tracking.administration.doubts import plain, twin_words
from tracking.domain.geometry import distance_m
from tracking.files import shapes
from tracking.files.features import Feature, tidy_name
from tracking.files.problems import refuse
from tracking.models import Site, Zone
from tracking.models.rule import clean_polygon

NEW = "new"
REDRAWN = "redrawn"
UNCHANGED = "unchanged"
SKIPPED = "skipped"
_CLOSED_WITHIN_M = 50  # A line that ends this near its start counts as closed.
# What Google Earth and My Maps call a shape that nobody has named.
_NO_NAME = re.compile(r"|untitled( \w+)?|\w+ bez názvu|(polygon|mnohoúhelník)( \d+)?", re.IGNORECASE)


class Step(NamedTuple):
    """What an import does with one shape."""

    feature: Feature
    action: str
    name: str
    polygon: dict[str, Any] | None = None
    zone: Zone | None = None  # the stored zone that the shape equals or redraws
    why: str = ""  # why the shape or a part of it is skipped, or another warning


def one_polygon(geojson: bytes) -> dict[str, Any]:
    """Returns the polygon in GeoJSON that was pasted or posted for a single zone, or raises ValidationError."""
    features = shapes.read(geojson).features
    return clean_polygon(shapes.as_geojson(features[0].geometry) if len(features) == 1 else None)


def _enclosed(points: list[Any]) -> Any:
    """Returns the area inside a line that ends near its start, or None.

    GPX has no polygons, so a zone may come as a walk around it. The walk may cross its own start, which makes a small
    extra loop; that loop is dropped.
    """
    if len(points) < 4:
        return None
    (west, south, east, north) = shapely.LineString(points).bounds
    (lon1, lat1) = points[0]
    (lon2, lat2) = points[-1]
    if distance_m(lat1, lon1, lat2, lon2) > min(_CLOSED_WITHIN_M, distance_m(south, west, north, east) / 4):
        return None
    loops = shapes.simple_parts(shapely.make_valid(shapely.Polygon(points)))
    largest = max(loops, key=lambda loop: loop.area)
    return largest if largest.area > 0.95 * sum(loop.area for loop in loops) else None


def _area(geometry: Any) -> tuple[Any, bool]:
    """Returns the area of a geometry's polygons and closed lines, or None, and whether any line was left out."""
    parts = shapes.simple_parts(geometry)
    areas, lines = ([part for part in parts if part.geom_type == kind] for kind in ("Polygon", "LineString"))
    left_out = []
    for line in lines:
        if (ring := _enclosed(list(line.coords))) and not any(map(ring.intersects, areas)):
            areas.append(ring)
        else:
            left_out.append(line)
    if not areas:  # A track that was paused has several segments, which may close when they are joined.
        return _enclosed([point for line in lines for point in line.coords]), False
    single = len(areas) == 1 and geometry.geom_type != "MultiPolygon"
    return areas[0] if single else shapely.MultiPolygon(areas), bool(left_out)


def _outline(polygon: dict[str, Any]) -> bytes:
    """Returns a key that is equal for two polygons which differ only in how they were written."""
    parts = shapely.MultiPolygon(shapes.simple_parts(shape(polygon)))
    return bytes(shapely.normalize(shapely.transform(parts, lambda points: points.round(6))).wkb)


class _Planner:
    """Decides what each shape does. A shape redraws the zone of its name, if that name is unique in the file.

    A shape with no name, or with a repeated one, never redraws a zone. It is added under a free name, unless a zone
    already has its outline.
    """

    def __init__(self, features: list[Feature], file_name: str) -> None:
        self._by_name = defaultdict[str, list[Zone]](list)
        self._by_outline = defaultdict[bytes, list[Zone]](list)
        for zone in Zone.objects.all():
            self._by_name[tidy_name(zone.name)].append(zone)
            self._by_outline[_outline(zone.geometry)].append(zone)
        self._alike = {plain(name): name for name in self._by_name}
        names = Counter(feature.name for feature in features)
        self._own_names = {name for name, times in names.items() if times == 1 and not _NO_NAME.fullmatch(name)}
        self._taken = {*self._by_name, *self._own_names}
        self._file_stem = tidy_name(file_name.rpartition(".")[0])
        self._last_number = Counter[str]()

    def step(self, feature: Feature, polygon: dict[str, Any]) -> Step:
        name = feature.name
        twins = self._by_outline[_outline(polygon)]
        if name not in self._own_names:
            if same := next((zone for zone in twins if tidy_name(zone.name) not in self._own_names), None):
                return Step(feature, UNCHANGED, same.name, polygon, same)
            return Step(feature, NEW, self._free_name(name), polygon)
        namesakes = self._by_name[name]
        if same := next((zone for zone in twins if zone in namesakes), None):
            return Step(feature, UNCHANGED, name, polygon, same)
        if len(namesakes) > 1:
            return Step(feature, SKIPPED, name, why=_("Several zones have this name. Rename all but one."))
        twin = self._alike.setdefault(plain(name), name)
        why = twin_words("name", twin) if twin != name and not namesakes else ""
        return Step(feature, REDRAWN if namesakes else NEW, name, polygon, next(iter(namesakes), None), why)

    def _free_name(self, name: str) -> str:
        unnamed = bool(_NO_NAME.fullmatch(name))
        stem = (self._file_stem if unnamed else name)[:90]
        while True:
            self._last_number[stem] += 1
            number = self._last_number[stem]
            free = f"{stem} {number}".strip() if unnamed or number > 1 else name
            if free not in self._taken:
                self._taken.add(free)
                return free


def plan(features: list[Feature], file_name: str) -> list[Step]:
    areas = [_area(feature.geometry) if feature.geometry else (None, False) for feature in features]
    planner = _Planner([each for each, (area, _part) in zip(features, areas, strict=True) if area], file_name)
    steps = []
    problems = []
    for feature, (area, in_part) in zip(features, areas, strict=True):
        if area is None:
            why = _("It is neither a polygon nor one closed line.") if feature.geometry else _("It has no geometry.")
            steps.append(Step(feature, SKIPPED, feature.name, why=why))
            continue
        try:
            step = planner.step(feature, clean_polygon(shapes.as_geojson(area)))
            steps.append(step._replace(why=step.why or _("Its other lines were left out.")) if in_part else step)
        except ValidationError as error:
            problems.append(feature.problem(error.messages[0]))
    refuse(problems)
    return steps


@transaction.atomic
def apply(features: list[Feature], file_name: str, actor: Actor) -> list[Step]:
    Site.lock_configuration()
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
