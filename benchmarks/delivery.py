"""Datagram to browser, at 1,000 a second: alone, with many browsers, and beside heavy work."""

import asyncio
import json
import subprocess
import sys
import time
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import psutil
from websockets.asyncio.client import connect

from benchmarks import ingest, load
from benchmarks.results import show
from benchmarks.sites import DAY_S, add_history, settled, world
from tests.harness.site import Site
from tests.harness.waiting import until
from tracking.domain.timing import BUCKET_S

RATE, TICK_MS = 1_000, 100
_BACKLOG, _BACKLOG_RATE = 100_000, 20_000
_EXPORTED, _EXPORTED_DAYS = 1_000_000, 20
_SEALED_VEHICLES, _SEALED_DAYS = 8, 2
_DOWNLOAD = """
import sys, urllib.request as r
request = r.Request(sys.argv[1], headers={"Authorization": sys.argv[2]})
print(sum(1 for _ in r.build_opener(r.ProxyHandler({})).open(request)) - 1)
"""


class Seen(NamedTuple):
    p50_ms: float
    p99_ms: float
    least_share: float  # of the datagrams sent, delivered to the worst-served browser

    def within(self, limit_ms: float) -> bool:
        return self.least_share > 0.99 and self.p99_ms <= limit_ms


class Crowd:
    """Websocket clients in this process. A frame is parsed once, however many of them get it."""

    def __init__(self, site: Site, size: int) -> None:
        self._site, self._measuring, self._ready, self._column = site, False, 0, 0
        self._delays: list[list[np.ndarray]] = [[] for _ in range(size)]
        self._stamps = lru_cache(64)(self._parse)

    def _parse(self, body: bytes) -> np.ndarray:
        # A backlog publishes its vehicles' rows again, with the stamps of their last live reports.
        rows = [
            row for row in json.loads(b"{" + body)["rows"] if int(row[0], 16) >= load.FIRST_ADDRESS + load.BACKLOGGED
        ]
        return np.array([10 * row[self._column] for row in rows if row[self._column] is not None], dtype=np.float32)

    async def _browse(self, delays: list[np.ndarray]) -> None:
        url, headers = (
            self._site.url.replace("http", "ws") + "/ws/live",
            {"Authorization": f"Bearer {self._site.token}"},
        )
        async with connect(url, additional_headers=headers, proxy=None, compression=None, open_timeout=120) as socket:
            answered = 0.0
            while True:
                head, _, body = (await socket.recv(decode=False)).partition(b",")
                now = time.time()
                if body.startswith(b'"type":"update"') and self._measuring:
                    delays.append((now * 1000 % load.STAMP_MS - self._stamps(body)) % load.STAMP_MS)
                elif body.startswith(b'"type":"snapshot"'):
                    self._column = self._column or json.loads(b"{" + body)["fields"].index("altitude_m")
                    self._ready += b'"last":true' in body[-2000:]
                if now - answered > 1:
                    await socket.send(head.decode().replace("seq", "ack") + "}")
                    answered = now

    def watch(self, during: Callable[[], object]) -> Seen:
        async def watching() -> float:
            tasks = [asyncio.create_task(self._browse(delays)) for delays in self._delays]
            async with asyncio.timeout(180):
                while self._ready < len(tasks):
                    await asyncio.sleep(0.2)
            await asyncio.sleep(3)
            self._measuring, began = True, time.monotonic()
            await asyncio.to_thread(during)
            seconds = time.monotonic() - began
            for task in tasks:
                assert task.cancel(), task.exception()
            await asyncio.wait(tasks)
            return seconds

        seconds = asyncio.run(watching())
        each = [np.concatenate(delays) for delays in self._delays]
        p50, p99 = np.percentile(np.concatenate(each), [50, 99])
        return Seen(p50, p99, min(1, min(map(len, each)) / seconds / RATE / (1 - load.BACKLOGGED / load.VEHICLES)))


def _told(seen: Seen) -> str:
    return f"p50 {seen.p50_ms:.0f} ms, p99 {seen.p99_ms:.0f} ms, each got {seen.least_share:.1%}"


def _backlog(site: Site) -> None:
    load.start("backlog", site.port, _BACKLOG_RATE, _BACKLOG).wait()
    time.sleep(2)
    assert not (dropped := ingest.counts(site)[1]), f"the kernel dropped {dropped}"
    stored = f"SELECT count(*) FROM tracking_record WHERE bucket > {time.time() // BUCKET_S - 3000} AND flags = 4"
    until(lambda: time.sleep(1) or site.metric("morsefleet_spool_depth") < RATE, 300)  # type: ignore[func-returns-value]
    until(lambda: site.value(stored) == _BACKLOG, 300)


def _export(site: Site) -> None:
    url = f"{site.url}/api/v1/vehicles/{load.VEHICLES}/export?format=csv"
    done = subprocess.run(
        [sys.executable, "-c", _DOWNLOAD, url, f"Bearer {site.token}"], capture_output=True, check=True
    )
    assert int(done.stdout) >= _EXPORTED


def _sealing(site: Site) -> None:
    day, days = int(time.time()) // DAY_S - 40, _SEALED_VEHICLES * _SEALED_DAYS
    add_history(site, 0, _SEALED_VEHICLES - 1, 10, day * DAY_S, (day + _SEALED_DAYS) * DAY_S - 10)
    derived = f"SELECT count(*) FROM tracking_derived WHERE method = 'trips' AND day < {day + _SEALED_DAYS}"
    began = time.monotonic()
    until(lambda: time.sleep(2) or site.value(derived) >= days, 900)  # type: ignore[func-returns-value]
    show("  sealed and summed up", f"{days * DAY_S / 10 / (time.monotonic() - began):,.0f} positions/s")


def _stalled_browser(site: Site, name: str) -> None:
    def rss_after(seconds: int) -> float:
        time.sleep(seconds)
        return float(psutil.Process(site.server.pid).memory_info().rss / 1e6)

    with site.socket(max_queue=1, ping_interval=None, close_timeout=0):
        before, after = rss_after(12), rss_after(30)
    unread = 30 * RATE * 170 / 1e6
    figure = f"{after - before:+.1f} MB in 30 s, in which {unread:.0f} MB of updates came"
    show(f"A browser that stops reading, {name}", figure, "no growth", after - before < unread / 3)


def measure(name: str, scaled_out: bool) -> None:
    with world(scaled_out) as site:
        for days_ago in range(2, 2 + _EXPORTED_DAYS):
            start = (int(time.time()) // DAY_S - days_ago) * DAY_S + 5 * 3600
            add_history(site, load.VEHICLES - 1, load.VEHICLES - 1, 1, start, start + _EXPORTED // _EXPORTED_DAYS)
        site.run("compact")
        settled(site)
        site.processes.insert(0, load.start("live", site.port, RATE, 1_800 * RATE))
        time.sleep(12)
        _stalled_browser(site, name)  # before any crowd leaves free memory for a leak to hide in
        calm = Crowd(site, 50).watch(lambda: time.sleep(30))
        figure = f"{_told(calm)}; p99 = {calm.p99_ms / TICK_MS:.1f} ticks"
        show(f"Datagram to 50 browsers, {name}", figure, "≤ 2.5 ticks", calm.within(2.5 * TICK_MS))
        jobs = {"a backlog of 100,000": _backlog, "a million-row export": _export, "sealing": _sealing}
        for what, job in jobs.items():
            began = time.monotonic()
            seen = Crowd(site, 50).watch(partial(job, site))
            ratio, seconds = seen.p99_ms / calm.p99_ms, time.monotonic() - began
            figure = f"{_told(seen)}; {ratio:.1f} × the p99, over {seconds:.0f} s"
            show(f"  during {what}", figure, "≤ 2 ×", seen.within(2 * calm.p99_ms))
        crowd = Crowd(site, 300).watch(lambda: time.sleep(30))
        show("  to 300 browsers", _told(crowd), "all up to date", crowd.within(1000))


def run() -> None:
    measure("embedded", scaled_out=False)
    measure("PostgreSQL", scaled_out=True)
