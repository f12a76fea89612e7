"""Datagram to browser, at 1,000 a second, while the worker seals history and sums it up."""

import time

from benchmarks import load
from benchmarks.delivery import RATE, Crowd
from benchmarks.results import show
from benchmarks.world import DAY_S, add_history, world
from tests.harness.site import Site
from tests.harness.waiting import until

_VEHICLES, _DAYS = 8, 2


def _until_done(site: Site) -> None:
    derived = f"SELECT count(*) FROM tracking_derived WHERE method = 'trips' AND day < {time.time() // DAY_S - 5}"
    until(lambda: time.sleep(2) or site.value(derived) >= _VEHICLES * _DAYS, 900)  # type: ignore[func-returns-value]


def measure(name: str, scaled_out: bool) -> None:
    with world(scaled_out) as site:
        site.processes.insert(0, load.start("live", site.port, RATE, 1_800 * RATE))
        time.sleep(40)
        calm = Crowd(site, 50).watch(lambda: time.sleep(30))
        start = (int(time.time()) // DAY_S - 20) * DAY_S
        add_history(site, 0, _VEHICLES - 1, 10, start, start + _DAYS * DAY_S - 10)
        began = time.monotonic()
        seen = Crowd(site, 50).watch(lambda: _until_done(site))
    figure = f"{calm.p99_ms:.0f} → {seen.p99_ms:.0f} ms = {seen.p99_ms / calm.p99_ms:.1f} ×"
    show(f"Live p99 while sealing, {name}", figure, "≤ 2 ×", seen.within(2 * calm.p99_ms))
    show(
        "  sealed and summed up meanwhile", f"{_VEHICLES * _DAYS * 8_640 / (time.monotonic() - began):,.0f} positions/s"
    )


def run() -> None:
    measure("embedded", scaled_out=False)
    measure("PostgreSQL", scaled_out=True)
