"""The link for routers' NMEA, over UDP and TCP.

A router expects no answer and repeats nothing, so a refusal is a loss.
"""

import math
import time
from collections.abc import Sequence
from typing import Any

from gateway.links import allow_list, bursts
from gateway.links.internet.connections import Connection
from gateway.links.internet.link import PATIENCE_S, InternetLink
from gateway.protocol import routers
from gateway.protocol.payload import MAX_DATAGRAM
from gateway.protocol.refusal import Refused
from tracking.domain.address import Named

_MOST_REFUSED = 100  # a connection is closed after this many refused lines in a row


class _RouterConnection(Connection):
    def __init__(self, link: "RouterLink") -> None:
        super().__init__(link.connections)
        self.link = link

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._reader = routers.Reader(self.sender or "0.0.0.0")
        self._refused = 0
        if not self.link.believes(self.sender):
            self.link.refuse(allow_list.refusal(), sender=self.sender)
            self.transport.close()

    def data_received(self, data: bytes) -> None:
        found = self._reader.feed(data)
        if any(not isinstance(each, Refused) for each in found):
            self.has_spoken(self._reader.address)
            self._refused = 0
        else:
            self._refused += len(found)
        # A router never repeats a sentence, so a vehicle's router is only slowed, and never refused.
        is_stranger = self.link.intake.known.is_stranger(self._reader.address)
        hold_s = self.link.take(found, data, self.sender, PATIENCE_S if is_stranger else math.inf)
        if hold_s is None or self._refused > _MOST_REFUSED:
            self.transport.close()
        elif hold_s:
            self.transport.pause_reading()
            self.link.loop.call_later(hold_s, self.transport.resume_reading)

    def eof_received(self) -> None:
        self.data_received(b"\n")


class RouterLink(InternetLink):
    kind = "nmea"
    most_connections = 2_000

    def open(self) -> None:
        super().open()
        self._read = bursts.reader(self.udp)
        self._pairing = routers.Pairing()

    def connection(self) -> Connection:
        return _RouterConnection(self)

    def read_datagrams(self) -> None:
        for datagram, packed in self._read():
            sender = allow_list.plain(packed)
            if not self.believes(packed):
                self.refuse(allow_list.refusal(), datagram, sender=sender)
            elif len(datagram) > MAX_DATAGRAM:
                self.refuse(Refused("too long", f"over {MAX_DATAGRAM} bytes"), datagram, sender=sender)
            else:
                self.take(routers.Reader(sender).feed(datagram + b"\n"), datagram, sender, 0)

    def take(
        self, found: Sequence[tuple[Named, bytes] | Refused], raw: bytes, sender: str, patience_s: float
    ) -> float | None:
        """Pairs and spools sentences.

        Returns how long to stop reading the sender, or None if the rate limit refused any.
        """
        now = time.monotonic()
        packets = []
        holds = list[float | None]()
        for each in found:
            if isinstance(each, Refused):
                self.refuse(each, raw, sender=sender)
                continue
            self.frames += 1
            address, sentence = each
            # The second sentence of a pair does not count against the rate limit, because the two make one record.
            holds.append(0 if self._pairing.completes(address, sentence) else self.hold_s(address, 1, patience_s))
            if holds[-1] is not None:
                packets += self._pairing.add(address, sentence, now)
        if packets:
            self.keep(packets)
        return None if None in holds else max(filter(None, holds), default=0)

    def tick(self, now: float) -> None:
        if packets := self._pairing.overdue(now):
            self.keep(packets)
