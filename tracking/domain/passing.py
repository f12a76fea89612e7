"""Finds when a track passed through an area that a user has picked, for the "Who was here" report.

A zone must be entered well, so that its alerts are sure. Here touching the edge is enough, because the question is who
may have been there. Leaving still takes a margin, or a vehicle parked on the edge would pass a hundred times.

The work is vectorised. A place is a complex number, and a *step* or *way* is the straight line from one fix to the
next.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry import shape

from tracking.domain.belief import ERROR_M, IMPOSSIBLE_KMH, SLOW_KMH
from tracking.domain.geometry import METRES_PER_DEGREE
from tracking.domain.motion import GAP_KMH
from tracking.domain.report import UNITS_PER_DEGREE
from tracking.domain.zones import LONGEST_STEP_M, LONGEST_STEP_S

MARGIN_M = 25  # A pass ends once two fixes in a row are this far outside, or one fix is ERROR_M outside.
_TURN = 360 * UNITS_PER_DEGREE  # This is once round the globe.
_MOST_PAIRS = 250_000  # At most this many pairs of a step and an edge are tested at once, to bound memory.
Numbers = NDArray[np.int64]
Places = NDArray[np.complex128]  # Metres east (real) and north (imaginary) of the area's centre.
Flags = NDArray[np.bool_]


class Pass(NamedTuple):
    start: int
    end: int
    began_before: bool  # The vehicle was inside at the first fix.
    goes_on: bool  # The vehicle was inside at the last fix.
    estimated: bool  # No fix lies inside, only the straight line between two fixes.


def _cross(a: Places, b: Places) -> NDArray[np.float64]:
    return a.real * b.imag - a.imag * b.real


class Area:
    def __init__(self, lat: float, lon: float, outline: shapely.Geometry) -> None:
        """Takes an outline in metres east and north of the point at `lat` and `lon`."""
        self._north = round(lat * UNITS_PER_DEGREE)
        self._east = round(lon * UNITS_PER_DEGREE)
        self._north_m = METRES_PER_DEGREE / UNITS_PER_DEGREE
        self._east_m = self._north_m * max(0.01, math.cos(math.radians(lat)))
        self._outline = outline
        self._surroundings = shapely.buffer(outline, MARGIN_M)
        self._far_edge = shapely.buffer(outline, ERROR_M)
        shapely.prepare([self._outline, self._surroundings, self._far_edge])
        rings = [shapely.get_coordinates(ring) @ [1, 1j] for ring in shapely.get_rings(shapely.get_parts(outline))]
        self._corners: Places = np.concatenate([ring[:-1] for ring in rings])
        self._edges: Places = np.concatenate([np.diff(ring) for ring in rings])
        west, south, east, north = shapely.bounds(self._surroundings)
        self._reach = math.ceil(max(-west, east) / self._east_m), math.ceil(max(-south, north) / self._north_m)

    @classmethod
    def circle(cls, lat: float, lon: float, radius_m: float) -> "Area":
        return cls(lat, lon, shapely.Point(0, 0).buffer(radius_m, quad_segs=16))

    @classmethod
    def polygon(cls, geometry: dict[str, Any]) -> "Area":
        """Returns the area of a GeoJSON polygon that has passed `zones.check_polygon`."""
        outline = shape(geometry)
        west, south, east, north = outline.bounds
        lat, lon = (south + north) / 2, (west + east) / 2
        scale = np.array([max(0.01, math.cos(math.radians(lat))), 1]) * METRES_PER_DEGREE
        return cls(lat, lon, shapely.transform(outline, lambda points: (points - (lon, lat)) * scale))

    def _east_of_centre(self, lons: Numbers) -> Numbers:
        east = lons - self._east
        return east if np.abs(east).max() < _TURN // 2 else (east + _TURN // 2) % _TURN - _TURN // 2

    def is_near_box(self, west: int, south: int, east: int, north: int) -> bool:
        wide, high = self._reach
        in_line = any(west - wide <= self._east + turn <= east + wide for turn in (0, -_TURN, _TURN))
        return (in_line or east - west > _TURN // 2) and south - high <= self._north <= north + high

    def near_steps(self, lats: Numbers, lons: Numbers) -> Flags:
        """Returns, for each step, whether it may come near the area. A step that does not cannot be part of a pass."""
        wide, high = self._reach
        above = lats > self._north + high
        below = lats < self._north - high
        is_near: Flags = ~((above[1:] & above[:-1]) | (below[1:] & below[:-1]))
        if is_near.any():
            east = self._east_of_centre(lons)
            right = east > wide
            left = east < -wide
            is_near &= ~((right[1:] & right[:-1]) | (left[1:] & left[:-1]))
        return is_near

    def _crossings(self, starts: Places, ways: Places) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Returns the fractions of each way at which it first and last crosses the outline, or infinities if it never
        does.
        """
        first = np.empty(len(ways))
        last = np.empty(len(ways))
        at_once = max(1, _MOST_PAIRS // len(self._edges))
        for some in (slice(at, at + at_once) for at in range(0, len(ways), at_once)):
            to_corner = self._corners - starts[some, None]
            way = ways[some, None]
            with np.errstate(divide="ignore", invalid="ignore"):
                slant = _cross(way, self._edges)
                along_way = _cross(to_corner, self._edges) / slant
                along_edge = _cross(to_corner, way) / slant
            crosses = (along_way >= 0) & (along_way <= 1) & (along_edge >= -1e-9) & (along_edge <= 1 + 1e-9)
            first[some] = np.where(crosses, along_way, np.inf).min(axis=1)
            last[some] = np.where(crosses, along_way, -np.inf).max(axis=1)
        return first, last

    def passes(
        self, times: Numbers, lats: Numbers, lons: Numbers, follows: Flags, longest_s: int = LONGEST_STEP_S
    ) -> list[Pass]:
        """Returns the passes in believed fixes, which must be oldest first.

        The caller may leave out distant fixes, and must then set `follows` to False for the fix after them.
        """
        places = self._east_of_centre(lons) * self._east_m + 1j * (lats - self._north) * self._north_m
        inside = shapely.intersects_xy(self._outline, places.real, places.imag)
        away = ~shapely.intersects_xy(self._surroundings, places.real, places.imag)
        has_left = ~shapely.intersects_xy(self._far_edge, places.real, places.imag)
        has_left[1:] |= away[1:] & away[:-1]  # A single fix just beyond the margin may be noise.
        ways = np.diff(places)
        seconds = np.diff(times)
        longest_m = np.minimum(LONGEST_STEP_M * longest_s / LONGEST_STEP_S, ERROR_M + IMPOSSIBLE_KMH / 3.6 * seconds)
        is_straight = follows[1:] & (seconds <= longest_s) & (np.abs(ways) <= longest_m)
        may_cross = np.flatnonzero(is_straight & ~(inside[:-1] & inside[1:]) & self.near_steps(lats, lons))
        first = np.full(len(ways), np.inf)
        last = np.full(len(ways), -np.inf)
        first[may_cross], last[may_cross] = self._crossings(places[may_cross], ways[may_cross])

        crosses = np.isfinite(first)
        steps = np.flatnonzero(crosses | inside[:-1] | inside[1:])
        if not len(steps):
            return [Pass(int(times[0]), int(times[0]), True, True, False)] if inside.any() else []
        # Where a step is not straight, the vehicle is taken to enter at the later fix. It leaves at the earlier fix if
        # it was driving then, and otherwise just in time to drive to the later fix.
        is_short = np.abs(ways[:-1]) <= np.maximum(MARGIN_M, SLOW_KMH / 3.6 * seconds[:-1])
        was_standing = np.r_[False, follows[1:-1] & is_short]
        stayed = was_standing * np.maximum(0, 1 - np.abs(ways) / (GAP_KMH / 3.6) / np.maximum(1, seconds))
        came = np.where(inside[:-1], 0, np.where(crosses, first, 1))[steps]
        left = np.where(inside[1:], 1, np.where(crosses, last, stayed))[steps]
        starts, ends = (times[steps] + np.rint(share * seconds[steps]).astype(int) for share in (came, left))
        # Steps belong to the same pass until a fix between them has left the area.
        been_away = np.cumsum(has_left)
        been_inside = np.r_[0, np.cumsum(inside)]
        firsts = np.flatnonzero(np.r_[True, np.diff(been_away[steps]) > 0])
        lasts = np.r_[firsts[1:], len(steps)] - 1
        found = (
            starts[firsts],
            ends[lasts],
            (steps[firsts] == 0) & inside[0],
            (steps[lasts] == len(ways) - 1) & inside[-1],
            been_inside[steps[lasts] + 2] == been_inside[steps[firsts]],
        )
        return list(map(Pass, *(column.tolist() for column in found)))
