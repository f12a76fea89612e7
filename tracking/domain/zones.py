"""Which zones a position lies in, with a margin at each edge so that a parked vehicle cannot flap."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely import affinity
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from tracking.domain.geometry import METRES_PER_DEGREE
from tracking.domain.report import UNITS_PER_DEGREE, Report
from tracking.domain.state import State

MAX_POINTS = 5_000
_GRID, _SQUARES_A_DEGREE = 512, 100  # it repeats round the globe
JUST_OUTSIDE, JUST_INSIDE, WELL_INSIDE = range(3)
Sides = Mapping[int, int]  # zone: side, for the zones that a position is in or near
NOWHERE: Sides = {}


class BadPolygon(ValueError):
    """`problem` is one of: type, coordinates, open, points, range, invalid."""

    def __init__(self, problem: str, detail: str = "") -> None:
        super().__init__(problem, detail)
        self.problem, self.detail = problem, detail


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
    clean = {"type": geometry["type"], "coordinates": parts[0] if single else parts}
    if not (polygon := shape(clean)).is_valid:
        raise BadPolygon("invalid", str(shapely.is_valid_reason(polygon)))
    return clean


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(value)
    return float(value)


def _grown(polygon: BaseGeometry, metres: float) -> BaseGeometry:
    east = METRES_PER_DEGREE * max(0.01, math.cos(math.radians(polygon.centroid.y)))
    flat = affinity.scale(polygon, east, METRES_PER_DEGREE, origin=(0, 0)).buffer(metres, quad_segs=4)
    return affinity.scale(flat, 1 / east, 1 / METRES_PER_DEGREE, origin=(0, 0))


class ZoneIndex:
    def __init__(self, areas: Iterable[Area] = (), margin_m: float = 25) -> None:
        areas = list(areas)
        self._ids = np.array([area.id for area in areas], dtype=np.int64)
        self._revisions = {area.id: area.revision for area in areas}
        self.revision = max(self._revisions.values(), default=0)
        edges = [shape(area.geometry) for area in areas]
        # A zone too narrow for the margin is entered at its edge; leaving it still takes the margin.
        cores = [edge if (core := _grown(edge, -margin_m)).is_empty else core for edge in edges]
        self._rings = np.array([[_grown(edge, margin_m) for edge in edges], edges, cores], dtype=object)
        shapely.prepare(self._rings)
        self._tree = shapely.STRtree(self._rings[0])
        # Most positions are near no zone, and this coarse grid says so without making a Shapely point of each.
        self._near = np.zeros((_GRID, _GRID), dtype=bool)
        for west, south, east, north in np.floor(shapely.bounds(self._rings[0]) * _SQUARES_A_DEGREE).astype(int):
            self._near[
                np.ix_(np.arange(south, north + 1)[:_GRID] % _GRID, np.arange(west, east + 1)[:_GRID] % _GRID)
            ] = True

    def locate(self, placed: Sequence[Report | State]) -> list[Sides]:
        """The sides of each one's position, in one pass over the index."""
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

    def redrawn(self, inside: list[int], sides: Sides, since: int) -> list[int]:
        """Membership after zones were drawn or moved: drawing one around a vehicle is not an arrival."""
        return [
            zone
            for zone, side in sides.items()
            if (side >= JUST_INSIDE if self._revisions[zone] > since else zone in inside)
        ]


def membership(inside: list[int] | None, sides: Sides) -> list[int]:
    """The zones a vehicle is in after a move; `inside` is None for its first position."""
    if inside is None:
        return [zone for zone, side in sides.items() if side >= JUST_INSIDE]
    return [zone for zone, side in sides.items() if side == WELL_INSIDE or zone in inside]
