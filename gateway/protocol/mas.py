"""MAS, the modem's Ethernet protocol, which carries one packet in each UDP datagram."""

from struct import Struct

from gateway.protocol.packet import GPS_PACKET, Packet, check_packet_type
from gateway.protocol.payload import MAX_DATAGRAM
from gateway.protocol.refusal import Refused

_HEADER = Struct(">HBBI")  # flags, packet type, direction and number, address
_HEADER_BYTES = _HEADER.size


def parse(frame: bytes) -> Packet:
    if (size := len(frame)) > MAX_DATAGRAM:
        raise Refused("too long", f"over {MAX_DATAGRAM} bytes")
    if size < _HEADER_BYTES:
        raise Refused("short frame", f"{size} bytes, and the header alone has {_HEADER_BYTES}")
    flags, packet_type, _, address = _HEADER.unpack_from(frame)
    if flags >> 14 == 0b11:
        raise Refused("modem-to-modem", f"flags {flags:04X}")
    if packet_type != GPS_PACKET:
        check_packet_type(packet_type)
    return address, frame[_HEADER_BYTES:]


def build(address: int, payload: bytes) -> bytes:
    return _HEADER.pack(0, GPS_PACKET, 0, address) + payload
