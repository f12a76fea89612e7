"""The Teltonika link, over TCP and UDP. A unit keeps a packet's records until the link answers with their count."""

from contextlib import suppress
from functools import partial
from typing import Any

from gateway.links import allow_list
from gateway.links.internet.connections import Connection
from gateway.links.internet.link import InternetLink
from gateway.protocol import teltonika, trackers
from gateway.protocol.refusal import Refused
from tracking.domain.address import Named

_MOST_UNREAD = 16_384  # bytes that a unit may send ahead of an answer, before the link stops reading
_MOST_EMPTY_PACKETS = 20  # a connection is closed after this many packets in a row with no record
_DATAGRAMS_AT_ONCE = 200


class _UnitConnection(Connection):
    def __init__(self, link: InternetLink) -> None:
        super().__init__(link.connections)
        self.link = link
        self._framer = teltonika.Framer()
        self._address: Named | None = None
        self._is_waiting = False  # for the spool to write a packet
        self._has_ended = False  # the unit has closed its side, and will send no more
        self._empty_packets = 0

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        if not self.link.believes(self.sender):
            self._refuse_and_close(allow_list.refusal())

    def data_received(self, data: bytes) -> None:
        if self._address and data == teltonika.KEEP_ALIVE and not self._framer.buffer:
            self.has_spoken(self._address)
        self._framer.buffer += data
        self._read_buffer()

    def eof_received(self) -> bool:
        self._has_ended = True
        return self._is_waiting

    def _refuse_and_close(self, why: Refused) -> None:
        self.link.refuse(why, self._framer.buffer, self._address, self.sender)
        self.transport.write(b"" if self._address else teltonika.UNWELCOME)
        self.transport.close()

    def _read_buffer(self) -> None:
        """Handles the greeting and the whole frames in the buffer, pausing at each packet until the spool has it."""
        try:
            if not self._address and (address := self._framer.greeting()):
                self._address = address
                self.transport.write(teltonika.WELCOME)
                self.has_spoken(address)
            while self._address and not self._is_waiting and (frame := self._framer.frame()):
                self._take(self._address, frame)
        except Refused as why:
            self._refuse_and_close(why)
        if self._has_ended and not self._is_waiting:
            self.transport.close()
        elif len(self._framer.buffer) > _MOST_UNREAD:
            self.transport.pause_reading()
        else:
            self.transport.resume_reading()

    def _take(self, address: Named, frame: bytes) -> None:
        self.link.frames += 1
        self._empty_packets += 1
        if self._empty_packets > _MOST_EMPTY_PACKETS:
            raise Refused("bad packet", f"{_MOST_EMPTY_PACKETS} in a row have brought no record")
        try:
            records = teltonika.unframe(frame)
        except Refused as why:
            self.link.refuse(why, frame, address, self.sender)
            records = []
        if records:
            self.has_spoken(address)
            self._is_waiting = True
            self._empty_packets = 0
            if (hold_s := self.link.hold_s(address, len(records))) is None:
                self.transport.close()
            else:
                packets = [trackers.packet(address, record) for record in records]
                self.link.keep(packets, partial(self._answer, len(records)), hold_s)
        elif records is not None:
            self.transport.write(teltonika.answer(0))

    def _answer(self, count: int, kept: bool) -> None:
        if not kept:
            self.transport.close()
        elif not self.transport.is_closing():
            self.transport.write(teltonika.answer(count))
            self._is_waiting = False
            self._read_buffer()


class TeltonikaLink(InternetLink):
    kind = "teltonika"
    most_connections = 5_000

    def connection(self) -> Connection:
        return _UnitConnection(self)

    def read_datagrams(self) -> None:
        with suppress(BlockingIOError, ConnectionError):
            for _ in range(_DATAGRAMS_AT_ONCE):
                self._take(*self.udp.recvfrom(2 * teltonika.MAX_DATA))

    def _take(self, datagram: bytes, peer: Any) -> None:
        self.frames += 1
        try:
            if not self.believes(peer[0]):
                raise allow_list.refusal()
            address, records, answer = teltonika.read_datagram(datagram)
        except Refused as why:
            self.refuse(why, datagram, sender=allow_list.plain(peer[0]))
            return
        if self.hold_s(address, max(1, len(records)), patience_s=0) is not None:
            self.keep([trackers.packet(address, record) for record in records], partial(self._answer, answer, peer))

    def _answer(self, answer: bytes, peer: Any, kept: bool) -> None:
        if kept:
            with suppress(OSError):  # the unit repeats an unanswered datagram
                self.udp.sendto(answer, peer)
