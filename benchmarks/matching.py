"""Measures both errors of map matching on emulated drives: roads that are missed, and roads that are wrongly marked.

The drives are made from the sample extract, without the product. Each is matched at several periods.
"""

import cmath
import math
import os
import random
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from heapq import heappop, heappush
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import shapely

from benchmarks import extracts
from benchmarks.results import show
from benchmarks.size import sized
from tracking.domain.geometry import METRES_PER_DEGREE
from tracking.domain.stops import Fix

PERIODS_S = (10, 30, 60)
_DRIVES = sized(30, quick=2)  # of each kind
_NOISE_M = 5  # Each axis of a fix has this much error of its own, and as much again that drifts over a minute.
_SAME_M = 3  # A matched stretch is right if it lies this near to the true way.
_FAR_M = 10  # Beyond this, a wrong stretch is not just the road beside a pavement, or the other side of an island.
_KMH = {"motorway": 100, "trunk": 80, "primary": 60, "secondary": 55, "tertiary": 45, "unclassified": 35}
_KMH |= {"residential": 30, "living_street": 10}
_PATHS = ("cycleway", "pedestrian", "footway", "path", "track", "service")
Drive = list[complex]  # points in metres east and north


class Arc(NamedTuple):
    to: complex
    highway: str
    is_lawful: bool


class Streets:
    """Holds the extract's ways as a graph of points, and makes drives over it."""

    def __init__(self, extract: Path) -> None:
        import osmium

        self.dice = random.Random(1)
        self.arcs: dict[complex, list[Arc]] = defaultdict(list)
        self.scale = np.zeros(2)
        ways: Any = osmium.FileProcessor(extract).with_locations().with_filter(osmium.filter.KeyFilter("highway"))
        for way in ways:
            highway = way.tags["highway"].removesuffix("_link")
            if way.is_way() and highway in (*_KMH, *_PATHS) and way.tags.get("area") != "yes":
                places = np.array([(node.lon, node.lat) for node in way.nodes if node.location.valid()])
                if not self.scale.any():
                    self.scale = np.array([math.cos(math.radians(places[0, 1])), 1]) * METRES_PER_DEGREE
                one_way = way.tags.get("oneway", "yes" if way.tags.get("junction") == "roundabout" else "")
                for a, b in pairwise(complex(*point) for point in places * self.scale):
                    self.arcs[a].append(Arc(b, highway, one_way != "-1"))
                    self.arcs[b].append(Arc(a, highway, one_way != "yes"))

    def _point_on(self, highways: Sequence[str]) -> complex:
        points = [at for at, arcs in self.arcs.items() if any(arc.highway in highways for arc in arcs)]
        return self.dice.choice(points)

    def route(self) -> Drive:
        """Returns the quickest lawful way between two streets."""
        start, goal = self._point_on(["residential"]), self._point_on(["residential"])
        came_from: dict[complex, complex] = {}
        queue = [(0.0, 0.0, start, start)]
        while queue and goal not in came_from:
            hours, _tie, at, before = heappop(queue)
            if at not in came_from:
                came_from[at] = before
                for arc in self.arcs[at]:
                    if arc.is_lawful and arc.highway in _KMH:
                        heappush(queue, (hours + abs(arc.to - at) / _KMH[arc.highway], self.dice.random(), arc.to, at))
        drive = [goal]
        while goal in came_from and drive[-1] != start:
            drive.append(came_from[drive[-1]])
        return drive[::-1]

    def wander(self, first: Sequence[str], highways: Sequence[str]) -> Drive:
        """Returns 4 km that heed no one-way street, go straight on at most junctions, and turn round at dead ends."""
        drive = [self._point_on(first)]
        seen = set()
        metres = 0.0
        while metres < 4_000:
            at = drive[-1]
            onward = [arc.to for arc in self.arcs[at] if arc.highway in highways and arc.to not in drive[-2:]]
            heading = at - drive[-2] if len(drive) > 1 else 1
            weights = [
                (5 if abs(cmath.phase((to - at) / heading)) < 0.6 else 1) * (0.05 if to in seen else 1) for to in onward
            ]
            drive.append(self.dice.choices(onward, weights)[0] if onward else drive[-2])
            seen.add(drive[-1])
            metres += abs(drive[-1] - at)
        return drive

    def off_the_map(self) -> Drive:
        """Returns a town round that is moved 60 m aside, as if the map had none of its roads."""
        aside = cmath.rect(60, self.dice.uniform(0, math.tau))
        return [point + aside for point in self.wander(["residential"], list(_KMH))]

    def drives(self, make: Callable[[], Drive]) -> Iterator[shapely.LineString]:
        """Yields drives of at least 2 km that do not just go to and fro."""
        made = 0
        while made < _DRIVES:
            points = [(point.real, point.imag) for point in make()]
            if len(points) > 1 and shapely.unary_union(line := shapely.LineString(points)).length > 2_000:
                made += 1
                yield line

    def fixes(self, line: shapely.LineString, kmh: float, period_s: int) -> tuple[list[Fix], float]:
        """Returns a drive's fixes, and the metres to the last one. The speed varies by a fifth either way."""
        fixes: list[Fix] = []
        kept = math.exp(-period_s / 60)
        drift = self._error()
        metres = reached_m = 0.0
        while metres < line.length:
            drift = kept * drift + math.sqrt(1 - kept**2) * self._error()
            error = drift + self._error()
            place = complex(*line.interpolate(metres).coords[0]) + error
            lon, lat = ((place.real, place.imag) / self.scale).tolist()
            fixes.append(Fix(len(fixes) * period_s, lat, lon, round(kmh * self.dice.uniform(0.8, 1.2))))
            reached_m = metres
            metres += kmh / 3.6 * period_s * self.dice.uniform(0.8, 1.2)
        return fixes, reached_m

    def _error(self) -> complex:
        return complex(self.dice.gauss(0, _NOISE_M), self.dice.gauss(0, _NOISE_M))


def measure(extract: Path, match: Callable[[list[Fix]], Any]) -> None:
    from shapely.ops import substring

    streets = Streets(extract)
    kinds: dict[str, tuple[Callable[[], Drive], int]] = {
        "Quickest routes": (streets.route, 40),
        "Town rounds": (lambda: streets.wander(["residential"], list(_KMH)), 25),
        "Paths and tracks": (lambda: streets.wander(["cycleway", "pedestrian"], _PATHS), 15),
        "Off the map": (streets.off_the_map, 25),
    }
    for name, (make, kmh) in kinds.items():
        lines = list(streets.drives(make))
        for period_s in PERIODS_S:
            total_m = found_m = wrong_m = far_m = seconds = count = 0.0
            for line in lines:
                fixes, reached_m = streets.fixes(line, kmh, period_s)
                began = time.process_time()
                steps = match(fixes)
                seconds += time.process_time() - began
                count += len(fixes)
                parts = [part.line * streets.scale for parts in steps for part in parts or ()]
                marked = shapely.unary_union(shapely.MultiLineString(parts))
                truth = shapely.unary_union(substring(line, 0, reached_m))
                total_m += truth.length
                found_m += truth.intersection(marked.buffer(_SAME_M)).length
                wrong_m += marked.difference(line.buffer(_SAME_M)).length
                far_m += marked.difference(line.buffer(_FAR_M)).length
            shares = f"{found_m / total_m:.1%} recovered, {wrong_m / total_m:.1%} wrong, {far_m / total_m:.1%} far off"
            shares += f", of {total_m / 1000:.0f} km"
            show(f"{name}, every {period_s} s", f"{shares}; {count / seconds:,.0f} fixes a second")


def run() -> None:
    import django
    from django.test import override_settings

    if not os.environ.get("BENCH_EXTRACT"):
        show("Matching", "not measured: it needs a real town's streets and paths, in BENCH_EXTRACT")
        return
    with tempfile.TemporaryDirectory() as folder:
        with patch.dict(os.environ, MORSEFLEET_DATA_DIR=folder, DJANGO_SETTINGS_MODULE="tracking.site.settings"):
            django.setup()
        from tracking.places import importing, loaded, matching

        with override_settings(DATA_DIR=Path(folder)):
            extract = extracts.sample(Path(folder))
            importing.import_map(extract)
            imported = loaded.current()
            assert imported
            measure(extract, lambda fixes: matching.match(imported, fixes))
