"""Keeps a web process's `Board` current, and sends the changes to its browsers, at most ten times a second.

One subscription for each browser would decode and serialise every change once for each of them. So a process has one
hub, which runs four loops on the event loop, and does all its queries on one database thread:

- `_listen` receives what `bus.publisher` sends: radios' states, ids of changed alerts, and gateways' statuses.
- `_read_alerts` reads the changed alerts from the database.
- `_check` runs every second. It checks the logins again, and brings the board up to date with the database.
- `_tick` builds the frames once for each `View`, and sends them to every browser that has kept up (see `flow`).
  A change that comes after a quiet tick does not wait for the next.

The channel layer may lose any message, so it only makes updates faster, and the database is the truth. A gap in a
publisher's numbers, a publisher that falls quiet, or any error marks the board as stale, and everything is read again.
Otherwise a fifteenth of the fleet is read each second, which finds changes that were never announced.

Nothing is queued for a slow browser. It is skipped while it is behind, and gets a new snapshot when it recovers.
"""

import asyncio
import itertools
import logging
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, Protocol

import msgspec
from channels.layers import get_channel_layer

from tracking import clock
from tracking.bus.publisher import BEAT_S, GROUP, publisher
from tracking.fleet import radios
from tracking.live import board, health, logins, stored
from tracking.live.flow import Flow
from tracking.models import Site
from tracking.runner import attention
from tracking.runner.database import DATABASE_ERRORS, DatabaseThread

log = logging.getLogger(__name__)

TICK_S = 0.1
_ALERTS_FOLLOW_S = 0.005  # A commit announces its alerts within this time of its states.
HEARTBEAT_S = 2.0
LOGGED_OUT = 4401  # This is a websocket close code.
_QUIET_S = 3 * BEAT_S  # A publisher that is silent for this long is presumed dead.


class Browser(Protocol):
    """This is what the hub needs of a websocket. `consumer.LiveConsumer` implements it."""

    login: logins.Login
    viewer: logins.Viewer
    language: str
    flow: Flow
    needs_snapshot: bool
    alerts_only: bool

    async def send(self, text_data: str) -> None: ...
    async def close(self, code: int) -> None: ...


class Hub:
    def __init__(self) -> None:
        self.browsers: set[Browser] = set()
        self._in_db_thread = DatabaseThread("hub").run
        self.login_checker = logins.LoginChecker(partial(self._in_db_thread, logins.check))
        self._board = board.Board()
        self._tasks: list[asyncio.Task[None]] = []
        self._reading = asyncio.Lock()
        self._stale = True  # Messages may have been missed, so everything must be read from the database.
        self._alerts_to_read: set[int] = set()
        self._alerts_waiting = asyncio.Event()
        self._changed = asyncio.Event()
        self._next_tick_at = -math.inf  # This is on the monotonic clock.
        self._publishers: dict[str, tuple[int, float]] = {}  # Each publisher's last message number and its time.
        self._gateways: dict[str, dict[str, Any]] = {}
        self._worker_at = 0.0
        self._read_at = self._beat_at = -math.inf  # These are on the monotonic clock.
        self._shares = itertools.cycle(range(stored.SHARES))

    async def join(self, browser: Browser) -> None:
        """Adds a browser once the board is current. The first browser starts the hub's loops."""
        attention.note()
        if not self._tasks:
            publisher.start()
            jobs = ((self._listen, 1.0), (self._check, 1.0), (self._read_alerts, 0.05), (self._tick_when_due, 0))
            self._tasks = [asyncio.create_task(self._repeat(job, seconds)) for job, seconds in jobs]
        await self._catch_up(browser)

    async def _repeat(self, job: Callable[[], Awaitable[None]], seconds: float) -> None:
        loop = asyncio.get_running_loop()
        while True:
            began = loop.time()
            try:
                await job()
            except DATABASE_ERRORS:
                self._stale = True  # The heartbeat frame tells the browsers of the outage.
            except Exception as error:
                log.warning("%s failed and will be tried again: %r", job.__name__, error)
                self._stale = True
            await asyncio.sleep(max(0.01, began + seconds - loop.time()))

    async def _listen(self) -> None:
        layer = get_channel_layer()
        assert layer is not None
        try:
            # This process's own beats come back too, so silence means a dead subscription: start a new one.
            async with asyncio.timeout(_QUIET_S) as deadline:
                channel = await layer.new_channel()
                joined = -math.inf
                while True:
                    if time.monotonic() - joined > 3600:  # Membership of a group expires in Channels.
                        await layer.group_add(GROUP, channel)
                        joined = time.monotonic()
                    self._receive(await layer.receive(channel))
                    deadline.reschedule(asyncio.get_running_loop().time() + 2 * _QUIET_S)
        finally:
            # Stop the old subscription's reader, or both readers would reconnect the same socket.
            await asyncio.wait_for(layer.flush(), 5)

    def _receive(self, message: dict[str, Any]) -> None:
        last = self._publishers.get(message["from"])
        self._publishers[message["from"]] = (message["no"], time.monotonic())
        self._stale |= last is None or last[0] + 1 != message["no"]
        kind = message["type"]
        data = message["data"]
        if kind == "gateway":
            self._gateways[data["id"]] = data
        elif kind == "beat":
            pass
        elif not self.browsers and not self._reading.locked():
            self._stale = True
        elif kind == "states":
            self._stale |= not self._board.update_states(radios.decode(data))
            self._changed.set()
        elif kind == "alerts":
            self._alerts_to_read.update(data)
            self._alerts_waiting.set()

    async def _read_alerts(self) -> None:
        await self._alerts_waiting.wait()
        async with self._reading:
            self._alerts_waiting.clear()
            ids = self._alerts_to_read
            self._alerts_to_read = set()
            alerts = await self._in_db_thread(stored.read_alerts, ids)
            if any(alert.acknowledged_at for alert in alerts):  # That may make room for older cleared alerts.
                self._stale |= self._board.cleared_alerts >= stored.MOST_CLEARED_ALERTS
            self._board.update_alerts(alerts)
            self._changed.set()

    async def _load(self, reader: Callable[..., stored.Stored], *args: int) -> None:
        self._board.loading()
        try:
            self._board.load(await self._in_db_thread(reader, self._board.setup, *args))
        except BaseException:
            self._stale = True
            raise

    async def _catch_up(self, joining: Browser | None = None) -> None:
        """Reads from the database whatever the board may have missed, and then admits `joining`."""
        async with self._reading:
            if self._stale:
                self._stale = False
                await self._load(stored.read_all)
            elif self._board.setup.revisions.site != await self._in_db_thread(Site.current_revision):
                await self._load(stored.read_changed)
            elif not joining:  # This finds changes that were never announced, as when a worker cannot reach Redis.
                await self._load(stored.read_share, next(self._shares))
            if not (joining and self.browsers):
                beats = await self._in_db_thread(health.read_beats)
                heard = (s for s in self._gateways.values() if s["id"] in beats.gateways and s["at"] < clock.now() + 5)
                self._gateways = beats.gateways | {s["id"]: s for s in heard if s["at"] > beats.gateways[s["id"]]["at"]}
                self._worker_at = beats.worker_at
                self._read_at = time.monotonic()
            if joining:
                self.browsers.add(joining)

    async def _check(self) -> None:
        """Looks for publishers that have fallen quiet, closes the sockets of invalid logins, and catches up."""
        now = time.monotonic()
        # A publisher that has gone quiet may have died between a commit and its message.
        heard = {sender: last for sender, last in self._publishers.items() if now - last[1] < _QUIET_S}
        beating = (status for status in self._gateways.values() if abs(clock.now() - status["at"]) < _QUIET_S)
        missing = any(status["from"] not in heard for status in beating)
        self._stale |= missing or not heard or len(heard) < len(self._publishers)
        self._publishers = heard
        if browsers := list(self.browsers):
            attention.note()
            viewers = await self._in_db_thread(logins.check, {browser.login for browser in browsers})
            for browser in browsers:
                if browser.login not in viewers:
                    self.browsers.discard(browser)
                    await browser.close(LOGGED_OUT)
                elif browser.viewer != viewers[browser.login]:
                    browser.viewer = viewers[browser.login]
                    browser.needs_snapshot = True
            await self._catch_up()

    async def _tick_when_due(self) -> None:
        """Ticks as soon as there are changes, but keeps two ticks with changes `TICK_S` apart."""
        await asyncio.sleep(self._next_tick_at - time.monotonic())
        if not self._board.has_changes:
            await self._wait_for_change()
        if self._board.has_changes:
            self._next_tick_at = time.monotonic() + TICK_S
        await self._tick()

    async def _wait_for_change(self) -> None:
        """Waits a tick at most for a change, and then briefly for its alerts, which would else be a tick behind it."""
        self._changed.clear()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._changed.wait(), TICK_S)
            await asyncio.sleep(_ALERTS_FOLLOW_S)
            async with asyncio.timeout(TICK_S / 2), self._reading:
                pass

    async def _tick(self) -> None:
        """Sends each browser this tick's changes, or a snapshot if the browser needs one."""
        now = time.monotonic()
        site_time = clock.now()
        state = health.assess(self._gateways, self._worker_at, now - self._read_at < 5, site_time)
        heartbeat = [msgspec.json.encode({"type": "heartbeat", "now": round(site_time, 3), **state}).decode()[1:]]
        beating = now - self._beat_at >= HEARTBEAT_S
        if beating:
            self._beat_at = now
        snapshot = cache(self._board.snapshot)
        updates = cache(self._board.updates)
        outgoing = []
        snapshots = 0
        for browser in self.browsers:
            if not browser.flow.is_open(now):
                continue
            view = board.View(browser.viewer.groups, browser.viewer.language or browser.language, browser.alerts_only)
            browser.needs_snapshot |= self._board.reshaped
            if not browser.needs_snapshot:
                outgoing.append((browser, updates(view) + (heartbeat if beating else [])))
            elif snapshots < 5:  # Many browsers that connect at once must not stall the others.
                snapshots += 1
                # The changes are in the snapshot too, but a client that only follows updates must not miss them.
                changes = updates(view) if browser.flow.seq else []
                outgoing.append((browser, snapshot(view) + changes + heartbeat))
                browser.needs_snapshot = False
        self._board.forget_changes()
        for browser, bodies in outgoing:
            try:
                for body in bodies:
                    await browser.send(browser.flow.number(body, now))
            except Exception:  # The socket has just closed.
                self.browsers.discard(browser)


hub = Hub()
