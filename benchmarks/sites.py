"""The site that every figure is measured on: 10,000 vehicles, 20 rules, 200 zones and millions of positions."""

import random
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import psutil

from benchmarks import load
from tests.harness.services import Postgres, Redis
from tests.harness.site import Site
from tests.harness.waiting import until
from tracking.domain.timing import BUCKET_S

DAY_S = 86_400
_POSITIONS_EACH = 300  # so that 10,000 vehicles have 3 million
_EARLIER_RADIOS = 100


def _configure(site: Site) -> None:
    rows = "".join(f"Vehicle {n},{load.FIRST_ADDRESS + n:X}h,Group {n % 10}\n" for n in range(load.VEHICLES))
    (site.folder / "fleet.csv").write_text(f"name,address,group\n{rows}")
    site.run("import_vehicles", "fleet.csv")
    dice, zones = random.Random(1), []
    for number in range(200):
        lat, lon = load.SOUTH + dice.random() * load.HEIGHT, load.WEST + dice.random() * load.WIDTH
        ring = [[lon + x / 70, lat + y / 100] for x, y in [(-1, 0), (-0.5, -1), (0.5, -1), (1, 0), (0, 1), (-1, 0)]]
        zones.append(
            site.api("/zones", {"name": f"Zone {number}", "geometry": {"type": "Polygon", "coordinates": [ring]}})
        )
    rules: list[dict[str, Any]] = [{"kind": "input", "input": line} for line in range(1, 8)]
    rules += [{"kind": "overspeed", "speed_kmh": limit, "for_s": 10} for limit in (70, 90, 130)]
    rules += [{"kind": "overspeed", "speed_kmh": 50, "for_s": 30, "zone": zone["id"]} for zone in zones[:2]]
    rules += [{"kind": kind, "zone": zone["id"]} for zone in zones[2:6] for kind in ("zone_enter", "zone_exit")]
    for number, rule in enumerate(rules):
        site.api("/rules", {"name": f"Rule {number}"} | rule)


def add_history(site: Site, first: int, last: int, step_s: int, start: int, end: int) -> None:
    """Straight into the table, for the vehicles numbered `first` to `last`."""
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


def settled(site: Site) -> Site:
    """Waits for the worker, which looks through every vehicle's history at its start and after a change of settings."""
    processes = [psutil.Process(each.pid) for each in site.processes]

    def is_idle() -> bool:
        before = sum(sum(each.cpu_times()[:2]) for each in processes)
        time.sleep(6)  # longer than it rests
        return bool(sum(sum(each.cpu_times()[:2]) for each in processes) - before < 0.6)

    until(lambda: is_idle() and not site.metric("morsefleet_history_"), 600)
    return site


@contextmanager
def world(
    scaled_out: bool = False, days: int = 1, program: Path | None = None, more_links: Sequence[str] = ()
) -> Iterator[Site]:
    """Running, with 3 million positions for each of `days`. The first vehicle has a fix every 10 s for the last day.

    The fleet's lie in the day that is not closed yet, so that no sealing runs beside a measurement. Earlier days'
    come from radios of no vehicle, and are sealed.
    """
    with ExitStack() as stack:
        settings = {}
        if scaled_out:
            postgres = stack.enter_context(closing(Postgres()))
            settings = {
                "DATABASE_URL": postgres.database("bench"),
                "REDIS_URL": stack.enter_context(closing(Redis())).url,
            }
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        site = stack.enter_context(closing(Site(folder, program, **settings)))
        site.with_admin()
        end = int(time.time()) - 600
        midnight = end - 3600 - (end - 3600) % DAY_S
        add_history(site, 1, load.VEHICLES - 1, (end - midnight) // _POSITIONS_EACH, midnight, end)
        add_history(site, 0, 0, 10, end - DAY_S, end)
        if days > 1:
            add_history(site, load.VEHICLES, load.VEHICLES + _EARLIER_RADIOS - 1, 3, end - days * DAY_S, end - DAY_S)
            site.run("compact")
        if scaled_out:
            with site.database() as database:
                database.execute("VACUUM ANALYZE")
                database.execute("CHECKPOINT")
            site.spawn("gateway", "--listen", site.link)
            site.spawn("worker")
        _configure(site.serve(links=[site.link, *more_links], command="web" if scaled_out else "serve"))
        yield site if program else settled(site)
