"""What ten times the history costs."""

import time
from collections.abc import Callable
from statistics import median

from benchmarks import ingest, load
from benchmarks.results import show
from benchmarks.sites import DAY_S, world
from tests.harness.frames import Watcher
from tests.harness.site import Site
from tracking.domain.instants import instant


def _seconds(job: Callable[[], object]) -> float:
    def once() -> float:
        began = time.monotonic()
        job()
        return time.monotonic() - began

    return median(once() for _ in range(9))


def _measure(site: Site, begun_at: float) -> dict[str, float]:
    """The track ends shortly before the site's making was begun, which can take many minutes."""
    since, session = instant(begun_at - DAY_S - 900).strftime("%FT%TZ"), site.log_in("admin")

    def track() -> None:
        assert len(site.api(f"/vehicles/1/track?from={since}")["points"]) >= 8_640

    def console() -> None:
        session.get(site.url).raise_for_status()
        with site.socket() as socket:
            watcher = Watcher(socket)
            watcher.until(lambda: len(watcher.rows) == load.VEHICLES)

    return {
        "A day's track": _seconds(track),
        "Ingest of 100,000": 1e5 / ingest.capacity(site),
        "Console load": _seconds(console),
    }


def run() -> None:
    begun_at = time.time()
    with world() as site:
        small = _measure(site, begun_at)
    begun_at = time.time()
    with world(days=10) as site:
        large = _measure(site, begun_at)
    for what in small:
        figure = f"{small[what]:.2f} s → {large[what]:.2f} s = {large[what] / small[what]:.2f} ×"
        show(f"{what}, 3 → 30 million rows", figure, "≤ 1.5 ×", large[what] <= 1.5 * small[what])
