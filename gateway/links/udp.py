"""The MAS link: UDP from a modem or controller with Ethernet."""

import logging
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address

from gateway.links import bursts
from gateway.links.link import Intake, Link, LinkError
from gateway.links.polling import is_ready
from gateway.protocol import mas
from gateway.protocol.refusal import Refused
from gateway.spool import SpoolFull

log = logging.getLogger(__name__)

RECEIVE_BUFFER = 4 * 2**20
_GATHER_S = 0.01  # between two writes to the spool
_MOST_BURSTS = 20  # in one write


def _sender(packed: bytes) -> str:
    address = ip_address(packed)
    return str(getattr(address, "ipv4_mapped", None) or address)


class MasLink(Link):
    def __init__(self, name: str, host: str, port: int, allowed: Sequence[IPv4Network | IPv6Network] | None) -> None:
        """`allowed` is None to believe any sender."""
        super().__init__(name)
        self._endpoint = (host, port)
        self._believes = lru_cache(1024)(
            lambda packed: allowed is None or any(ip_address(_sender(packed)) in network for network in allowed)
        )

    def open(self) -> None:
        try:
            family, kind, _, _, endpoint = socket.getaddrinfo(*self._endpoint, type=socket.SOCK_DGRAM)[0]
            self._socket = socket.socket(family, kind)
            self._socket.bind(endpoint)
        except OSError as error:
            raise LinkError(f"cannot listen on {self.name}: {error.strerror}") from None
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
        self.buffer_bytes = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        self._socket.setblocking(False)
        self.connected = True

    def kernel_drops(self) -> int | None:
        return bursts.kernel_drops(self._socket) if self.connected else None

    def run(self, intake: Intake) -> None:
        if self.buffer_bytes < RECEIVE_BUFFER:
            log.info(
                "%s has a buffer of %d bytes; for a large fleet raise net.core.rmem_max", self.name, self.buffer_bytes
            )
        read, self.connected = bursts.reader(self._socket), True
        while True:
            stopping = intake.stop.is_set()
            if not stopping:
                is_ready(self._socket.fileno(), 0.2)
            received = burst = read()
            while len(burst) == bursts.BURST and len(received) < _MOST_BURSTS * bursts.BURST:
                received = received + (burst := read())
            self._take(received, intake)
            if stopping:
                break
            time.sleep(_GATHER_S)
        self.connected = False
        self._socket.close()

    def _take(self, received: bursts.Burst, intake: Intake) -> None:
        now, packets = time.time(), []
        self.frames += len(received)
        for frame, sender in received:
            try:
                if not self._believes(sender):
                    raise Refused("sender not allowed", "it is not in this link's from= list")
                packets.append(mas.parse(frame))
            except Refused as why:
                address = int.from_bytes(frame[4:8]) if len(frame) >= 8 else None
                intake.tally.refuse(why, now, self.id, frame, address, _sender(sender))
        if packets:
            self.traffic_at, self.broken_at, self.error = now, None, ""
            try:
                intake.spool.append(self.id, packets)
            except SpoolFull as error:
                intake.tally.refuse(Refused("spool full", str(error)), now, self.id, b"", count=len(packets))
