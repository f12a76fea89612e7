"""Bytes that `serve` writes to disk for each datagram, at 1,000 a second, beside the first release."""

import time
from pathlib import Path

import psutil

from benchmarks import ingest, load
from benchmarks.release import released_program
from benchmarks.results import show
from benchmarks.sites import world

_RATE, _WARM_UP_S, _SECONDS = 1_000, 20, 70
_ORDERS = {"live": "in order of address", "shuffled": "in no order"}


def _bytes_each(program: Path | None) -> list[float]:
    """For each order in which the radios can report."""
    found = []
    with world(program=program) as site:
        server = psutil.Process(site.server.pid)
        for order in _ORDERS:
            site.processes.insert(0, sender := load.start(order, site.port, _RATE, _RATE * (_WARM_UP_S + _SECONDS + 5)))
            time.sleep(_WARM_UP_S)
            written, stored = server.io_counters().write_bytes, ingest.counts(site)[0]
            time.sleep(_SECONDS)
            found.append((server.io_counters().write_bytes - written) / (ingest.counts(site)[0] - stored))
            site.kill(sender)
    return found


def run() -> None:
    with released_program() as program:
        before, after = _bytes_each(program), _bytes_each(None)
    for order, old, new in zip(_ORDERS.values(), before, after, strict=True):
        figure = f"{old / 1000:.1f} → {new / 1000:.1f} kB = {new / old:.0%}"
        show(f"Written a datagram, {order}", figure, "≤ a third", new <= old / 3)
