"""An ordinary site: ploughs that have worked since midnight, and go on reporting every 10 s in no order.

A release builds the site, so that it and the working tree start from the same data. The day so far is inserted
straight into the table. Each server runs with its own clock set to the wanted hour of tomorrow, so the figures do not
depend on when the benchmark runs.
"""

import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import extracts, load, shared, sites
from benchmarks.places import Roads
from benchmarks.results import ROUNDS
from tests.harness.datagrams import BASE, rec
from tests.harness.site import ROOT, Site
from tracking.domain.report import REC, UNITS_PER_DEGREE
from tracking.domain.timing import BUCKET_S, DAY_S

PERIOD_S = 10
MIDNIGHT = (int(time.time()) // DAY_S + 1) * DAY_S
_SPEED_KMH = 27
_NOISE_M = 3
_ROUTES = 10
_STEPS_AN_HOUR = 3600 // PERIOD_S
_DRIVING_STEPS = 300  # of each hour; the plough stands for the rest
_SALTING_STEPS = 90  # of each hour
_SALTING_ON = 2  # the inputs while the spreader works
_HEIGHT = slice(14, 16)  # of a payload
_COLUMNS = "bucket, address, time, digest, lat, lon, speed_kmh, inputs, no"
_CONSTANTS = {"delay_s": 0, "source": REC, "fix": 1, "flags": 0, "azimuth": 0, "base": BASE, "dq": 29, "rss": 75}
_SHIFTED = """#!{python}
import datetime, sys, time
from django.utils import timezone
time.time = lambda real=time.time: real() + {shift_s}
time.time_ns = lambda: int(time.time() * 1e9)
timezone.now = lambda: datetime.datetime.fromtimestamp(time.time(), datetime.UTC)
sys.path.insert(0, {source!r})
from tracking.site.cli import main
main()
"""


class Plough(NamedTuple):
    """A plough's whole day, with a row for each step: time, latitude, longitude, speed and inputs."""

    address: int
    phase_s: float  # when it reports within each period
    steps: np.ndarray


@cache
def _template() -> tuple[Site, list[np.ndarray], np.ndarray]:
    """Returns a stopped site with a map and an activity, some routes in metres, and the metres in a degree."""
    site = Site(shared.folder(), shared.released_program(shared.LATEST_RELEASE), TIME_ZONE="UTC").with_admin()
    site.run("import_map", extracts.sample(site.folder))
    with closing(site):
        site.serve().api("/activities", {"name": "Salting", "input": 1})
    with site.database() as database:  # A copy must not take its new time for a jump, or miss this gateway.
        database.executescript("DELETE FROM tracking_gateway; DELETE FROM tracking_chore WHERE name = 'clock'")
        database.execute("UPDATE tracking_site SET backup_every_h = 0")  # A backup would begin with each copy.
    roads = Roads(site)
    return site, [np.array(roads.route().coords) for _ in range(_ROUTES)], roads.scale


@cache
def plough(number: int) -> Plough:
    """Returns a plough that goes to and fro on a route. Its address is one whose delivery `delivery` times."""
    _site, routes, scale = _template()
    route = routes[number % _ROUTES]
    marks = np.concatenate([[0], np.hypot(*np.diff(route, axis=0).T).cumsum()])
    dice = np.random.default_rng(number)
    phase_s = dice.uniform(0, PERIOD_S)
    steps = np.arange(DAY_S // PERIOD_S)
    within_hour = (steps + dice.integers(_STEPS_AN_HOUR)) % _STEPS_AN_HOUR
    speed_kmh = _SPEED_KMH * (within_hour < _DRIVING_STEPS)
    driven_m = dice.uniform(0, marks[-1]) + speed_kmh.cumsum() / 3.6 * PERIOD_S
    along_m = abs(driven_m % (2 * marks[-1]) - marks[-1])
    lon, lat = (
        (np.interp(along_m, marks, route[:, axis]) + dice.normal(0, _NOISE_M, len(steps))) / scale[axis]
        for axis in (0, 1)
    )
    at = MIDNIGHT + PERIOD_S * steps + int(phase_s)
    inputs = _SALTING_ON * (within_hour < _SALTING_STEPS)
    address = load.FIRST_ADDRESS + load.BACKLOG_STRIDE * number + ROUNDS
    return Plough(address, phase_s, np.column_stack([at, lat, lon, speed_kmh, inputs]))


def add_vehicles(site: Site, addresses: list[int]) -> None:
    rows = "".join(f"Plough {address:X},{address:X}h\n" for address in addresses)
    (site.folder / "fleet.csv").write_text(f"name,address\n{rows}")
    site.run("import_vehicles", "fleet.csv")


def _insert_past(site: Site, fleet: list[Plough], steps: int) -> None:
    pieces = []
    for each in fleet:
        at, lat, lon, speed_kmh, inputs = each.steps[:steps].T
        numbers = np.arange(steps)
        place = (lat * UNITS_PER_DEGREE, lon * UNITS_PER_DEGREE)
        fields = (at // BUCKET_S, np.full(steps, each.address), at, numbers, *place, speed_kmh, inputs, numbers)
        pieces.append(np.column_stack(fields).astype(np.int64))
    rows = np.concatenate(pieces)
    values = ", ".join([*"?" * rows.shape[1], *map(str, _CONSTANTS.values())])
    insert = f"INSERT INTO tracking_record ({_COLUMNS}, {', '.join(_CONSTANTS)}) VALUES ({values})"
    days = [(each.address, MIDNIGHT // DAY_S) for each in fleet]
    with site.database() as database:
        database.execute("BEGIN")
        database.executemany(insert, (row.tolist() for row in rows[rows[:, 0].argsort(kind="stable")]))
        database.executemany("INSERT INTO tracking_radioday (address, day) VALUES (?, ?)", days)
        database.execute("COMMIT")


def _shifted_program(source: Path, shift_s: float) -> Path:
    """Returns a `morsefleet` script that runs the code in `source`, with the clock of its own process shifted."""
    program = shared.folder() / "morsefleet"
    program.write_text(_SHIFTED.format(python=sys.executable, source=str(source), shift_s=shift_s))
    program.chmod(0o755)
    return program


def _send(site: Site, fleet: list[Plough], first_step: int, shift_s: float, stop: threading.Event) -> None:
    """Sends each report at its time, stamped as `load` stamps them."""
    in_turn = sorted(fleet, key=lambda each: each.phase_s)
    for step in count(first_step):
        for each in in_turn:
            if stop.wait(max(0.001, MIDNIGHT + PERIOD_S * step + each.phase_s - shift_s - time.time())):
                return
            at, lat, lon, speed_kmh, inputs = each.steps[step].tolist()
            payload = bytearray(rec(step, at, (lat, lon), int(speed_kmh), inputs=int(inputs)))
            payload[_HEIGHT] = (int(time.time() * 1000) % load.STAMP_MS).to_bytes(2)
            site.send(each.address, bytes(payload))


@contextmanager
def at_work(vehicles: int, hours: float, release: str | None = None) -> Iterator[Site]:
    """Yields a running site whose fleet has worked for that long, for a release or by default for the working tree."""
    template = _template()[0]
    fleet = [plough(number) for number in range(vehicles)]
    steps = math.ceil(hours * _STEPS_AN_HOUR)
    with ExitStack() as stack:
        site = stack.enter_context(closing(sites.copy_of(template, shared.folder(), template.program, TIME_ZONE="UTC")))
        add_vehicles(site, [each.address for each in fleet])
        _insert_past(site, fleet, steps)
        shift_s = MIDNIGHT + steps * PERIOD_S - time.time()
        site.program = _shifted_program(shared.released_program(release).parent if release else ROOT, shift_s)
        stop = threading.Event()
        sender = threading.Thread(target=_send, args=[site.serve(), fleet, steps, shift_s, stop])
        sender.start()
        stack.callback(sender.join)
        stack.callback(stop.set)
        yield site
