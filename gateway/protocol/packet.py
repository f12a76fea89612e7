"""A packet is what every link delivers: a payload, and the address of the device that sent it."""

from gateway.protocol.refusal import Refused

GPS_PACKET = 0x09
_DATA_PACKETS = frozenset({0x09, 0x89, 0x0A, 0x8A})

Packet = tuple[int, bytes]  # address, payload


def check_packet_type(packet_type: int) -> None:
    """Raises Refused for a packet of the MORSE network itself, which carries no user data."""
    if packet_type not in _DATA_PACKETS:
        raise Refused("network upkeep", f"packet type {packet_type:02X}")
