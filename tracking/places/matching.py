"""Map matching: finds the roads that a vehicle drove between its fixes.

A step is the movement from one fix to the next. The fixes are split wherever a step is too long or is far from any
road, and each run goes to Valhalla in overlapping chunks. Valhalla always finds some path, so each step is checked:
both fixes must be near the path, and its length must be plausible for the speed. A step that fails gets no roads, which
is better than wrong roads. Steps that fit badly are tried again with one-way and access rules ignored.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely

from tracking.domain.stops import Fix, apart_m
from tracking.places import roads, valhalla
from tracking.places.loaded import Map
from tracking.places.roads import Line

MOST_OFF_ROAD_M = 35
LONGEST_STEP_S = 200
LONGEST_STEP_M = 2_000
_MOST_FIXES = 90  # in one request, which Valhalla limits to 200 km
_OVERLAP = 2  # fixes of context on each side of a request's own
_DETOUR_M = 60  # A step whose path exceeds the straight line by more is matched again alone.
_POOR_FIT_M = 18  # A step further than this from its road is matched again with `_ANY_WAY`.
_BETTER_BY_M = 12  # The second match is used only if it is nearer by this much.
_UNKNOWN_KMH = 90  # the speed assumed when a fix has none
_SLOWEST_KMH = 20  # the least speed assumed between two fixes
_OPTIONS = {
    "costing": "auto",
    "costing_options": {"auto": {"ignore_restrictions": True}},
    "shape_match": "map_snap",
    "trace_options": {
        "search_radius": MOST_OFF_ROAD_M,
        "sigma_z": 8,
        "interpolation_distance": 0,
        "turn_penalty_factor": 200,
    },
    "filters": {
        "action": "include",
        "attributes": [
            *("shape", "edge.way_id", "edge.begin_shape_index", "edge.end_shape_index"),
            *("matched.point", "matched.type", "matched.edge_index", "matched.distance_from_trace_point"),
            *("matched.begin_route_discontinuity", "matched.end_route_discontinuity"),
        ],
    },
}
# These options match a plough that drives against a one-way street, or in a bus lane. They are only a second try,
# because they confuse the two sides of a dual carriageway.
_ANY_WAY = _OPTIONS | {
    "costing_options": {"auto": {"ignore_restrictions": True, "ignore_oneways": True, "ignore_access": True}}
}


class Part(NamedTuple):
    """A stretch of one road, in the direction of travel."""

    way: int
    line: Line
    metres: float


class _Fit(NamedTuple):
    parts: list[Part] | None
    off_road_m: float = math.inf  # the mean distance of the step's two fixes from the road


class _Path:
    """The path in Valhalla's answer: its edges end to end, measured in metres from the start."""

    def __init__(self, answer: dict[str, Any]) -> None:
        self._line = valhalla.decode_line(answer["shape"])
        self._edges = answer["edges"]
        self._along = roads.metres_along(self._line)

    def place_of(self, point: dict[str, Any]) -> tuple[int, float] | None:
        """Returns a matched point's edge index and its metres along the path, or None if it is off the road."""
        index = point.get("edge_index", len(self._edges))
        if (
            point["type"] == "unmatched"
            or index >= len(self._edges)
            or point["distance_from_trace_point"] > MOST_OFF_ROAD_M
        ):
            return None
        rows = slice(self._edges[index]["begin_shape_index"], self._edges[index]["end_shape_index"] + 1)
        line = self._line[rows]
        along = self._along[rows]
        if along[-1] == along[0]:
            return index, along[0]
        scale = np.cos(np.radians(point["lat"])), 1
        share = shapely.LineString(line * scale).project(
            shapely.Point(point["lon"] * scale[0], point["lat"]), normalized=True
        )
        return index, along[0] + share * (along[-1] - along[0])

    def between(self, start: tuple[int, float], end: tuple[int, float]) -> list[Part] | None:
        """Returns the stretches of road between two places on the path, or None if the path is broken there."""
        edges = self._edges[start[0] : end[0] + 1]
        parts = []
        if not edges or any(a["end_shape_index"] != b["begin_shape_index"] for a, b in pairwise(edges)):
            return None
        for edge in edges:
            since = max(start[1], self._along[edge["begin_shape_index"]])
            until = min(end[1], self._along[edge["end_shape_index"]])
            if until > since:
                parts.append(Part(edge["way_id"], roads.cut(self._line, self._along, since, until), until - since))
        return parts


def _can_have_driven(metres: float, a: Fix, b: Fix) -> bool:
    """Returns whether a vehicle can have driven this far between two fixes.

    If not, it probably took a road that the map lacks, and the matched path is the long way round.
    """
    known = a.speed_kmh is not None and b.speed_kmh is not None
    speed_kmh = max(a.speed_kmh or 0, b.speed_kmh or 0, _SLOWEST_KMH) if known else _UNKNOWN_KMH
    return metres <= 2 * MOST_OFF_ROAD_M + 1.5 * max(apart_m(a, b), speed_kmh / 3.6 * (b.at - a.at))


def _metres(parts: Sequence[Part] | None) -> float:
    return sum(part.metres for part in parts or ())


def _fits(imported: Map, fixes: Sequence[Fix], options: dict[str, Any]) -> list[_Fit]:
    """Asks Valhalla to match the fixes, and returns how each step fits."""
    shape = [{"lat": fix.lat, "lon": fix.lon, "time": fix.at - fixes[0].at} for fix in fixes]
    try:
        answer = valhalla.for_matching.ask(imported, "trace_attributes", options | {"shape": shape})
    except valhalla.Refused:
        answer = {}
    if not answer.get("edges"):
        return [_Fit(None)] * (len(fixes) - 1)
    path = _Path(answer)
    points = answer["matched_points"]
    steps = []
    places = list(map(path.place_of, points))
    for (a, b), (start, end), (point, following) in zip(
        pairwise(fixes), pairwise(places), pairwise(points), strict=True
    ):
        parts = path.between(start, end) if start and end and not point.get("begin_route_discontinuity") else None
        metres = _metres(parts)
        straight_m = apart_m(a, b)
        if not _can_have_driven(metres, a, b) or metres < straight_m - 2 * MOST_OFF_ROAD_M:
            parts = None
        # A plough turns round anywhere, but Valhalla drives on to a junction or round the block. A step that is
        # matched alone needs no such turn.
        if start and end and len(fixes) > 2 and (not parts or metres > straight_m + _DETOUR_M):
            [(alone, _off_road_m)] = _fits(imported, [a, b], options)
            parts = alone if alone and (not parts or _metres(alone) < metres - _DETOUR_M) else parts
        off_road_m = sum(each.get("distance_from_trace_point", 0) for each in (point, following)) / 2
        steps.append(_Fit(parts, off_road_m) if parts else _Fit(None))
    return steps


def _match(imported: Map, fixes: Sequence[Fix]) -> list[list[Part] | None]:
    fits = _fits(imported, fixes, _OPTIONS)
    if any(fit.off_road_m > _POOR_FIT_M for fit in fits):
        others = _fits(imported, fixes, _ANY_WAY)
        fits = [
            new if old.off_road_m > max(_POOR_FIT_M, new.off_road_m + _BETTER_BY_M) else old
            for old, new in zip(fits, others, strict=True)
        ]
    return [fit.parts for fit in fits]


def match(imported: Map, fixes: Sequence[Fix]) -> list[list[Part] | None]:
    """Returns the roads of each step, or None for a step that has no match.

    Raises `valhalla.Failed` if Valhalla does not work, which must not be taken to mean that there are no roads.
    """
    steps: list[list[Part] | None] = [None] * (len(fixes) - 1)
    is_near = imported.gazetteer.is_near_a_road(*np.array([(f.lat, f.lon) for f in fixes]).reshape(-1, 2).T)
    breaks = [
        n + 1
        for n, (a, b) in enumerate(pairwise(fixes))
        if not (is_near[n] and is_near[n + 1] and b.at - a.at <= LONGEST_STEP_S and apart_m(a, b) <= LONGEST_STEP_M)
    ]
    for first, end in pairwise([0, *breaks, len(fixes)]):
        for since in range(first, end - 1, _MOST_FIXES):
            until = min(since + _MOST_FIXES, end - 1)
            context = max(first, since - _OVERLAP)
            found = _match(imported, fixes[context : min(end, until + 1 + _OVERLAP)])
            steps[since:until] = found[since - context : until - context]
    return steps
