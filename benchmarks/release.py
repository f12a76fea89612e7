"""Compares ingest with the latest release's, on the same libraries, at the same time and on the same core."""

import os
from contextlib import ExitStack
from functools import partial

import psutil

from benchmarks import ingest, sites
from benchmarks.results import at_least, columns, show, side_by_side
from benchmarks.shared import LATEST_RELEASE
from benchmarks.size import sized
from tests.harness.site import Site

_ROUNDS = sized(7, quick=2)
_RATE = sized(20_000, quick=1_000)  # This is more than half a core can take.
_SECONDS = sized(4, quick=1)


def start_pair(stack: ExitStack, release: str) -> list[Site]:
    """Starts a release's site and the working tree's at the same time, and returns them in that order."""
    return side_by_side(
        lambda: sites.start(stack.enter_context(sites.stopped_site(release))),
        lambda: sites.start(stack.enter_context(sites.stopped_site())),
    )


def _share_one_core(pair: list[Site]) -> None:
    """Pins both servers to one core, so that both meet the same drift in speed, which exceeds their difference."""
    core = max(os.sched_getaffinity(0))
    for site in pair:
        for thread in psutil.Process(site.server.pid).threads():
            os.sched_setaffinity(thread.id, {core})


def _cost_us(site: Site) -> float:
    """Returns the microseconds of the server's processor time for each datagram stored."""
    server = psutil.Process(site.server.pid)
    before_s = sum(server.cpu_times()[:2])
    offered = ingest.offer(site, _RATE, _SECONDS)
    return 1e6 * float(sum(server.cpu_times()[:2]) - before_s) / (_RATE * _SECONDS - offered.dropped)


def run() -> None:
    with ExitStack() as stack:
        pair = start_pair(stack, LATEST_RELEASE)
        _share_one_core(pair)
        measures = [partial(_cost_us, site) for site in pair]
        side_by_side(*measures)  # This round only warms the servers up.
        released, current = columns(side_by_side(*measures) for _ in range(_ROUNDS))
    percent = released.over(current).scaled(100)
    show(f"Ingest against release {LATEST_RELEASE}", f"{percent:.0f} % of its rate", at_least(percent, 130, "%"))
    show("  processor time for a datagram", f"{released:.1f} → {current:.1f} µs")
