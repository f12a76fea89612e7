"""The base class of the links that face the internet.

Each such link runs its own event loop on its own thread, and has its own spool. A subclass sets `kind` and
`most_connections`, and implements `connection` for TCP and `read_datagrams` for UDP. For each message it should:

- check the sender's IP address with `believes`, and count whatever it rejects with `refuse`;
- ask `hold_s` how long the rate limit delays the records;
- pass them to `keep`, and answer the sender only from the callback, when they are on disk.
"""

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

PATIENCE_S = 10  # the longest that the rate limit delays a connection's records before it refuses them
_GATHER_S = 0.005  # how long packets gather for one write to the spool
_MOST_IN_A_WRITE = 500
_TICK_S = 0.2
_BEHIND_S = 5  # a spool is behind once its oldest packet has waited this long
_FULL_SHOWN_S = 5  # how long the link stays broken after its full spool has caught up

Then = Callable[[bool], object]  # a callback, which is told whether the packets are on disk


class _Urgency:
    """Picks the records that skip the backlog: a call for help, and a live record in which an input has changed."""

    def __init__(self) -> None:
        self._inputs: dict[int, int] = {}  # each address's last inputs since the spool fell behind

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
    kind: str  # the name of the link's kind in `tracking.domain.device_kinds`
    most_connections: int
    idle_s = 600  # a connection that is silent for this long is closed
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
        """Returns the protocol object for a newly accepted TCP connection."""

    def read_datagrams(self) -> None:
        """Reads the datagrams that are waiting on the socket `self.udp`."""

    def tick(self, now: float) -> None:
        """Does periodic work. It is called a few times a second, and at shutdown with an infinite `now`."""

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
        # asyncio accepts up to `backlog` connections at once, and those must not use up the descriptors. The kernel's
        # own queue is made long again afterwards.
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
            await asyncio.sleep(0)  # lets the connections close

    async def _keep_known_fresh(self) -> None:
        while True:
            with suppress(Unknown):
                await self.intake.known.refresh()
            await asyncio.sleep(0.5)

    def _housekeep(self, now: float) -> None:
        self.tick(now)
        if self.error == SPOOL_FULL and self._is_behind(clock.now()):
            self._full_at = now
        elif self.error == SPOOL_FULL and now - self._full_at > _FULL_SHOWN_S:  # the worker has seen it by now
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
        """Returns how long the rate limit delays `count` records. If it refuses them, counts that and returns None."""
        wait_s = self._rates.wait_s(address, count, time.monotonic(), patience_s)
        if wait_s is None:
            is_stranger = self.intake.known.is_stranger(address)
            self.refuse(Refused("too fast"), address=None if is_stranger else address, count=count)
        return wait_s

    def keep(self, packets: Sequence[Packet], then: Then = lambda kept: None, after_s: float = 0) -> None:
        """Writes the packets to the spool after `after_s`, and calls `then`.

        Calls within a few milliseconds share one write.
        """
        if after_s:
            self.loop.call_later(after_s, self.keep, packets, then)
            return
        if not self._waiting:
            self.loop.call_later(_GATHER_S, self._write)
        self._packets += packets
        self._waiting.append(then)

    def _is_behind(self, now: float) -> bool:
        """Returns True if the spool is behind.

        It stays so until its backlog is empty, or a device's later records would pass its earlier ones.
        """
        return self.intake.spool.has_backlog or now - self.intake.spool.stored_to(now) > _BEHIND_S

    def _write(self) -> None:
        packets = self._packets
        waiting = self._waiting
        self._packets = []
        self._waiting = []
        kept = True
        now = clock.now()
        # While the spool is behind, packets go to its backlog, where devices take turns. Urgent ones pass them all.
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
