"""UDP to committed, with the spool, state and rules on."""

import json
import subprocess
import sys
import time
from statistics import mean

from benchmarks import load
from benchmarks.results import show
from benchmarks.world import world
from tests.harness.site import Site
from tests.harness.waiting import until

_OVERLOAD = 36_000
_KEPT_UP_S = 3


def _stored(site: Site) -> float:
    status = site.value("SELECT CAST(status AS TEXT) FROM tracking_gateway")
    return float(json.loads(status)["outcomes"].get("stored", 0))


def offer(site: Site, rate: float, seconds: float) -> tuple[float, float]:
    """Returns rows committed a second, and how long after the last datagram the last commit was seen."""
    total, before, rows = int(rate * seconds), _stored(site), site.records()
    sender, began = load.start("live", site.port, rate, total), time.monotonic()
    sender.wait()
    sent = time.monotonic()
    until(lambda: time.sleep(0.2) or _stored(site) - before >= total, 300)  # type: ignore[func-returns-value]
    done = time.monotonic()
    assert site.records() - rows == total, "something was lost or doubled"
    return total / (done - began), done - sent


def capacity(site: Site) -> float:
    """The rate at which an overloaded gateway commits, once every radio is known."""
    offer(site, 5_000, 2)
    return offer(site, _OVERLOAD, 10)[0]


def _sustained(site: Site, rate: float) -> float:
    """The highest rate tried at which a minute's traffic is all committed as it comes."""
    while (result := offer(site, rate := 0.95 * rate, 60))[1] > _KEPT_UP_S:
        rate = result[0]
    return result[0]


def _baselines(site: Site) -> list[float]:
    commands = ([sys.executable, "-m", "benchmarks.baselines", name, "4"] for name in ("textbook", "threaded", "floor"))
    return [float(subprocess.run(each, env=site.env, capture_output=True, check=True).stdout) for each in commands]


def run() -> None:
    for name, scaled_out in [("embedded", False), ("PostgreSQL", True)]:
        with world(scaled_out) as site:
            highest = capacity(site)
            # Before and after, since a shared machine's speed drifts.
            before, rate, after = _baselines(site), _sustained(site, highest), _baselines(site)
        textbook, threaded, floor = map(mean, zip(before, after, strict=True))
        figure = f"{rate:,.0f}/s = {rate / textbook:.0f} × the textbook's {textbook:,.0f}/s"
        show(f"Ingest for 60 s, {name}", figure, "≥ 50 ×", rate >= 50 * textbook)
        show("  against the textbook on a plain thread", f"{rate / threaded:.0f} × its {threaded:,.0f}/s")
        show("  against the floor", f"{rate / floor:.0%} of its {floor:,.0f}/s")
