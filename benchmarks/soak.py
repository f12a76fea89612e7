"""Twenty minutes at 1,000 datagrams a second with a browser open: memory, and the disk that a position takes."""

import time
from statistics import mean

import psutil

from benchmarks import load
from benchmarks.results import show
from benchmarks.sites import world
from tests.harness.chromium import chromium, log_in
from tests.harness.site import Site

_MINUTES, _RATE = 20, 1_000
_FLAT = 1.05


def _bytes_in_use(site: Site) -> int:
    pages, free, size = (site.value(f"PRAGMA {name}") for name in ("page_count", "freelist_count", "page_size"))
    return int((pages - free) * size)


def _trend(samples: list[float]) -> tuple[str, bool]:
    """The first five minutes are left for warming up."""
    early, late = mean(samples[5:10]), mean(samples[-5:])
    return (
        f"{early:.0f} MB in minutes 6-10, {late:.0f} MB in 16-20, at most {max(samples):.0f} MB",
        late <= _FLAT * early,
    )


def run() -> None:
    server, heap = [], []
    with world() as site, chromium() as browser:
        site.processes.insert(0, load.start("live", site.port, _RATE, (_MINUTES + 1) * 60 * _RATE))
        page = log_in(browser.new_page(viewport={"width": 1600, "height": 900}), site, path="/?view=49.5,15.75,9")
        tools = page.context.new_cdp_session(page)
        time.sleep(15)
        process = psutil.Process(site.server.pid)
        size, rows = _bytes_in_use(site), site.records()
        for _ in range(_MINUTES):
            page.wait_for_timeout(59_000)
            assert page.locator("#stale").is_hidden(), page.locator("#stale").text_content()
            # As a dispatcher would; alerts that nobody acknowledges rightly stay in memory.
            site.api(
                "/alerts/acknowledge", {"ids": [alert["id"] for alert in site.items("/alerts?acknowledged=false")]}
            )
            tools.send("HeapProfiler.collectGarbage")
            heap.append(tools.send("Runtime.getHeapUsage")["usedSize"] / 1e6)
            server.append(process.memory_info().rss / 1e6)
        each = (_bytes_in_use(site) - size) / (site.records() - rows)
    figure, flat = _trend(server)
    show("Memory of serve", figure, "≤ 300 MB and flat", flat and max(server) <= 300)
    figure, flat = _trend(heap)
    show("The browser's heap", figure, "flat", flat)
    show("Disk on SQLite, until it is sealed", f"{each:.0f} bytes a position", "≤ 100", each <= 100)
