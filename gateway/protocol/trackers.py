"""Helpers for the codecs of phones and cellular trackers.

In the spool, a tracker's payload is its sender's written address, a line feed, and the body that its codec decodes.
"""

from zlib import crc32

from gateway.protocol.packet import Packet
from tracking.domain.address import Named, tracker_address
from tracking.domain.report import UNITS_PER_DEGREE, Report

_FIRST_BELIEVED = 946_684_800  # the year 2000
_IMPOSSIBLE = 2**32  # the year 2106
_CHECKSUM_BITS = 22


def packet(address: Named, body: bytes) -> Packet:
    """Returns the packet to spool for one record of a tracker."""
    return int(address), b"%s\n%s" % (address.text.encode(), body)


def sender(payload: bytes) -> Named:
    kind, _, identity = payload[: payload.index(b"\n")].decode().partition(":")
    return tracker_address(kind, identity)


def body(payload: bytes) -> bytes:
    return payload[payload.index(b"\n") + 1 :]


def digest(time_ms: int, identity: bytes) -> int:
    """Returns a record's checksum, which is part of history's key and so must never change.

    The millisecond is in the high bits, so that the records of one second sort by time.
    """
    return (time_ms % 1000 << _CHECKSUM_BITS | crc32(identity) % 2**_CHECKSUM_BITS) - 2**31


def stamp(report: Report, time_ms: int | None, identity: bytes, earliest: int | None = None) -> None:
    """Sets the report's `gmt` and `digest`. `identity` is the bytes that tell this record from any other.

    A record with no credible time is timed at its arrival. Thousands of those can share a second, so their digest is
    the whole CRC, with no millisecond.
    """
    report.gmt = None if time_ms is None else possible(time_ms // 1000, earliest or _FIRST_BELIEVED)
    is_dated = time_ms is not None and report.gmt == time_ms // 1000
    report.digest = digest(time_ms or 0, identity) if is_dated else crc32(identity) - 2**31


def possible(gmt: int, earliest: int = _FIRST_BELIEVED) -> int:
    """Returns `gmt` if it is credible.

    A time from a clock that was never set is moved beyond 2106, so that ingest times the record at its first arrival.
    """
    return gmt if earliest <= gmt < _IMPOSSIBLE else _IMPOSSIBLE + gmt % _IMPOSSIBLE


def place(
    report: Report, lat: float, lon: float, speed_kmh: float | None, bearing: float | None, altitude_m: float | None
) -> None:
    """Sets the report's position and motion from degrees, km/h and metres. Ignores 0,0 and a position out of range."""
    if abs(lat) <= 90 and abs(lon) <= 180 and (lat or lon):
        report.fix = 3
        report.lat = round(lat * UNITS_PER_DEGREE)
        report.lon = round(lon * UNITS_PER_DEGREE)
        report.speed_kmh = None if speed_kmh is None else min(255, round(speed_kmh))
        report.azimuth = None if bearing is None else round(bearing * 256 / 360) % 256
        report.height = None if altitude_m is None else round(altitude_m * 10)
