"""MARS-A, the modem's serial protocol.

The byte stream has no start mark. A frame is found by trying each offset for a valid frame word, size and checksum.
"""

from functools import reduce
from operator import xor
from struct import Struct, unpack
from typing import NamedTuple

from gateway.protocol.packet import GPS_PACKET, Packet, check_packet_type
from gateway.protocol.refusal import Refused

_HEADER = Struct(">HBBI")  # frame word, packet type, host and number, address
_DATA = 0xC000  # this and the next three are fields of the frame word
_NUMBER = 0x3000
_REPEAT = 0x0800
_SIZE = 0x07FF
_HOST = 0x80  # set in a frame that a host sends to the modem
_ADDRESSING = 6  # the header's bytes that a frame's size counts besides the payload
_MAX_PAYLOAD = 1626


class Frame(NamedTuple):
    raw: bytes

    @property
    def _word(self) -> int:
        return int.from_bytes(self.raw[:2])

    @property
    def answer(self) -> bytes:
        return (0x8106 | self._word & _NUMBER).to_bytes(2)

    def repeats(self, earlier: "Frame | None") -> bool:
        """Returns True if this frame is a retry of `earlier`.

        The contents are compared too, because the frame number has only two bits and the first try may have been lost.
        """
        if earlier is None or not self._word & _REPEAT:
            return False
        return self._word == earlier._word | _REPEAT and self.raw[2:-2] == earlier.raw[2:-2]

    def packet(self) -> Packet:
        word, packet_type, direction, address = _HEADER.unpack_from(self.raw)
        if direction & _HOST:
            raise Refused("sent by a host", "its address is a destination, not a vehicle")
        check_packet_type(packet_type)
        return address, self.raw[_HEADER.size : 2 + (word & _SIZE)]


def _checksum(data: bytes | bytearray) -> int:
    return reduce(xor, unpack(f">{len(data) // 2}H", data))


def build(address: int, payload: bytes, number: int, *, repeat: bool = False) -> Frame:
    word = _DATA | number << 12 & _NUMBER | (_REPEAT if repeat else 0) | len(payload) + _ADDRESSING
    body = _HEADER.pack(word, GPS_PACKET, 0, address) + payload + bytes(len(payload) % 2)
    return Frame(body + _checksum(body).to_bytes(2))


class Framer:
    """Splits a byte stream into frames. Each run of noise between them is returned as bytes."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[Frame | bytes]:
        self._buffer += data
        return self._split(silent=False)

    def silence(self) -> list[Frame | bytes]:
        """Flushes the buffer when the line has gone quiet: what looked like the start of a long frame was noise."""
        return self._split(silent=True)

    def _length_at(self, start: int) -> int | None:
        """Returns the length of the frame at `start`, 0 if no frame starts there, or None if more bytes are needed."""
        head = self._buffer[start : start + 2]
        if head[0] >> 6 != 0b11:
            return 0
        if len(head) < 2:
            return None
        size = int.from_bytes(head) & _SIZE
        if not _ADDRESSING <= size <= _ADDRESSING + _MAX_PAYLOAD:
            return 0
        length = 2 + size + size % 2 + 2
        if start + length > len(self._buffer):
            return None
        return 0 if _checksum(self._buffer[start : start + length]) else length

    def _frame_ends_buffer(self, after: int) -> bool:
        """Returns True if a whole frame starts beyond `after` and ends with the buffer.

        That counts as silence, because a modem that keeps repeating an unanswered frame may never leave the line quiet
        for long.
        """
        end = len(self._buffer)
        for start in range(after + 1, end - _HEADER.size - 1):
            size = int.from_bytes(self._buffer[start : start + 2]) & _SIZE
            if start + size + size % 2 + 4 == end and self._length_at(start):
                return True
        return False

    def _split(self, silent: bool) -> list[Frame | bytes]:
        found: list[Frame | bytes] = []
        start = 0
        noise = 0  # where the current run of noise began
        while start < len(self._buffer):
            length = self._length_at(start)
            if length is None and not silent:
                if not self._frame_ends_buffer(start):
                    break
                silent = True
            if not length:
                start += 1
                continue
            if noise < start:
                found.append(bytes(self._buffer[noise:start]))
            found.append(Frame(bytes(self._buffer[start : start + length])))
            start += length
            noise = start
        if noise < start:
            found.append(bytes(self._buffer[noise:start]))
        del self._buffer[:start]
        return found
