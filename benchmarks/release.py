"""Ingest beside the first release's, on the same libraries, at the same time and on the same core."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median

import psutil

from benchmarks.ingest import offer
from benchmarks.results import show
from benchmarks.sites import world
from tests.harness.site import ROOT, Site

RELEASE = "03ac4a8"
_ROUNDS, _RATE, _SECONDS = 9, 20_000, 6  # more than half a core can take


@contextmanager
def released_program() -> Iterator[Path]:
    """From the project's history."""
    with tempfile.TemporaryDirectory() as folder:
        source = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=source, check=True)
        program = Path(folder, "morsefleet")  # Python looks beside a script first
        program.write_text(f"#!{sys.executable}\nfrom tracking.site.cli import main\nmain()\n")
        program.chmod(0o755)
        yield program


def _share_one_core(sites: list[Site]) -> None:
    """Both then meet the same drift in the machine's speed, which is far larger than the difference between them."""
    core = max(os.sched_getaffinity(0))
    for site in sites:
        for thread in psutil.Process(site.server.pid).threads():
            os.sched_setaffinity(thread.id, {core})


def _cost(site: Site) -> float:
    """Seconds of the server's processor time for one datagram."""
    server = psutil.Process(site.server.pid)
    before = sum(server.cpu_times()[:2])
    offered = offer(site, _RATE, _SECONDS)
    return float(sum(server.cpu_times()[:2]) - before) / (_RATE * _SECONDS - offered.dropped)


def run() -> None:
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        programs = [stack.enter_context(released_program()), None]
        sites = list(pool.map(lambda program: stack.enter_context(world(program=program)), programs))
        _share_one_core(sites)
        _warm_up, *rounds = [list(pool.map(_cost, sites)) for _ in range(1 + _ROUNDS)]
    shares = sorted(released / now for released, now in rounds)
    figure = f"{median(shares):.0%} of its rate ({shares[0]:.0%} to {shares[-1]:.0%})"
    show("Ingest against the release", figure, "≥ 90 %", median(shares) >= 0.9)
