"""Drive times, places in a report, and matching, on emulated drives over the sample extract."""

import json
import math
import random
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from statistics import median

import numpy as np
import shapely
import shapely.ops

from benchmarks import extracts
from benchmarks.results import show
from tests.harness.datagrams import NO_RADIO, basic, rec
from tests.harness.site import Site
from tests.harness.waiting import until
from tracking.domain.geometry import METRES_PER_DEGREE
from tracking.domain.instants import instant
from tracking.domain.timing import DAY_S
from tracking.places.valhalla_process import configuration

NOISE_M, SPEED_KMH = 8, 40
_DRIVES, _NEAREST, _WORKING, _PERIOD_S = 60, 200, 300, 10
_TRIP_LOG = (20, 30, 10)  # vehicles, days, and trips a day
_ON, _SAME_M = 2, 3
Place = tuple[float, float]


class Roads:
    """The imported map, read without the product."""

    def __init__(self, site: Site) -> None:
        import valhalla  # which older Pythons lack

        [build] = (site.folder / "data/maps/imported").glob("build-*")
        self.actor, self.dice = valhalla.Actor(configuration(str(build / "graph"))), random.Random(1)
        with closing(sqlite3.connect(build / "places.sqlite3")) as database:
            lines = database.execute("SELECT line FROM roads JOIN public_roads USING (id) ORDER BY id").fetchall()
        self._points = [(np.frombuffer(line, "<i4")[:2] / 1e7).tolist() for (line,) in lines]
        self.scale = np.array([math.cos(math.radians(self._points[0][1])), 1]) * METRES_PER_DEGREE

    def place(self) -> Place:
        lon, lat = self.dice.choice(self._points)
        return lat, lon

    def route(self) -> shapely.LineString:
        """Of at least 3 km, in metres."""
        while True:
            ends = [{"lat": lat, "lon": lon} for lat, lon in (self.place(), self.place())]
            try:
                found = self.actor.route(
                    {"locations": ends, "costing": "auto", "format": "osrm", "shape_format": "geojson"}
                )
            except RuntimeError:
                continue
            if (line := shapely.LineString(found["routes"][0]["geometry"]["coordinates"] * self.scale)).length > 3_000:
                return line

    def fixes(self, line: shapely.LineString, period_s: int) -> Iterator[tuple[float, Place]]:
        """Each one's metres along it, and its place with noise."""
        metres = 0.0
        while metres < line.length:
            x, y = (each + self.dice.gauss(0, NOISE_M) for each in line.interpolate(metres).coords[0])
            yield metres, (y / float(self.scale[1]), x / float(self.scale[0]))
            metres += SPEED_KMH / 3.6 * period_s * self.dice.uniform(0.8, 1.2)


def _seconds(*jobs: Callable[[], object]) -> list[float]:
    """The median of each, taking turns."""

    def once(job: Callable[[], object]) -> float:
        began = time.monotonic()
        job()
        return time.monotonic() - began

    return [median(times) for times in zip(*([once(job) for job in jobs] for _ in range(11)), strict=True)]


def _store(site: Site, address: int, records: list[tuple[int, Place, int, int]]) -> None:
    """Each is a time, a place, a speed and the inputs."""
    for no, (at, place, speed_kmh, inputs) in enumerate(records):
        site.send(address, rec(no, at, place, speed_kmh, inputs=inputs, flags=NO_RADIO))
        if no % 100 == 99:
            time.sleep(0.03)
    until(
        lambda: (
            site.api(f"/vehicles?address={address:08X}")["items"][0]["state"]
            and not site.metric("morsefleet_spool_depth")
        )
    )


def _nearest(site: Site, roads: Roads) -> None:
    (lat, lon), starts = roads.place(), [roads.place() for _ in range(_NEAREST)]
    for number, place in enumerate(starts):
        site.send(site.vehicle(f"Near {number}", group="Near")[1], basic(place))
    path = f"/nearest?lat={lat}&lon={lon}&group=Near"
    until(lambda: sum(each["drive_s"] is not None for each in site.items(path)) > 0.9 * _NEAREST)
    request = {
        "sources": [{"lat": y, "lon": x} for y, x in starts],
        "targets": [{"lat": lat, "lon": lon}],
        "costing": "auto",
    }
    bare, whole = _seconds(lambda: roads.actor.matrix(json.dumps(request | {"verbose": False})), lambda: site.api(path))
    figure = f"{1000 * whole:.0f} ms over HTTP = {whole / bare:.1f} × Valhalla's {1000 * bare:.0f} ms"
    show(f"{_NEAREST} vehicles to a point", figure, "≤ 2 ×", whole <= 2 * bare)


def _accuracy(site: Site, roads: Roads, activity: int, switched_at_a_fix: bool) -> None:
    start, records, drives = int(time.time()) - (20 if switched_at_a_fix else 40) * DAY_S, [], []
    for number in range(_DRIVES):
        line, since = roads.route(), start + number * 7_200
        fixes = list(roads.fixes(line, 30))
        on, off = fixes[1][0], fixes[-2][0]
        if not switched_at_a_fix:
            on, off = roads.dice.uniform(fixes[0][0], on), roads.dice.uniform(fixes[-3][0], off)
        records += [
            (since + 30 * n, place, SPEED_KMH, _ON * (on <= metres < off)) for n, (metres, place) in enumerate(fixes)
        ]
        drives.append((since, shapely.ops.substring(line, on, off)))
    _store(site, site.vehicle(f"Gritter {start}", group="Gritters")[1], records)
    total = recovered = wrong = 0.0
    for since, driven in drives:
        path = f"/activities/{activity}/roads?from={instant(since):%FT%TZ}&to={instant(since + 7_200):%FT%TZ}"
        found = until(lambda: not (answer := site.api(path))["pending_vehicles"] and answer)["features"]  # noqa: B023
        marked = shapely.MultiLineString(
            [f["geometry"]["coordinates"] * roads.scale for f in found if f["properties"]["matched"]]
        )
        total += (truth := shapely.unary_union(driven)).length
        recovered += truth.intersection(marked.buffer(_SAME_M)).length
        wrong += marked.difference(truth.buffer(_SAME_M)).length
    figure = (
        f"{recovered / total:.1%} recovered, {wrong / total:.1%} wrong, of {total / 1000:.0f} km in {_DRIVES} drives"
    )
    when = "at a fix" if switched_at_a_fix else "between fixes"
    show(
        f"Treated length, switched {when}", figure, "≥ 97 %, ≤ 2 %", recovered >= 0.97 * total and wrong <= 0.02 * total
    )


def _matching(site: Site, roads: Roads) -> None:
    """A report on an activity that is new to the worker matches its fixes itself, as the worker would."""
    start, records = int(time.time()) - 60 * DAY_S, []
    for number in range(_DRIVES):
        fixes = roads.fixes(roads.route(), _PERIOD_S)
        records += [(start + number * 7_200 + _PERIOD_S * n, place, SPEED_KMH, 4) for n, (_, place) in enumerate(fixes)]
    _store(site, site.vehicle("Mower", group="Mowers")[1], records)
    site.run("compact")
    site.api("/activities", {"name": "Mowing", "input": 2, "group": "Mowers"})
    began, days = time.monotonic(), f"first={instant(start):%F}&last={instant(start + 7 * DAY_S):%F}"
    assert site.api(f"/reports/roadwork?{days}&group=Mowers")["totals"][0]["treated_km"] > 100
    ratio = (rate := len(records) / (time.monotonic() - began)) / (_WORKING / _PERIOD_S)
    show("Matching", f"{rate:,.0f} fixes a second = {ratio:.0f} × {_WORKING} vehicles' reports", "≥ 10 ×", ratio >= 10)


def _trip_log(site: Site, roads: Roads) -> None:
    """Each trip is a leap between two random places on roads, so that no place repeats."""
    vehicles, days, trips = _TRIP_LOG
    start = int(time.time()) - (days + 70) * DAY_S
    for number in range(vehicles):
        records = []
        for since in range(start, start + days * DAY_S, DAY_S // trips):
            lat, lon = (degrees + roads.dice.gauss(0, 2e-4) for degrees in roads.place())
            records += [(since + 200 * n, (lat, lon), 0, 0) for n in range(3)]
        _store(site, site.vehicle(f"Van {number}", group="Vans")[1], records)
    site.run("compact")
    site.run("backup", site.folder / "copy")
    with closing(Site(site.folder / "plain")) as plain:
        plain.run("restore", site.folder / "copy")
        path = f"/reports?kind=trips&first={instant(start):%F}&last={instant(start + days * DAY_S):%F}&format=csv"
        with_map, without = site.log_in("admin"), plain.serve().log_in("admin")
        plain.run("compact")
        named, bare = _seconds(lambda: with_map.get(site.url + path), lambda: without.get(plain.url + path))
        rows = with_map.get(site.url + path).text.count("\n") - 1
    figure = f"{bare:.2f} → {named:.2f} s for {rows:,} trips = {named / bare:.1f} ×"
    show("A month's trip log, with places", figure, "≤ 2 ×", named <= 2 * bare)


def run() -> None:
    with tempfile.TemporaryDirectory() as folder, closing(Site(folder)) as site:
        site.with_admin().run("import_map", extracts.sample(Path(folder)))
        roads = Roads(site.serve())
        _trip_log(site, roads)
        site.vehicle("First", group="Gritters")
        activity = site.api("/activities", {"name": "Salting", "input": 1, "group": "Gritters"})["id"]
        for switched_at_a_fix in (True, False):
            _accuracy(site, roads, activity, switched_at_a_fix)
        _matching(site, roads)
        _nearest(site, roads)
