"""Frame time in Chromium, with every vehicle in view and moving."""

import json
import signal
from pathlib import Path
from typing import Any

from benchmarks import load
from benchmarks.results import show
from benchmarks.world import world
from tests.harness.chromium import chromium, log_in
from tests.harness.frames import Watcher

_DISPLAY_MS = 1000 / 60


def run() -> None:
    with world() as site, chromium() as browser:
        load.start("live", site.port, 5_000, load.VEHICLES).wait()
        with site.socket() as socket:
            watcher = Watcher(socket)
            watcher.until(lambda: sum(row["lat"] is not None for row in watcher.rows.values()) == load.VEHICLES)
        rows = [list(row.values()) for row in watcher.rows.values()]

        def frame_ms(vehicles: int, dom_markers: bool) -> Any:
            page = browser.new_page(viewport={"width": 1600, "height": 900})
            page.add_init_script(path=Path(__file__).with_suffix(".js"))
            log_in(page, site, path="/?view=49.5,15.75,9").wait_for_function("() => window.socket?.onmessage")
            asked = {"fields": watcher.fields, "rows": rows[:vehicles], "domMarkers": dom_markers, "seconds": 10}
            site.server.send_signal(signal.SIGSTOP)  # it would be busy finding that the whole fleet has gone silent
            taken = page.evaluate("text => measure(JSON.parse(text))", json.dumps(asked))
            site.server.send_signal(signal.SIGCONT)
            assert dom_markers or f"Moving {vehicles:,}" in page.locator("#filters").text_content()
            page.close()
            return taken

        fewer, own, dom = frame_ms(1_000, False), frame_ms(10_000, False), frame_ms(10_000, True)
    show(
        "Frame time, 10,000 vehicles",
        f"{own:.0f} ms = {dom / own:.0f} × faster than DOM markers ({dom:,.0f} ms)",
        "≥ 30 ×",
        dom >= 30 * own,
    )
    show("Frame time, 1,000 vehicles", f"{fewer:.1f} ms", "the display's 16.7 ms", fewer <= 1.05 * _DISPLAY_MS)
