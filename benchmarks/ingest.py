"""UDP to committed, with the spool, state and rules on."""

import json
import math
import subprocess
import sys
import time
from statistics import mean
from typing import NamedTuple

from benchmarks import load
from benchmarks.results import show
from benchmarks.sites import world
from tests.harness.site import Site
from tests.harness.waiting import until

_OVERLOAD = 60_000
_STEP, _NEAR_ENOUGH, _MOST_TRIALS = 1.12, 1.07, 6
_KEPT_UP_S = 4  # two batches, and the second that the count takes to show


class Offered(NamedTuple):
    rate: float  # committed a second
    lag_s: float  # from the last datagram to the last commit
    dropped: int  # by the kernel


def counts(site: Site) -> tuple[int, int]:
    """Stored, and dropped."""
    status = json.loads(site.value("SELECT CAST(status AS TEXT) FROM tracking_gateway"))
    return status["outcomes"].get("stored", 0), status["links"][0]["kernel_drops"]


def offer(site: Site, rate: float, seconds: float) -> Offered:
    total, before, rows = int(rate * seconds), counts(site), site.records()
    sender, began = load.start("live", site.port, rate, total), time.monotonic()
    sender.wait()
    sent = time.monotonic()
    until(lambda: time.sleep(0.2) or sum(counts(site)) - sum(before) >= total, 90)  # type: ignore[func-returns-value]
    done, dropped = time.monotonic(), counts(site)[1] - before[1]
    assert site.records() - rows == total - dropped, "something was lost or doubled"
    return Offered((total - dropped) / (done - began), done - sent, dropped)


def capacity(site: Site) -> float:
    """The rate at which an overloaded gateway commits, once every radio is known."""
    offer(site, 5_000, 2)
    return offer(site, _OVERLOAD, 8).rate


def _baseline(site: Site, name: str, *arguments: float) -> float:
    command = [sys.executable, "-m", "benchmarks.baselines", name, *map(str, arguments)]
    return float(subprocess.run(command, env=site.env, capture_output=True, check=True).stdout)


def _textbooks(site: Site) -> list[float]:
    offer(site, 5_000, 2)  # or the fleet could fall silent meanwhile, and its alarms would slow the baselines
    return [_baseline(site, name, 8) for name in ("textbook", "threaded")]


def _sustained(site: Site, rate: float) -> list[float]:
    """Narrows down the highest rate at which a minute's traffic is all committed as it comes.

    Returns it, and the textbooks' from just before and after that minute, since a shared machine's speed drifts.
    """
    best, held, failed, after = list[float](), 0.0, math.inf, _textbooks(site)
    for _ in range(_MOST_TRIALS):
        before, result, after = after, offer(site, rate, 60), _textbooks(site)
        textbooks = list(map(mean, zip(before, after, strict=True)))
        outcome = f"ended {result.lag_s:.1f} s behind, {result.dropped} dropped; textbook {textbooks[0]:.0f}/s"
        show(f"  trying {rate:,.0f}/s", outcome)
        if result.lag_s > _KEPT_UP_S or result.dropped:
            failed = rate
        else:
            best, held = [result.rate, *textbooks], rate
        if failed <= _NEAR_ENOUGH * held:
            break
        rate = min(_STEP * held, (held + failed) / 2) if held else min(result.rate, 0.96 * failed)
    assert best, "no rate held"
    return best


def measure(name: str, scaled_out: bool) -> None:
    with world(scaled_out) as site:
        rate, textbook, threaded = _sustained(site, capacity(site))
        floor = _baseline(site, "floor", 60, rate)
    figure = f"{rate:,.0f}/s = {rate / textbook:.0f} × the textbook's {textbook:,.0f}/s"
    show(f"Ingest for 60 s, {name}", figure, "≥ 50 ×", rate >= 50 * textbook)
    show("  against the textbook on a plain thread", f"{rate / threaded:.0f} × its {threaded:,.0f}/s")
    show("  against the floor", f"{rate / floor:.0%} of its {floor:,.0f}/s")


def run() -> None:
    measure("embedded", scaled_out=False)
    measure("PostgreSQL", scaled_out=True)
