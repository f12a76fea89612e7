"""Measures the frame time in Chromium, with every vehicle in view and moving."""

import json
import signal
from pathlib import Path
from typing import Any

from benchmarks import ingest, load, sites
from benchmarks.results import Target, at_least, in_turns, show
from benchmarks.size import sized
from tests.harness.chromium import chromium, log_in
from tests.harness.frames import Watcher
from tests.harness.site import Site

_DISPLAY_MS = 1000 / 60
_SECONDS = sized(3, quick=0.3)


def _frame_ms(site: Site, rows: list[dict[str, Any]], dom_markers: bool = False) -> float:
    """Returns the mean frame time in a new browser, since a browser that has shown DOM markers stays busy for long."""
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1600, "height": 900})
        page.add_init_script(path=Path(__file__).with_suffix(".js"))
        if dom_markers:
            page.goto(f"{site.url}/healthz")  # This page is nearly blank, and is allowed to load Leaflet.
            page.add_style_tag(url="/static/leaflet/leaflet.css")
            page.add_script_tag(url="/static/leaflet/leaflet.js")
            page.evaluate("becomeTextbook()")
        else:
            log_in(page, site, path="/?view=49.5,15.75,9").wait_for_function("() => window.socket?.onmessage")
        asked = {"fields": list(rows[0]), "rows": [list(row.values()) for row in rows], "seconds": _SECONDS}
        site.server.send_signal(signal.SIGSTOP)  # The server would be busy raising alerts for the silent fleet.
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
    with sites.stopped_site() as site:
        ingest.hear_fleet(site.serve())
        with site.socket() as socket:
            watcher = Watcher(socket)
            watcher.until(lambda: sum(row["lat"] is not None for row in watcher.rows.values()) == load.VEHICLES)
        rows = list(watcher.rows.values())
        fewer, own, dom = in_turns(
            lambda: _frame_ms(site, rows[: len(rows) // 10]),
            lambda: _frame_ms(site, rows),
            lambda: _frame_ms(site, rows, dom_markers=True),
        )
    ratios = dom.over(own)
    figure = f"{own:.0f} ms = {ratios:.0f} × faster than DOM markers, at {dom:,.0f} ms"
    show("Frame time, 10,000 vehicles", figure, at_least(ratios, 30))
    target = Target("the display's 16.7 ms", fewer.median <= 1.05 * _DISPLAY_MS)
    show("Frame time, 1,000 vehicles", f"{fewer:.1f} ms", target)
