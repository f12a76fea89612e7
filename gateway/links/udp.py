"""The MAS link, which receives UDP from a modem or a controller with Ethernet."""

import logging
import socket
import time

from gateway.links import allow_list, bursts, ports
from gateway.links.link import Intake, Link
from gateway.links.polling import is_ready
from gateway.protocol import mas
from gateway.protocol.refusal import Refused
from gateway.spool import SpoolFull
from tracking import clock

log = logging.getLogger(__name__)

_GATHER_S = 0.01  # the pause between two writes to the spool
_MOST_BURSTS = 20  # in one write to the spool


class MasLink(Link):
    def __init__(self, name: str, host: str, port: int, allowed: allow_list.Networks) -> None:
        super().__init__(name)
        self._endpoint = (host, port)
        self._believes = allow_list.test(allowed)

    def open(self) -> None:
        self._socket = ports.bind(self.name, *self._endpoint, socket.SOCK_DGRAM)
        self.buffer_bytes = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        self.connected = True

    def kernel_drops(self) -> int | None:
        return bursts.kernel_drops(self._socket) if self.connected else None

    def run(self, intake: Intake) -> None:
        if self.buffer_bytes < ports.RECEIVE_BUFFER:
            log.info(
                "%s has a buffer of %d bytes; for a large fleet raise net.core.rmem_max", self.name, self.buffer_bytes
            )
        read = bursts.reader(self._socket)
        self.connected = True
        while True:
            stopping = intake.stop.is_set()
            if not stopping:
                is_ready(self._socket.fileno(), 0.2)
            burst = read()
            received = burst
            while len(burst) == bursts.BURST and len(received) < _MOST_BURSTS * bursts.BURST:
                burst = read()
                received = received + burst
            self._take(received, intake)
            if stopping:
                break
            time.sleep(_GATHER_S)
        self.connected = False
        self._socket.close()

    def _take(self, received: bursts.Burst, intake: Intake) -> None:
        now = clock.now()
        packets = []
        self.frames += len(received)
        for frame, sender in received:
            try:
                if not self._believes(sender):
                    raise allow_list.refusal()
                packets.append(mas.parse(frame))
            except Refused as why:
                address = int.from_bytes(frame[4:8]) if len(frame) >= 8 else None
                intake.tally.refuse(why, now, self.id, frame, address, allow_list.plain(sender))
        if packets:
            self.traffic_at = now
            self.broken_at = None
            self.error = ""
            try:
                intake.spool.append(self.id, packets)
            except SpoolFull as error:
                intake.tally.refuse(Refused("spool full", str(error)), now, self.id, b"", count=len(packets))
