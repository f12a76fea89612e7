"""Looks for memory leaks in `serve` and the browser over 800,000 datagrams, and measures a position's disk space.

The datagrams come at five times the usual rate, so a leak for each datagram shows in a fifth of the time. A leak for
each second does not show any sooner.
"""

from itertools import pairwise
from statistics import mean

import psutil

from benchmarks import load, sites
from benchmarks.results import Samples, Target, at_most, show
from benchmarks.size import sized
from tests.harness.chromium import chromium, log_in
from tests.harness.site import Site

_RATE = sized(5_000, quick=100)
_SAMPLES_A_QUARTER = sized(5, quick=1)
_SAMPLE_EVERY_S = sized(8, quick=2)
_FLAT = 1.05  # Memory is flat if the last quarter's is at most this many times the second quarter's.


def _disk_use(site: Site) -> tuple[int, int]:
    """Returns the bytes in use in the database, and the number of records."""
    pages, free, size = (site.value(f"PRAGMA {name}") for name in ("page_count", "freelist_count", "page_size"))
    return (pages - free) * size, site.records()


def _trend(megabytes: list[float]) -> tuple[str, bool]:
    """Describes the samples, and says whether they are flat. The first quarter is left for warming up."""
    early = Samples(megabytes[_SAMPLES_A_QUARTER : 2 * _SAMPLES_A_QUARTER])
    late = Samples(megabytes[-_SAMPLES_A_QUARTER:])
    figure = f"{early:.0f} MB in the second quarter, {late:.0f} MB in the last, at most {max(megabytes):.0f} MB"
    return figure, mean(late) <= _FLAT * mean(early)


def run() -> None:
    server_mb: list[float] = []
    heap_mb: list[float] = []
    with sites.stopped_site() as site, chromium() as browser:
        server = psutil.Process(sites.start(site).server.pid)
        with load.flowing("live", site.port, _RATE, 4 * _SAMPLES_A_QUARTER * _SAMPLE_EVERY_S):
            page = log_in(browser.new_page(viewport={"width": 1600, "height": 900}), site, path="/?view=49.5,15.75,9")
            tools = page.context.new_cdp_session(page)
            page.wait_for_timeout(5_000)
            disk = [_disk_use(site)]
            for _quarter in range(4):
                for _ in range(_SAMPLES_A_QUARTER):
                    page.wait_for_timeout(1000 * _SAMPLE_EVERY_S)
                    assert page.locator("#stale").is_hidden(), page.locator("#stale").text_content()
                    # Alerts rightly stay in memory until somebody acknowledges them.
                    waiting = [alert["id"] for alert in site.items("/alerts?acknowledged=false")]
                    site.api("/alerts/acknowledge", {"ids": waiting})
                    tools.send("HeapProfiler.collectGarbage")
                    heap_mb.append(tools.send("Runtime.getHeapUsage")["usedSize"] / 1e6)
                    server_mb.append(server.memory_info().rss / 1e6)
                disk.append(_disk_use(site))
    figure, is_flat = _trend(server_mb)
    show("Memory of serve", figure, Target("≤ 300 MB and flat", is_flat and max(server_mb) <= 300))
    figure, is_flat = _trend(heap_mb)
    show("The browser's heap", figure, Target("flat", is_flat))
    each = Samples((after[0] - before[0]) / (after[1] - before[1]) for before, after in pairwise(disk))
    show("Disk on SQLite, until it is sealed", f"{each:.0f} bytes a position", at_most(each, 100, "bytes"))
