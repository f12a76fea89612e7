"""Measures the rate at which UDP datagrams are committed, with the spool, state and rules on.

A short overload finds the gateway's rate roughly. Each round then offers that rate for 15 s, and divides the datagrams
committed by the time until the last commit. So a gateway that falls behind is measured directly, with no search.
"""

import json
import subprocess
import sys
import time
from typing import Any, NamedTuple

from benchmarks import load, sites
from benchmarks.results import ROUNDS, Samples, Target, at_least, columns, show
from benchmarks.size import sized
from tests.harness.site import Site
from tests.harness.waiting import until

_OVERLOAD_RATE = sized(60_000, quick=2_000)
_OVERLOAD_S = sized(4, quick=1)
_ROUND_S = sized(15, quick=1)
_TEXTBOOK_S = sized(3, quick=0.3)
_FLOOR_S = sized(5, quick=1)


class Offered(NamedTuple):
    rate: float  # datagrams committed a second
    lag_s: float  # from the last datagram sent to the last commit
    dropped: int  # by the kernel


def gateway_status(site: Site) -> dict[str, Any]:
    return dict(json.loads(site.value("SELECT CAST(status AS TEXT) FROM tracking_gateway")))


def counts(site: Site) -> tuple[int, int]:
    """Returns how many datagrams the gateway has stored, and how many the kernel has dropped."""
    status = gateway_status(site)
    return status["outcomes"].get("stored", 0), status["links"][0]["kernel_drops"]


def offer(site: Site, rate: float, seconds: float) -> Offered:
    """Sends live traffic, waits until all of it is committed or dropped, and checks the count of records."""
    total = int(rate * seconds)
    before = counts(site)
    rows = site.records()
    sender = load.start("live", site.port, rate, total)
    began = time.monotonic()
    sender.wait()
    sent = time.monotonic()
    until(lambda: sum(counts(site)) - sum(before) >= total, 90, every_s=0.2)
    done = time.monotonic()
    dropped = counts(site)[1] - before[1]
    assert site.records() - rows == total - dropped, "something was lost or doubled"
    return Offered((total - dropped) / (done - began), done - sent, dropped)


def hear_fleet(site: Site) -> None:
    """Sends one datagram from every radio, so that each has a state and none is about to be taken for silent."""
    offer(site, load.VEHICLES, 1)


def capacity(site: Site) -> float:
    """Returns the rate at which an overloaded gateway commits."""
    return offer(site, _OVERLOAD_RATE, _OVERLOAD_S).rate


def _baselines(site: Site, name: str, *arguments: float) -> list[float]:
    command = [sys.executable, "-m", "benchmarks.baselines", name, *map(str, arguments)]
    printed = subprocess.run(command, env=site.env, stdout=subprocess.PIPE, check=True).stdout
    return [float(rate) for rate in printed.split()]


def _measure(name: str, scaled_out: bool) -> None:
    with sites.stopped_site(scaled_out=scaled_out) as site:
        hear_fleet(sites.start(site))
        offered_rate = capacity(site)
        baselines = [_baselines(site, "textbooks", _TEXTBOOK_S)]
        rounds = []
        for _ in range(ROUNDS):
            rounds.append(offer(site, offered_rate, _ROUND_S))
            baselines.append(_baselines(site, "textbooks", _TEXTBOOK_S))
        rates, lags_s, dropped = columns(rounds)
        # The floor comes last, because its rows lie in the future, where they would slow later inserts.
        floor = Samples(_baselines(site, "floor", _FLOOR_S, *rates))
    # Each round is compared with the mean of the baselines just before it and just after it.
    textbook, threaded = columns(
        [(before + after) / 2 for before, after in zip(baselines[n], baselines[n + 1], strict=True)]
        for n in range(ROUNDS)
    )
    show(f"Ingest, {name}", f"{rates:,.0f}/s, ending {lags_s:.1f} s behind")
    show("  dropped by the kernel", f"{sum(dropped):.0f}", Target("none", not sum(dropped)))
    ratios = rates.over(textbook)
    show("  against the textbook", f"{ratios:.0f} × its {textbook:,.0f}/s", at_least(ratios, 50))
    show("  against the textbook on a plain thread", f"{rates.over(threaded):.0f} × its {threaded:,.0f}/s")
    show("  against the floor", f"{rates.over(floor):.0%} of its {floor:,.0f}/s")


def run() -> None:
    _measure("embedded", scaled_out=False)
    _measure("PostgreSQL", scaled_out=True)
