"""Measures drive times, places in a report, and map matching, on emulated drives over the sample extract."""

import json
import math
import random
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import shapely
import shapely.ops

from benchmarks import extracts
from benchmarks.results import ROUNDS, Samples, Target, at_least, at_most, columns, in_turns, show, timed
from benchmarks.size import sized
from tests.harness.datagrams import NO_RADIO, basic, rec
from tests.harness.site import Site
from tests.harness.waiting import until
from tracking.domain.geometry import METRES_PER_DEGREE
from tracking.domain.instants import instant
from tracking.domain.timing import DAY_S
from tracking.places.valhalla_process import configuration

NOISE_M = 8  # the standard deviation of a fix, on each axis
SPEED_KMH = 40
_DRIVES = sized(20, quick=2)  # in each round
_NEAREST = sized(200, quick=10)  # the vehicles whose drive times are asked for
_WORKING = 300  # the vehicles whose reports matching must keep up with
_PERIOD_S = 10
_TRIP_LOG = sized((20, 30, 10), quick=(2, 3, 10))  # vehicles, days, and trips a day
_READ_ROUNDS = sized(11, quick=2)
_SALTING_ON = 2  # the inputs while the spreader works
_SAME_M = 3  # A matched stretch is right if it lies this near to the true road.
Place = tuple[float, float]


class Roads:
    """The imported map, read without the product."""

    def __init__(self, site: Site) -> None:
        import valhalla  # It has no wheel for older Pythons.

        [build] = (site.folder / "data/maps/imported").glob("build-*")
        self.actor = valhalla.Actor(configuration(str(build / "graph")))
        self.dice = random.Random(1)
        with closing(sqlite3.connect(build / "places.sqlite3")) as database:
            lines = database.execute("SELECT line FROM roads JOIN public_roads USING (id) ORDER BY id").fetchall()
        self._points = [(np.frombuffer(line, "<i4")[:2] / 1e7).tolist() for (line,) in lines]
        self.scale = np.array([math.cos(math.radians(self._points[0][1])), 1]) * METRES_PER_DEGREE

    def place(self) -> Place:
        lon, lat = self.dice.choice(self._points)
        return lat, lon

    def route(self) -> shapely.LineString:
        """Returns a random route of at least 3 km, with its coordinates in metres."""
        while True:
            ends = [{"lat": lat, "lon": lon} for lat, lon in (self.place(), self.place())]
            try:
                found = self.actor.route(
                    {"locations": ends, "costing": "auto", "format": "osrm", "shape_format": "geojson"}
                )
            except RuntimeError:
                continue
            line = shapely.LineString(found["routes"][0]["geometry"]["coordinates"] * self.scale)
            if line.length > 3_000:
                return line

    def fixes(self, line: shapely.LineString, period_s: int) -> Iterator[tuple[float, Place]]:
        """Yields each fix of a drive along the line: its distance from the start, and its place with noise."""
        metres = 0.0
        while metres < line.length:
            x, y = (each + self.dice.gauss(0, NOISE_M) for each in line.interpolate(metres).coords[0])
            yield metres, (y / float(self.scale[1]), x / float(self.scale[0]))
            metres += SPEED_KMH / 3.6 * period_s * self.dice.uniform(0.8, 1.2)


def _store(site: Site, address: int, records: list[tuple[int, Place, int, int]]) -> None:
    """Sends the records as a backlog, and waits for them. A record is a time, a place, a speed and the inputs."""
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
    lat, lon = roads.place()
    starts = [roads.place() for _ in range(_NEAREST)]
    for number, place in enumerate(starts):
        site.send(site.vehicle(f"Near {number}", group="Near")[1], basic(place))
    path = f"/nearest?lat={lat}&lon={lon}&group=Near"
    until(lambda: sum(each["drive_s"] is not None for each in site.items(path)) > 0.9 * _NEAREST)
    request = {
        "sources": [{"lat": y, "lon": x} for y, x in starts],
        "targets": [{"lat": lat, "lon": lon}],
        "costing": "auto",
    }
    matrix = json.dumps(request | {"verbose": False})
    bare, whole = in_turns(timed(roads.actor.matrix, matrix), timed(site.api, path), rounds=_READ_ROUNDS)
    ratios = whole.over(bare)
    figure = f"{whole.scaled(1000):.0f} ms over HTTP = {ratios:.1f} × Valhalla's {bare.scaled(1000):.0f} ms"
    show(f"{_NEAREST} vehicles to a point", figure, at_most(ratios, 2))


def _accuracy(site: Site, roads: Roads, activity: int, switched_at_a_fix: bool) -> None:
    start = int(time.time()) - (20 if switched_at_a_fix else 40) * DAY_S
    records = []
    drives = []
    for number in range(ROUNDS * _DRIVES):
        line = roads.route()
        since = start + number * 7_200
        fixes = list(roads.fixes(line, 30))
        on, off = fixes[1][0], fixes[-2][0]
        if not switched_at_a_fix:
            on, off = roads.dice.uniform(fixes[0][0], on), roads.dice.uniform(fixes[-3][0], off)
        records += [
            (since + 30 * n, place, SPEED_KMH, _SALTING_ON * (on <= metres < off))
            for n, (metres, place) in enumerate(fixes)
        ]
        drives.append((since, shapely.ops.substring(line, on, off)))
    _store(site, site.vehicle(f"Gritter {start}", group="Gritters")[1], records)
    lengths = []  # For each drive, these are the metres treated, recovered, and wrongly marked.
    for since, driven in drives:
        path = f"/activities/{activity}/roads?from={instant(since):%FT%TZ}&to={instant(since + 7_200):%FT%TZ}"
        found = until(lambda: not (answer := site.api(path))["pending_vehicles"] and answer)["features"]  # noqa: B023
        marked = shapely.MultiLineString(
            [f["geometry"]["coordinates"] * roads.scale for f in found if f["properties"]["matched"]]
        )
        truth = shapely.unary_union(driven)
        found_m = truth.intersection(marked.buffer(_SAME_M)).length
        lengths.append((truth.length, found_m, marked.difference(truth.buffer(_SAME_M)).length))
    total, recovered, wrong = columns(np.reshape(lengths, (ROUNDS, _DRIVES, 3)).sum(axis=1))
    shares = f"{recovered.over(total):.1%} recovered, {wrong.over(total):.1%} wrong"
    is_met = sum(recovered) >= 0.97 * sum(total) and sum(wrong) <= 0.02 * sum(total)
    when = "at a fix" if switched_at_a_fix else "between fixes"
    figure = f"{shares}, of {sum(total) / 1000:.0f} km in {len(drives)} drives"
    show(f"Treated length, switched {when}", figure, Target("≥ 97 %, ≤ 2 % of all drives", is_met))


def _matching(site: Site, roads: Roads) -> None:
    """Times the roadwork report on a new activity, for which the report itself matches the fixes as the worker would.

    Each round has a vehicle and an activity of its own, so that no round finds its fixes matched already.
    """
    start = int(time.time()) - 60 * DAY_S
    counts = {}  # the fixes of each round's group
    for group in (f"Mowers{number}" for number in range(ROUNDS)):
        records = []
        for since in range(start, start + _DRIVES * 7_200, 7_200):
            fixes = roads.fixes(roads.route(), _PERIOD_S)
            records += [(since + _PERIOD_S * n, place, SPEED_KMH, 4) for n, (_, place) in enumerate(fixes)]
        _store(site, site.vehicle(group, group=group)[1], records)
        counts[group] = len(records)
    site.run("compact")
    days = f"first={instant(start):%F}&last={instant(start + 7 * DAY_S):%F}"
    rates = Samples()
    for group, count in counts.items():
        site.api("/activities", {"name": f"Mowing by {group}", "input": 2, "group": group})
        began = time.monotonic()
        assert site.api(f"/reports/roadwork?{days}&group={group}")["totals"][0]["treated_km"] > 1.5 * _DRIVES
        rates.append(count / (time.monotonic() - began))
    ratios = rates.scaled(_PERIOD_S / _WORKING)
    figure = f"{rates:,.0f} fixes a second = {ratios:.0f} × {_WORKING} vehicles' reports"
    show("Matching", figure, at_least(ratios, 10))


def _trip_log(site: Site, roads: Roads) -> None:
    """Times the trip log with and without a map. Each trip leaps between random places, so that no place repeats."""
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
        with_map = site.log_in("admin")
        without = plain.serve().log_in("admin")
        plain.run("compact")
        measures = timed(with_map.get, site.url + path), timed(without.get, plain.url + path)
        named, bare = in_turns(*measures, rounds=_READ_ROUNDS)
        rows = with_map.get(site.url + path).text.count("\n") - 1
    ratios = named.over(bare)
    figure = f"{bare:.2f} → {named:.2f} s for {rows:,} trips = {ratios:.1f} ×"
    show("A month's trip log, with places", figure, at_most(ratios, 2))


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
