"""What these links share: an event loop and a spool of their own, limits, and answering only what is on disk."""

import asyncio
import math
import socket
import time
from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from gateway.known import Unknown
from gateway.links import allow_list, bursts, ports
from gateway.links.internet.connections import Connection, Connections, affordable
from gateway.links.internet.rates import Rates
from gateway.links.link import Intake, Link
from gateway.protocol import decoders, trackers
from gateway.protocol.packet import Packet
from gateway.protocol.refusal import Refused
from gateway.spool import SpoolFull
from tracking import clock
from tracking.alerts.site_alerts import SPOOL_FULL
from tracking.domain.report import LATE_AFTER_S, SOS

PATIENCE_S = 10  # for which a connection's records are held back by the rate limit, before they are refused
_GATHER_S = 0.005
_MOST_IN_A_WRITE = 500
_TICK_S = 0.2
_BEHIND_S = 5
_FULL_SHOWN_S = 5

Then = Callable[[bool], object]  # told whether the packets are on disk


class _Urgency:
    """Picks what must not wait in a backlog: a call for help, and a live record in which an input has changed."""

    def __init__(self) -> None:
        self._inputs: dict[int, int] = {}  # by address, since the spool fell behind

    def may_wait(self, payload: bytes) -> bool:
        try:
            address = trackers.sender(payload)
            report = decoders.decode(address, payload)
        except Refused:
            return True
        if report.flags & SOS or report.event is not None:
            return False
        if report.inputs is None or (report.gmt or math.inf) < clock.now() - LATE_AFTER_S:
            return True
        before = self._inputs.get(address)
        self._inputs[address] = report.inputs
        return before == report.inputs

    def forget(self) -> None:
        self._inputs.clear()


class InternetLink(Link):
    faces_internet = True
    kind: str
    most_connections: int
    idle_s = 600
    takes_udp = True

    def __init__(self, name: str, host: str, port: int, allowed: allow_list.Networks) -> None:
        super().__init__(name)
        self.believes = allow_list.test(allowed)
        self._endpoint = (host, port)
        self.connections = Connections(0, self.idle_s, lambda address: True)  # until `run` makes the real pool
        self._full_at = 0.0
        self._urgency = _Urgency()

    @abstractmethod
    def connection(self) -> Connection:
        """For each that is accepted."""

    def read_datagrams(self) -> None:
        """When some are waiting on `udp`."""

    def tick(self, now: float) -> None:
        """A few times a second, and at the end with an endless `now`."""

    def open(self) -> None:
        self._tcp = ports.bind(self.name, *self._endpoint, socket.SOCK_STREAM)
        if self.takes_udp:
            self.udp = ports.bind(self.name, *self._endpoint, socket.SOCK_DGRAM)
        self.connected = True

    def kernel_drops(self) -> int | None:
        return bursts.kernel_drops(self.udp) if self.takes_udp and self.connected else None

    def status(self, now: float) -> dict[str, Any]:
        listening_at = now if self.connected and not self.broken_at else None
        about = {"kind": self.kind, "port": self._endpoint[1], "connections": len(self.connections.all)}
        return super().status(now) | about | {"listening_at": listening_at}

    def run(self, intake: Intake) -> None:
        self.intake = intake
        self._rates = Rates(intake.known.is_stranger)
        self.connections = Connections(affordable(self.most_connections), self.idle_s, intake.known.is_stranger)
        self._packets = list[Packet]()
        self._waiting = list[Then]()
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(self._serve())
        self.connected = False
        self._tcp.close()
        if self.takes_udp:
            self.udp.close()

    async def _serve(self) -> None:
        self.loop = asyncio.get_running_loop()
        refreshing = asyncio.create_task(self._keep_known_fresh())
        # It accepts as many at once as it is told to queue, and those must not use up the descriptors.
        server = await self.loop.create_server(self.connection, sock=self._tcp.dup(), backlog=affordable(200))
        self._tcp.listen(socket.SOMAXCONN)
        if self.takes_udp:
            self.loop.add_reader(self.udp, self.read_datagrams)
        self.connected = True
        self.broken_at = None
        self.error = ""
        try:
            while not self.intake.stop.is_set():
                await asyncio.sleep(_TICK_S)
                self._housekeep(time.monotonic())
                if refreshing.done():
                    refreshing.result()
        finally:
            server.close()
            self._housekeep(math.inf)
            self._write()
            await asyncio.sleep(0)  # for the connections to close

    async def _keep_known_fresh(self) -> None:
        while True:
            with suppress(Unknown):
                await self.intake.known.refresh()
            await asyncio.sleep(0.5)

    def _housekeep(self, now: float) -> None:
        self.tick(now)
        if self.error == SPOOL_FULL and self._is_behind(clock.now()):
            self._full_at = now
        elif self.error == SPOOL_FULL and now - self._full_at > _FULL_SHOWN_S:  # so that the worker has seen it
            self.broken_at = None
            self.error = ""
        self.connections.drop_overdue(now)
        if count := self.connections.turned_away:
            self.connections.turned_away = 0
            self.refuse(Refused("too many connections", f"the limit is {self.connections.most}"), count=count)

    def refuse(
        self, why: Refused, raw: bytes = b"", address: int | None = None, sender: str = "", count: int = 1
    ) -> None:
        self.intake.tally.refuse(why, clock.now(), self.id, raw, address, sender, count)

    def hold_s(self, address: int, count: int, patience_s: float = PATIENCE_S) -> float | None:
        """For how long the rate limit holds so many records back. None if it refuses them, which has been counted."""
        wait_s = self._rates.wait_s(address, count, time.monotonic(), patience_s)
        if wait_s is None:
            is_stranger = self.intake.known.is_stranger(address)
            self.refuse(Refused("too fast"), address=None if is_stranger else address, count=count)
        return wait_s

    def keep(self, packets: Sequence[Packet], then: Then = lambda kept: None, after_s: float = 0) -> None:
        """All that come within a few milliseconds share one write to the spool."""
        if after_s:
            self.loop.call_later(after_s, self.keep, packets, then)
            return
        if not self._waiting:
            self.loop.call_later(_GATHER_S, self._write)
        self._packets += packets
        self._waiting.append(then)

    def _is_behind(self, now: float) -> bool:
        """Until its backlog is empty, or a device's later records would pass its earlier ones."""
        return self.intake.spool.has_backlog or now - self.intake.spool.stored_to(now) > _BEHIND_S

    def _write(self) -> None:
        packets = self._packets
        waiting = self._waiting
        self._packets = []
        self._waiting = []
        kept = True
        now = clock.now()
        # Once the spool is behind, devices take turns in its backlog, and what is urgent passes them all.
        is_behind = self._is_behind(now)
        if not is_behind:
            self._urgency.forget()
        may_wait = self._urgency.may_wait if is_behind else lambda payload: False
        try:
            for start in range(0, len(packets), _MOST_IN_A_WRITE):
                self.intake.spool.append(self.id, packets[start : start + _MOST_IN_A_WRITE], may_wait)
                self.traffic_at = now
        except SpoolFull as error:
            self.refuse(Refused("spool full", str(error)), count=len(packets) - start)
            kept = False
            self.broken_at = self.broken_at or now
            self.error = SPOOL_FULL
            self._full_at = time.monotonic()
        for then in waiting:
            then(kept)
