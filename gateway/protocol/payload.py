"""Decodes and encodes MORSE GPS payloads. Whatever the bytes, `decode` returns a report or raises Refused."""

from collections.abc import Callable
from struct import Struct
from zlib import crc32

from gateway.protocol import nmea
from gateway.protocol.refusal import Refused
from tracking.domain.report import (
    BASIC,
    GPS_DOWN,
    GROUND_ONLY,
    LATE_AFTER_S,
    LOST,
    REC,
    RSS,
    RTS,
    UNITS_PER_DEGREE,
    Report,
)

MAX_DATAGRAM = 2048
TYPE_OLD = 0x00
TYPE_LOST = 0x05
TYPE_BASIC = 0x06
TYPE_RSS = 0x07
TYPE_REC = 0x08
TYPE_NMEA = ord("$")
TYPE_NAMES = {
    TYPE_OLD: "basic_old",
    TYPE_LOST: "lost",
    TYPE_BASIC: "basic",
    TYPE_RSS: "rss",
    TYPE_REC: "rec",
    TYPE_NMEA: "nmea",
}

_OLD = Struct(">BBIIBBBB")  # type, fix and second, lat, lon, speed, azimuth, inputs, status
_BASIC = Struct(_OLD.format + "H")  # and height
_REC = Struct(_BASIC.format + "I")  # and gmt
_WHOLE_REC = Struct(_REC.format + "IIIBB")  # and recorder, number, base, DQ, RSS
_NO_TAIL = (None,) * 5  # stands for the last five fields in a REC that is not of the whole length
_SIGNAL_BYTES = 6  # base, DQ and RSS, at the end of a whole REC
_RSS = Struct(">BBIIIBB")  # type, fix and second, lat, lon, base, reserved (DQ), RSS

_SIGN = 0x8000_0000
_NOWHERE = (0, None, None)
_MAX_LAT = 90 * UNITS_PER_DEGREE
_MAX_LON = 180 * UNITS_PER_DEGREE
_NO_HEIGHT = 0xFFFF
_NO_RSS = 0xFF
_MAX_DQ = 31
_REC_FLAGS = 0x1F  # the bits of the status byte that a REC uses


def decode(payload: bytes) -> Report:
    if not payload:
        raise Refused("empty")
    kind = payload[0]
    if kind == TYPE_REC:
        return _rec(payload)
    if kind in (TYPE_BASIC, TYPE_OLD):
        return _basic(payload)
    if kind == TYPE_RSS:
        return _rss(payload)
    if kind == TYPE_LOST:
        if len(payload) > 2:
            raise _wrong_length(payload, "1")
        return Report(LOST, digest(payload[:1]), flags=GPS_DOWN)
    if kind == TYPE_NMEA:
        sentence = nmea.trim(payload)
        report = nmea.decode(sentence)
        report.digest = digest(sentence)
        return report
    raise Refused("obsolete type" if kind <= 0x04 else "unknown type", f"{kind:02X}")


def backlog_test(now: int) -> Callable[[bytes], bool]:
    """Returns a fast test of whether a payload is a recorder's late record. The test does not decode the payload."""
    late = max(0, now - LATE_AFTER_S).to_bytes(4)
    return lambda payload: payload[16:20] < late and len(payload) >= _REC.size and payload[0] == TYPE_REC


def digest(data: bytes) -> int:
    """Returns a signed 32-bit checksum, which is part of history's key and so must never change."""
    return crc32(data) - _SIGN


def _wrong_length(payload: bytes, expected: str) -> Refused:
    return Refused("wrong length", f"{TYPE_NAMES[payload[0]]} has {len(payload)} bytes, expected {expected}")


def _negative(raw: int, limit: int) -> int | None:
    """Decodes a negative angle as sign and magnitude, or else as two's complement.

    Returns None if both are out of range.
    """
    if 0 <= raw - _SIGN <= limit:
        return _SIGN - raw
    return raw - 2 * _SIGN if 2 * _SIGN - raw <= limit else None


def _place(head: int, raw_lat: int, raw_lon: int) -> tuple[int, int | None, int | None]:
    """Returns the kind of fix, the latitude and the longitude."""
    lat = raw_lat if raw_lat <= _MAX_LAT else _negative(raw_lat, _MAX_LAT)
    lon = raw_lon if raw_lon <= _MAX_LON else _negative(raw_lon, _MAX_LON)
    if (fix := head >> 6) and lat is not None and lon is not None and (lat or lon):
        return fix, lat, lon
    return _NOWHERE


def _second(head: int, lat: int, lon: int) -> int | None:
    """Returns the second of the minute, or None if the modem has zeroed the fields, since that zero is not a time."""
    if not (head or lat or lon):
        return None
    if head & 0x3F > 60:
        raise Refused("bad second", str(head & 0x3F))
    return (head & 0x3F) % 60


def _basic(payload: bytes) -> Report:
    if payload[0] == TYPE_BASIC:
        if len(payload) != _BASIC.size:
            raise _wrong_length(payload, "16")
        _, head, lat, lon, speed, azimuth, inputs, status, height = _BASIC.unpack(payload)
        flags = status & RTS
    else:
        if len(payload) != _OLD.size:
            raise _wrong_length(payload, "14")
        _, head, lat, lon, speed, azimuth, inputs, status = _OLD.unpack(payload)
        height = _NO_HEIGHT
        flags = status & RTS | GROUND_ONLY
    second = _second(head, lat, lon)
    report = Report(BASIC, digest(payload), *_place(head, lat, lon), inputs=inputs, flags=flags, second=second)
    if report.fix:
        report.speed_kmh = speed
        report.azimuth = azimuth
        report.height = None if height == _NO_HEIGHT else height
    return report


def _rec(payload: bytes) -> Report:
    if len(payload) == _WHOLE_REC.size:
        # The modem adds the signal each time it sends the record, so the signal is left out of the digest.
        fields = _WHOLE_REC.unpack(payload)
        identity = payload[:-_SIGNAL_BYTES]
    elif len(payload) >= _REC.size:
        fields = _REC.unpack_from(payload) + _NO_TAIL
        identity = payload[: _REC.size]
    else:
        raise _wrong_length(payload, "20 or more")
    _, head, lat, lon, speed, azimuth, inputs, status, height, gmt, recorder, no, base, dq, rss = fields
    fix, lat, lon = _NOWHERE if status & GPS_DOWN else _place(head, lat, lon)
    if not fix:
        speed = azimuth = height = None
    elif height == _NO_HEIGHT:
        height = None
    dq, rss = _signal(base, dq, rss)
    flags = status & _REC_FLAGS
    report = Report(REC, digest(identity), fix, lat, lon, speed, azimuth, height, inputs, flags, no, base, dq, rss)
    # Passing these two as keyword arguments would be slower.
    report.recorder = recorder
    report.gmt = gmt
    return report


def _rss(payload: bytes) -> Report:
    if len(payload) != _RSS.size:
        raise _wrong_length(payload, "16")
    _, head, lat, lon, base, dq, rss = _RSS.unpack(payload)
    report = Report(RSS, digest(payload), *_place(head, lat, lon), base=base, second=_second(head, lat, lon))
    report.dq, report.rss = _signal(base, dq, rss)
    if report.second is None:
        report.flags = GPS_DOWN
    return report


def _signal(base: int | None, dq: int, rss: int) -> tuple[int | None, int | None]:
    if not base or rss == _NO_RSS:
        return None, None
    return dq if dq <= _MAX_DQ else None, rss


def encode(report: Report) -> bytes:
    """Returns the payload that a modem sends for a BASIC, REC, RSS or Lost report."""
    if report.source == LOST:
        return bytes([TYPE_LOST])
    lat, lon = (abs(angle) | (_SIGN if angle < 0 else 0) for angle in (report.lat or 0, report.lon or 0))
    place = (report.fix << 6 | (report.second or 0), lat, lon)
    signal = (report.base or 0, report.dq or 0, _NO_RSS if report.rss is None else report.rss)
    if report.source == RSS:
        return _RSS.pack(TYPE_RSS, *place, *signal)
    body = (*place, report.speed_kmh or 0, report.azimuth or 0, report.inputs or 0, report.flags & _REC_FLAGS)
    height = _NO_HEIGHT if report.height is None else report.height
    if report.source == REC:
        return _WHOLE_REC.pack(TYPE_REC, *body, height, report.gmt, report.recorder, report.no, *signal)
    return _OLD.pack(TYPE_OLD, *body) if report.flags & GROUND_ONLY else _BASIC.pack(TYPE_BASIC, *body, height)
