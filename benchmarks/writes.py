"""Compares the bytes that `serve` writes to disk for each datagram, at 1,000 a second, with the latest release's.

Both servers run at the same time, since the system counts each process's writes apart. The count is of the bytes passed
to system calls, because the kernel's count of the bytes that reach the disk varies severalfold for the same work.
"""

import time
from contextlib import ExitStack
from functools import partial

import psutil

from benchmarks import ingest, load
from benchmarks.release import start_pair
from benchmarks.results import ROUNDS, Target, columns, show, side_by_side
from benchmarks.shared import LATEST_RELEASE
from benchmarks.size import sized
from tests.harness.site import Site

_RATE = sized(1_000, quick=100)
_WARM_UP_S = sized(12, quick=2)  # Every radio reports once in this time.
_ROUND_S = sized(20, quick=4)
# Each order comes with the largest share of the release's bytes that meets the target.
_ORDERS = {"live": ("in order of address", 1), "shuffled": ("in no order", 0.25)}


def _kilobytes_each(site: Site) -> float:
    server = psutil.Process(site.server.pid)
    written = server.io_counters().write_chars
    stored = ingest.counts(site)[0]
    time.sleep(_ROUND_S)
    return float(server.io_counters().write_chars - written) / 1000 / (ingest.counts(site)[0] - stored)


def run() -> None:
    with ExitStack() as stack:
        pair = start_pair(stack, LATEST_RELEASE)
        measures = [partial(_kilobytes_each, site) for site in pair]
        seconds = _WARM_UP_S + ROUNDS * _ROUND_S
        for order, (words, share) in _ORDERS.items():
            with load.flowing(order, pair[0].port, _RATE, seconds), load.flowing(order, pair[1].port, _RATE, seconds):
                time.sleep(_WARM_UP_S)
                old, new = columns(side_by_side(*measures) for _ in range(ROUNDS))
            # The target is judged on the sums, because a median would hide a write that comes once a minute.
            target = Target(f"≤ {share:.0%}", sum(new) <= share * sum(old))
            show(f"Written a datagram, {words}", f"{old:.1f} → {new:.1f} kB = {new.over(old):.0%}", target)
