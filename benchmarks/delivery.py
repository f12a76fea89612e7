"""Measures the delay from datagram to browser at 1,000 a second: alone, beside heavy work, and with many browsers.

Each piece of heavy work is compared with a calm period just before it. A backlog is short, so it is sent once in each
round. An export and sealing are long and even, so each runs once, and its time is cut into equal rounds.
"""

import asyncio
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import psutil
from websockets.asyncio.client import connect

from benchmarks import ingest, load, sites
from benchmarks.results import ROUNDS, Samples, Target, columns, show, side_by_side
from benchmarks.size import sized
from tests.harness.site import Site
from tests.harness.waiting import until
from tracking.domain.timing import BUCKET_S, DAY_S

_RATE = sized(1_000, quick=100)
_TIMED_RATE = _RATE * (1 - ROUNDS / load.BACKLOG_STRIDE)  # the datagrams a second that `_is_timed` lets through
_TICK_MS = 100
_FEW_BROWSERS = sized(50, quick=2)
_MANY_BROWSERS = sized(300, quick=4)
_WARM_UP_S = sized(12, quick=2)  # Every radio reports once in this time.
_ROUND_S = sized(5, quick=1)
_STALLED_S = sized(8, quick=1)  # for each round
_ROW_BYTES = 170
_BACKLOG = sized(100_000, quick=500)
_BACKLOG_RATE = sized(20_000, quick=500)
_EXPORTED_DAYS = sized(20, quick=2)
_EXPORTED_A_DAY = sized(50_000, quick=5_000)
_SEALED_VEHICLES = sized(4, quick=1)
_SEALED_STEP_S = sized(10, quick=300)
_LAST_UPDATES_S = 2  # Browsers stay connected this long after the last round, for the updates still on their way.
_DOWNLOAD = """
import sys, urllib.request as r
request = r.Request(sys.argv[1], headers={"Authorization": sys.argv[2]})
print(sum(1 for _ in r.build_opener(r.ProxyHandler({})).open(request)) - 1)
"""

Period = tuple[float, float]


def _is_timed(address: str) -> bool:
    """Leaves out the vehicles that send backlogs, because a backlog publishes their rows again with old stamps."""
    return (int(address, 16) - load.FIRST_ADDRESS) % load.BACKLOG_STRIDE >= ROUNDS


class Seen(NamedTuple):
    """What the browsers saw in each round."""

    p50_ms: Samples
    p99_ms: Samples
    least_share: float  # of the datagrams sent in all the rounds, the share that the worst-served browser got

    def __str__(self) -> str:
        return f"p50 {self.p50_ms:.0f} ms, p99 {self.p99_ms:.0f} ms, each got {self.least_share:.1%}"

    def target(self, words: str, is_fast: bool) -> Target:
        return Target(words, is_fast and self.least_share > 0.99)


class Browsers:
    """Websocket clients in this process, which note each update's delays. A frame is parsed once for all of them."""

    def __init__(self, site: Site, count: int, timed_rate: float = _TIMED_RATE) -> None:
        self._site = site
        self._timed_rate = timed_rate
        self._ready = 0  # the clients that have their whole snapshot
        self._stamp_column = 0
        self._is_closing = False
        self._frames: list[list[tuple[float, np.ndarray]]] = [[] for _ in range(count)]  # arrival time, delays in ms
        self._stamps = lru_cache(64)(self._parse)

    def _parse(self, body: bytes) -> np.ndarray:
        rows = json.loads(b"{" + body)["rows"]
        heights = [row[self._stamp_column] for row in rows if _is_timed(row[0])]
        return np.array([10 * height for height in heights if height is not None], dtype=np.float32)

    async def _browse(self, frames: list[tuple[float, np.ndarray]]) -> None:
        url = self._site.url.replace("http", "ws") + "/ws/live"
        headers = {"Authorization": f"Bearer {self._site.token}"}
        async with connect(
            url, additional_headers=headers, proxy=None, compression=None, open_timeout=120, close_timeout=0
        ) as socket:
            answered = 0.0
            while not self._is_closing:
                head, _, body = (await socket.recv(decode=False)).partition(b",")
                now = time.time()
                if body.startswith(b'"type":"update"'):
                    frames.append((now, (now * 1000 % load.STAMP_MS - self._stamps(body)) % load.STAMP_MS))
                elif body.startswith(b'"type":"snapshot"'):
                    self._stamp_column = self._stamp_column or json.loads(b"{" + body)["fields"].index("altitude_m")
                    self._ready += b'"last":true' in body[-2000:]
                if now - answered > 1:
                    await socket.send(head.decode().replace("seq", "ack") + "}")
                    answered = now

    @contextmanager
    def connected(self) -> Iterator["Browsers"]:
        """Runs the clients on another thread, and enters the block once every client has its snapshot."""

        async def browse_all() -> None:
            await asyncio.gather(*map(self._browse, self._frames))

        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(asyncio.run, browse_all())
            try:
                until(lambda: running.done() or self._ready >= len(self._frames), 180)
                time.sleep(3)
                yield self
                time.sleep(_LAST_UPDATES_S)
            finally:
                self._is_closing = True
                running.result()

    def seen(self, periods: list[Period]) -> Seen:
        """Summarises the updates whose datagrams were sent in the periods. Each period is one round."""
        delays_ms = [np.concatenate([delays for _, delays in frames]) for frames in self._frames]
        sent_at = [np.concatenate([at - delays.astype(float) / 1000 for at, delays in each]) for each in self._frames]
        percentiles = []
        received = np.zeros(len(self._frames))
        for start, end in periods:
            each = [delays[(start <= at) & (at < end)] for delays, at in zip(delays_ms, sent_at, strict=True)]
            received += [len(delays) for delays in each]
            percentiles.append(np.percentile(np.concatenate(each), [50, 99]))
        sent = sum(end - start for start, end in periods) * self._timed_rate
        p50_ms, p99_ms = columns(percentiles)
        return Seen(p50_ms, p99_ms, min(1, received.min() / sent))


def during(job: Callable[..., object], *arguments: object) -> Period:
    began = time.time()
    job(*arguments)
    return began, time.time()


def _cut_into_rounds(period: Period) -> list[Period]:
    return list(pairwise(np.linspace(*period, ROUNDS + 1).tolist()))


def calm_period(seconds: float = _ROUND_S) -> Period:
    return during(time.sleep, seconds)


def send_backlog(site: Site, number: int) -> None:
    load.start("backlog", site.port, _BACKLOG_RATE, _BACKLOG, first=number).wait()
    time.sleep(2)
    dropped = ingest.counts(site)[1]
    assert not dropped, f"the kernel dropped {dropped}"
    until(lambda: site.metric("morsefleet_spool_depth") < _RATE, 300, every_s=1)


def _check_backlogs(site: Site) -> None:
    stored = f"SELECT count(*) FROM tracking_record WHERE bucket > {time.time() // BUCKET_S - 3000} AND flags = 4"
    until(lambda: site.value(stored) == ROUNDS * _BACKLOG, 300, every_s=1)


def _export(site: Site) -> None:
    url = f"{site.url}/api/v1/vehicles/{load.VEHICLES}/export?format=csv"
    command = [sys.executable, "-c", _DOWNLOAD, url, f"Bearer {site.token}"]
    rows = int(subprocess.run(command, capture_output=True, check=True).stdout)
    assert rows >= _EXPORTED_DAYS * _EXPORTED_A_DAY


def _seal(site: Site) -> Period:
    """Adds a closed day for a few vehicles, and returns the period in which the worker seals it and sums it up."""
    day = int(time.time()) // DAY_S - 40
    sites.add_history(site, 0, _SEALED_VEHICLES - 1, _SEALED_STEP_S, day * DAY_S, (day + 1) * DAY_S - _SEALED_STEP_S)
    derived = f"SELECT count(*) FROM tracking_derived WHERE method = 'trips' AND day = {day}"
    return during(until, lambda: site.value(derived) >= _SEALED_VEHICLES, 300, 1)


def _stalled_browser(site: Site, name: str) -> None:
    def megabytes_after(seconds: int) -> float:
        time.sleep(seconds)
        return float(psutil.Process(site.server.pid).memory_info().rss / 1e6)

    with site.socket(max_queue=1, ping_interval=None, close_timeout=0):
        readings = [megabytes_after(seconds) for seconds in (_WARM_UP_S, *[_STALLED_S] * ROUNDS)]
    growth = Samples(after - before for before, after in pairwise(readings))
    unread = _STALLED_S * _RATE * _ROW_BYTES / 1e6
    figure = f"{growth:.1f} MB more in each {_STALLED_S} s, in which {unread:.1f} MB of updates came"
    show(f"A browser that stops reading, {name}", figure, Target("no growth", sum(growth) < ROUNDS * unread / 3))


def show_slowdown(what: str, seen: Seen, calm: Seen) -> None:
    ratios = seen.p99_ms.over(calm.p99_ms)
    show(f"  during {what}", f"{seen}; {ratios:.1f} × the p99", seen.target("≤ 2 ×", ratios.median <= 2))


def _beside_heavy_work(site: Site, name: str) -> None:
    with Browsers(site, _FEW_BROWSERS).connected() as browsers:
        turns = [(calm_period(), during(send_backlog, site, number)) for number in range(ROUNDS)]
        _check_backlogs(site)
        before_export = calm_period()
        export = during(_export, site)
        before_sealing = calm_period()
        sealing = _seal(site)
    calm = browsers.seen([before for before, _ in turns])
    ticks = calm.p99_ms.scaled(1 / _TICK_MS)
    target = calm.target("≤ 2.5 ticks", ticks.median <= 2.5)
    show(f"Datagram to {_FEW_BROWSERS} browsers, {name}", f"{calm}; p99 = {ticks:.1f} ticks", target)
    show_slowdown("a backlog of 100,000", browsers.seen([backlog for _, backlog in turns]), calm)
    for what, period, before in [("a million-row export", export, before_export), ("sealing", sealing, before_sealing)]:
        show_slowdown(what, browsers.seen(_cut_into_rounds(period)), browsers.seen([before] * ROUNDS))
    positions = _SEALED_VEHICLES * DAY_S / _SEALED_STEP_S
    show("  sealed and summed up", f"{positions / (sealing[1] - sealing[0]):,.0f} positions/s")


def _measure(site: Site, name: str) -> None:
    with load.flowing("live", sites.start(site).port, _RATE, 900):
        time.sleep(_WARM_UP_S)
        _stalled_browser(site, name)  # This comes first, before other browsers leave free memory that hides a leak.
        _beside_heavy_work(site, name)
        with Browsers(site, _MANY_BROWSERS).connected() as browsers:
            periods = [calm_period() for _ in range(ROUNDS)]
    seen = browsers.seen(periods)
    show(f"  to {_MANY_BROWSERS} browsers", str(seen), seen.target("all up to date", seen.p99_ms.median <= 1000))
    site.close()


def _add_rows_to_export(site: Site) -> None:
    for days_ago in range(2, 2 + _EXPORTED_DAYS):
        start = (int(time.time()) // DAY_S - days_ago) * DAY_S + 5 * 3600
        sites.add_history(site, load.VEHICLES - 1, load.VEHICLES - 1, 1, start, start + _EXPORTED_A_DAY)
    site.run("compact")


def run() -> None:
    with sites.stopped_site() as embedded, sites.stopped_site(scaled_out=True) as scaled_out:
        side_by_side(lambda: _add_rows_to_export(embedded), lambda: _add_rows_to_export(scaled_out))
        # PostgreSQL goes first, because its autovacuum would otherwise run beside the embedded measurement.
        _measure(scaled_out, "PostgreSQL")
        _measure(embedded, "embedded")
