"""The geometry of zones: checks their polygons, and finds which zones a position is in or near.

Each zone has three nested shapes: its *surroundings* (the polygon plus an outer margin), its edge, and its *core* (the
polygon less an inner margin). How many of them contain a position gives the position's side. `presence` turns sides
into entries and exits, so that a vehicle parked on an edge cannot flap.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely import affinity
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from tracking.domain import presence
from tracking.domain.belief import is_impossible, metres_between
from tracking.domain.geometry import METRES_PER_DEGREE
from tracking.domain.presence import JUST_INSIDE, JUST_OUTSIDE, NO_PASSES, Passes, Sides
from tracking.domain.presence import WELL_INSIDE as WELL_INSIDE  # Kept because a release offered it.
from tracking.domain.report import UNITS_PER_DEGREE, Report
from tracking.domain.state import State

MAX_POINTS = 5_000
# The coarse grid of `ZoneIndex` has this many squares each way, and repeats round the globe.
_GRID = 512
_SQUARES_A_DEGREE = 100
# The way between two fixes is assumed to be straight only up to this time and this distance.
LONGEST_STEP_S = 200
LONGEST_STEP_M = 5_000
_MOST_BOXES = 16
Place = tuple[int, int, int]  # Time, latitude and longitude, in the units of the wire.
NOWHERE = presence.NOWHERE


class BadPolygon(ValueError):
    """A zone's GeoJSON is unusable. `problem` is one of: type, coordinates, open, points, range, date_line, invalid."""

    def __init__(self, problem: str, detail: str = "") -> None:
        super().__init__(problem, detail)
        self.problem = problem
        self.detail = detail


class Area(NamedTuple):
    id: int
    geometry: dict[str, Any]
    revision: int = 0


def check_polygon(geometry: Any) -> dict[str, Any]:
    """Returns a GeoJSON Polygon or MultiPolygon in two dimensions, or raises BadPolygon."""
    if not isinstance(geometry, dict) or geometry.get("type") not in ("Polygon", "MultiPolygon"):
        raise BadPolygon("type")
    single = geometry["type"] == "Polygon"
    try:
        parts = [geometry["coordinates"]] if single else geometry["coordinates"]
        parts = [[[[_number(x), _number(y)] for x, y, *_ in ring] for ring in part] for part in parts]
    except (KeyError, TypeError, ValueError, OverflowError):
        raise BadPolygon("coordinates") from None
    rings = [ring for part in parts for ring in part]
    if not parts or not all(parts) or any(len(ring) < 4 or ring[0] != ring[-1] for ring in rings):
        raise BadPolygon("open")
    if (points := sum(len(ring) - 1 for ring in rings)) > MAX_POINTS:
        raise BadPolygon("points", str(points))
    for x, y in (point for ring in rings for point in ring):
        if not (-180 <= x <= 180 and -90 <= y <= 90):
            raise BadPolygon("range", f"{x}, {y}")
    if any(180 < abs(b[0] - a[0]) < 360 for ring in rings for a, b in pairwise(ring)):
        raise BadPolygon("date_line")
    clean = {"type": geometry["type"], "coordinates": parts[0] if single else parts}
    if not (polygon := shape(clean)).is_valid:
        raise BadPolygon("invalid", str(shapely.is_valid_reason(polygon)))
    return clean


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(value)
    return float(value)


def _buffered(polygon: BaseGeometry, metres_for: Callable[[shapely.Polygon], float]) -> BaseGeometry:
    """Returns the polygon with each part grown by `metres_for(part)`, or shrunk if that is negative."""
    east = METRES_PER_DEGREE * max(0.01, math.cos(math.radians(polygon.centroid.y)))
    parts = shapely.get_parts(affinity.scale(polygon, east, METRES_PER_DEGREE, origin=(0, 0)))
    flat = shapely.union_all([part.buffer(metres_for(part), quad_segs=4) for part in parts])
    return affinity.scale(flat, 1 / east, 1 / METRES_PER_DEGREE, origin=(0, 0))


def _inner_margin_m(part: shapely.Polygon, margin_m: float) -> float:
    """Returns the inner margin of a polygon whose coordinates are in metres.

    A small zone's margin is an eighth of its width, because the full margin would leave little of the zone.
    """
    return min(margin_m, shapely.maximum_inscribed_circle(part).length / 4)


def _core(polygon: BaseGeometry, margin_m: float) -> BaseGeometry:
    """Returns the area that is well inside the zone."""
    return _buffered(polygon, lambda part: -_inner_margin_m(part, margin_m))


def _surroundings(polygon: BaseGeometry, margin_m: float) -> BaseGeometry:
    """Returns the zone with its outer margin.

    GPS noise is the same for every zone, so the outer margin grows by whatever a small zone's inner margin lacks.
    """
    return _buffered(polygon, lambda part: 2 * margin_m - _inner_margin_m(part, margin_m))


class ZoneIndex:
    """A spatial index of all zones, which locates a whole batch of positions at once."""

    def __init__(self, areas: Iterable[Area] = (), margin_m: float = 25) -> None:
        areas = list(areas)
        self._ids = np.array([area.id for area in areas], dtype=np.int64)
        self._revisions = {area.id: area.revision for area in areas}
        self.revision = max(self._revisions.values(), default=0)
        # The signature changes whenever a zone is drawn, moved or deleted.
        self.signature = (len(areas), sum(self._revisions.values()))
        edges = [shape(area.geometry) for area in areas]
        cores = [_core(edge, margin_m) for edge in edges]
        self._cores = dict(zip(self._revisions, cores, strict=True))
        self._boxes = {
            zone: tuple(round(d * UNITS_PER_DEGREE) for d in core.bounds) for zone, core in self._cores.items()
        }
        self._rings = np.array([[_surroundings(edge, margin_m) for edge in edges], edges, cores], dtype=object)
        shapely.prepare(self._rings)
        self._tree = shapely.STRtree(self._rings[0])
        # Most positions are near no zone. This coarse grid shows that without making a Shapely point for each.
        self._near = np.zeros((_GRID, _GRID), dtype=bool)
        for west, south, east, north in np.floor(shapely.bounds(self._rings[0]) * _SQUARES_A_DEGREE).astype(int):
            rows = np.arange(south, north + 1)[:_GRID] % _GRID
            columns = np.arange(west, east + 1)[:_GRID] % _GRID
            self._near[np.ix_(rows, columns)] = True

    def locate(self, placed: Sequence[Report | State]) -> list[Sides]:
        """Returns the sides of each report's or state's position, in one query of the index."""
        found = [NOWHERE] * len(placed)
        if not (self._revisions and placed):
            return found
        y = np.array([each.lat for each in placed], dtype=float) / UNITS_PER_DEGREE
        x = np.array([each.lon for each in placed], dtype=float) / UNITS_PER_DEGREE
        known = np.flatnonzero(~np.isnan(x))
        row, column = (np.floor(degrees[known] * _SQUARES_A_DEGREE).astype(int) % _GRID for degrees in (y, x))
        known = known[self._near[row, column]]
        hits, zones = self._tree.query(shapely.points(x[known], y[known]))
        hits = known[hits]
        sides = shapely.contains_xy(self._rings[:, zones], x[hits], y[hits]).sum(axis=0) - 1
        for hit, zone, side in zip(hits.tolist(), self._ids[zones].tolist(), sides.tolist(), strict=True):
            if side >= JUST_OUTSIDE:
                found[hit] = {**found[hit], zone: side}
        return found

    def near_steps(self, placed: Sequence[Report]) -> dict[int, list[int]]:
        """Returns, by the index of a fix, the zones that the line from the previous fix may touch.

        Pass those zones to `passes` as `among`.
        """
        found: dict[int, list[int]] = {}
        if self._revisions and len(placed) > 1:
            places = np.array([(each.lon, each.lat) for each in placed], dtype=float) / UNITS_PER_DEGREE
            steps, zones = self._tree.query(shapely.linestrings(np.stack([places[:-1], places[1:]], axis=1)))
            for step, zone in zip(steps.tolist(), self._ids[zones].tolist(), strict=True):
                found.setdefault(step + 1, []).append(zone)
        return found

    def passes(self, start: Place, end: Place, among: Iterable[int] | None = None) -> Passes:
        """Returns the zones whose cores the straight line between two fixes crosses, with the times in and out."""
        began, lat1, lon1 = start
        ended, lat2, lon2 = end
        west = min(lon1, lon2)
        east = max(lon1, lon2)
        south = min(lat1, lat2)
        north = max(lat1, lat2)
        near = [
            zone
            for zone in (self._boxes if among is None else among)
            if (box := self._boxes.get(zone))
            and box[0] <= east
            and west <= box[2]
            and box[1] <= north
            and south <= box[3]
        ]
        if not (near and 0 < ended - began <= LONGEST_STEP_S and east - west < UNITS_PER_DEGREE):
            return NO_PASSES
        metres = metres_between(lat1, lon1, lat2, lon2)
        if not 0 < metres <= LONGEST_STEP_M or is_impossible(metres, ended - began):
            return NO_PASSES
        way = shapely.LineString(np.array([(lon1, lat1), (lon2, lat2)]) / UNITS_PER_DEGREE)
        found = {}
        for zone in near:
            if self._cores[zone].intersects(way):
                ends = shapely.points(shapely.get_coordinates(self._cores[zone].intersection(way)))
                shares = shapely.line_locate_point(way, ends, normalized=True)
                first, last = (began + round(share * (ended - began)) for share in (shares.min(), shares.max()))
                found[zone] = (first, last)
        return found

    def boxes(self, zones: Iterable[int]) -> list[tuple[int, ...]]:
        """Returns at most 16 boxes that cover the zones' cores, as west, south, east and north in the units of the
        wire.
        """
        boxes = [self._boxes[zone] for zone in zones if zone in self._boxes]
        if len(boxes) <= _MOST_BOXES:
            return boxes
        west, south, east, north = zip(*boxes, strict=True)
        return [(min(west), min(south), max(east), max(north))]

    def redrawn(self, inside: list[int], sides: Sides, since: int) -> list[int]:
        """Returns the zones that a vehicle is in after the edits since revision `since`.

        Drawing a zone around a vehicle puts the vehicle inside at once, so that this does not count as an arrival.
        """
        return [
            zone
            for zone, side in sides.items()
            if (side >= JUST_INSIDE if self._revisions[zone] > since else zone in inside)
        ]


def membership(inside: list[int] | None, sides: Sides) -> list[int]:
    """Returns the zones that a vehicle is in after a move. `inside` is None for its first position."""
    if inside is None:
        return [zone for zone, side in sides.items() if side >= JUST_INSIDE]
    after = list(inside)
    presence.move(after, {}, 0, sides, NO_PASSES)
    return after
