"""The site that most figures are measured on: 10,000 vehicles, 20 rules, 200 zones and 3 million positions.

The site is built once for each program and database, as a stopped template. Each part runs a copy of its own, so no
part inherits another's alerts, memory or records. The fleet's positions lie in the day that is not closed yet, so that
no sealing runs beside a measurement. The first vehicle also has a fix every 10 s for the last 24 hours.
"""

import itertools
import random
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import psutil
import psycopg

from benchmarks import load, shared
from benchmarks.size import sized
from tests.harness.services import Postgres, Redis
from tests.harness.site import Site
from tests.harness.waiting import until
from tracking.domain.timing import BUCKET_S, DAY_S

HISTORY_END = int(time.time()) - 600
_POSITIONS_EACH = sized(300, quick=10)
_ZONES = sized(200, quick=6)
_IDLE_FOR_S = 6  # This is longer than the worker sleeps between its rounds.
_IDLE_SHARE = 0.1  # of one core
_copy_numbers = itertools.count()


def _add_zones_and_rules(site: Site) -> None:
    dice = random.Random(1)
    zones = []
    for number in range(_ZONES):
        lat, lon = load.SOUTH + dice.random() * load.HEIGHT, load.WEST + dice.random() * load.WIDTH
        ring = [[lon + x / 70, lat + y / 100] for x, y in [(-1, 0), (-0.5, -1), (0.5, -1), (1, 0), (0, 1), (-1, 0)]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        zones.append(site.api("/zones", {"name": f"Zone {number}", "geometry": geometry}))
    rules: list[dict[str, Any]] = [{"kind": "input", "input": line} for line in range(1, 8)]
    rules += [{"kind": "overspeed", "speed_kmh": limit, "for_s": 10} for limit in (70, 90, 130)]
    rules += [{"kind": "overspeed", "speed_kmh": 50, "for_s": 30, "zone": zone["id"]} for zone in zones[:2]]
    rules += [{"kind": kind, "zone": zone["id"]} for zone in zones[2:6] for kind in ("zone_enter", "zone_exit")]
    for number, rule in enumerate(rules):
        site.api("/rules", {"name": f"Rule {number}"} | rule)


def add_history(site: Site, first: int, last: int, step_s: int, start: int, end: int) -> None:
    """Inserts a record every `step_s` straight into the table, for the vehicles numbered `first` to `last`."""
    with site.database() as database:
        for since in range(start, end, DAY_S):
            last_s = min(end, since + DAY_S) - step_s
            database.execute(f"""
                WITH RECURSIVE
                    times(t) AS (SELECT {since} UNION ALL SELECT t + {step_s} FROM times WHERE t < {last_s}),
                    fleet(n) AS (SELECT {first} UNION ALL SELECT n + 1 FROM fleet WHERE n < {last})
                INSERT INTO tracking_record (bucket, address, time, digest, delay_s, source, fix, flags, lat, lon,
                    speed_kmh, azimuth, height, inputs, no, base, dq, rss)
                SELECT t / {BUCKET_S}, {load.FIRST_ADDRESS} + n, t, 1000000000 + t % 99991, 1, 1, 1, 0,
                    294000000 + t % 3600 * 800, 90000000 + n * 900,
                    54, t % 256, 5000, 1, t / {step_s} % 1000000, 1762623745, 28, 80
                FROM times CROSS JOIN fleet WHERE TRUE ON CONFLICT DO NOTHING""")
        database.execute(f"""
            WITH RECURSIVE
                days(d) AS (SELECT {start // DAY_S} UNION ALL SELECT d + 1 FROM days WHERE d < {end // DAY_S}),
                fleet(n) AS (SELECT {first} UNION ALL SELECT n + 1 FROM fleet WHERE n < {last})
            INSERT INTO tracking_radioday (address, day)
            SELECT {load.FIRST_ADDRESS} + n, d FROM fleet, days WHERE TRUE ON CONFLICT DO NOTHING""")


@cache
def _postgres() -> Postgres:
    return shared.kept.enter_context(closing(Postgres()))


@cache
def _template(release: str | None, scaled_out: bool) -> Site:
    """Builds the site and stops it. The zones and rules come first, because each change reloads the whole fleet."""
    with ExitStack() as stack:
        settings = {}
        if scaled_out:
            redis = stack.enter_context(closing(Redis()))
            settings = {"DATABASE_URL": _postgres().database("prepared"), "REDIS_URL": redis.url}
        program = shared.released_program(release) if release else None
        site = Site(shared.folder(), program, **settings).with_admin()
        with closing(site):
            _add_zones_and_rules(site.serve(command="web" if scaled_out else "serve"))
        rows = "".join(f"Vehicle {n},{load.FIRST_ADDRESS + n:X}h,Group {n % 10}\n" for n in range(load.VEHICLES))
        (site.folder / "fleet.csv").write_text(f"name,address,group\n{rows}")
        site.run("import_vehicles", "fleet.csv")
    midnight = (HISTORY_END - 3600) // DAY_S * DAY_S
    add_history(site, 1, load.VEHICLES - 1, (HISTORY_END - midnight) // _POSITIONS_EACH, midnight, HISTORY_END)
    add_history(site, 0, 0, 10, HISTORY_END - DAY_S, HISTORY_END)
    with site.database() as database:
        database.execute("DELETE FROM tracking_gateway")  # A copy would raise an alert for the stopped gateway.
        if scaled_out:
            database.execute("VACUUM ANALYZE")
    return site


def copy_of(source: Site, folder: Path, program: Path | None = None, **settings: str) -> Site:
    """Copies a stopped site's data folder, and returns the copy, which is not running yet."""
    shutil.copytree(source.folder / "data", folder / "data")
    copy = Site(folder, program, **settings)
    copy.token = source.token
    return copy


@contextmanager
def _database_copy(template: Site) -> Iterator[str]:
    server, _, original = template.env["MORSEFLEET_DATABASE_URL"].rpartition("/")
    name = f"copy{next(_copy_numbers)}"
    with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} TEMPLATE {original}")
        connection.execute("CHECKPOINT")
        yield f"{server}/{name}"
        connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def stopped_site(release: str | None = None, *, scaled_out: bool = False) -> Iterator[Site]:
    """Yields a new copy of the site, for a release's program or by default for the working tree's."""
    template = _template(release, scaled_out)
    with ExitStack() as stack:
        settings = {}
        if scaled_out:
            settings["DATABASE_URL"] = stack.enter_context(_database_copy(template))
            settings["REDIS_URL"] = stack.enter_context(closing(Redis())).url
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        yield stack.enter_context(closing(copy_of(template, folder, template.program, **settings)))


def start(site: Site) -> Site:
    """Starts the site's processes, and returns once they are idle."""
    if "MORSEFLEET_DATABASE_URL" not in site.env:
        return settled(site.serve())
    site.spawn("gateway", "--listen", site.link)
    site.spawn("worker")
    return settled(site.serve(command="web"))


def settled(site: Site) -> Site:
    """Waits for the worker, which checks every vehicle's history at its start and after a change of settings."""
    processes = [psutil.Process(each.pid) for each in site.processes]
    readings: list[tuple[float, float]] = []  # Each is a time, and the processor seconds used by then.

    def is_idle() -> bool:
        now = time.monotonic()
        used_s = sum(sum(each.cpu_times()[:2]) for each in processes)
        readings.append((now, used_s))
        earlier = [used for at, used in readings if at <= now - _IDLE_FOR_S]
        return bool(earlier) and used_s - earlier[-1] < _IDLE_SHARE * _IDLE_FOR_S

    until(lambda: is_idle() and not site.metric("morsefleet_history_"), 600, every_s=0.5)
    return site
