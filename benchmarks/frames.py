"""Frame time in Chromium, with every vehicle in view and moving."""

import json
import signal
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks import load
from benchmarks.results import show
from benchmarks.sites import world
from tests.harness.chromium import chromium, log_in
from tests.harness.frames import Watcher
from tests.harness.site import Site

_DISPLAY_MS = 1000 / 60
_ROUNDS, _SECONDS = 5, 5


def _frame_ms(site: Site, rows: list[dict[str, Any]], dom_markers: bool = False) -> float:
    """In a browser of its own: one that has shown DOM markers stays busy long after."""
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1600, "height": 900})
        page.add_init_script(path=Path(__file__).with_suffix(".js"))
        if dom_markers:
            page.goto(f"{site.url}/healthz")  # a blank page that may load Leaflet
            page.add_style_tag(url="/static/leaflet/leaflet.css")
            page.add_script_tag(url="/static/leaflet/leaflet.js")
            page.evaluate("becomeTextbook()")
        else:
            log_in(page, site, path="/?view=49.5,15.75,9").wait_for_function("() => window.socket?.onmessage")
        asked = {"fields": list(rows[0]), "rows": [list(row.values()) for row in rows], "seconds": _SECONDS}
        site.server.send_signal(signal.SIGSTOP)  # it would be busy finding that the whole fleet has gone silent
        try:
            taken = page.evaluate("text => measure(JSON.parse(text))", json.dumps(asked))
        finally:
            site.server.send_signal(signal.SIGCONT)
        if dom_markers:
            assert page.locator(".leaflet-marker-icon").count() == len(rows)
        else:
            assert f"Moving {len(rows):,}" in page.locator("#filters").text_content()
        return float(taken)


def run() -> None:
    with world() as site:
        load.start("live", site.port, 5_000, load.VEHICLES).wait()
        with site.socket() as socket:
            watcher = Watcher(socket)
            watcher.until(lambda: sum(row["lat"] is not None for row in watcher.rows.values()) == load.VEHICLES)
        rows = list(watcher.rows.values())
        # In turns, since a shared machine's speed drifts.
        rounds = [
            (_frame_ms(site, rows[:1_000]), _frame_ms(site, rows), _frame_ms(site, rows, dom_markers=True))
            for _ in range(_ROUNDS)
        ]
    fewer, own, dom = map(median, zip(*rounds, strict=True))
    ratios = sorted(theirs / ours for _, ours, theirs in rounds)
    figure = f"{own:.0f} ms = {median(ratios):.0f} × faster than DOM markers ({dom:,.0f} ms)"
    show("Frame time, 10,000 vehicles", figure, "≥ 30 ×", median(ratios) >= 30)
    show("  each round", ", ".join(f"{ratio:.0f} ×" for ratio in ratios))
    show("Frame time, 1,000 vehicles", f"{fewer:.1f} ms", "the display's 16.7 ms", fewer <= 1.05 * _DISPLAY_MS)
