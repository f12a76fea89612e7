"""Phones' and trackers' messages, packed field by field and not by the product's own encoders."""

import struct
import time
from datetime import UTC, datetime
from urllib.parse import urlencode

from gateway import drain
from gateway.protocol import phones, teltonika, trackers
from gateway.tally import Tally
from tests.harness.datagrams import HERE, sentence
from tracking.domain.address import parse_address

IMEI = "356307042441013"
GREETING = b"\x00\x0f" + IMEI.encode()


def avl(place=HERE, at=None, speed=0, io=None, priority=0, wide=None):
    """One Codec 8 record. `io` has one-byte values, and `wide` eight-byte ones."""
    lat, lon = place or (0, 0)
    ms, io, wide = round((time.time() if at is None else at) * 1000), io or {}, wide or {}
    head = struct.pack(">QBiihHBH", ms, priority, round(lon * 1e7), round(lat * 1e7), 600, 90, 9 * bool(place), speed)
    narrow = bytes([0, len(io) + len(wide), len(io), *(n for pair in io.items() for n in pair), 0, 0, len(wide)])
    return head + narrow + b"".join(struct.pack(">BQ", *pair) for pair in wide.items())


def avl_data(*records):
    return bytes([8, len(records)]) + b"".join(records) + bytes([len(records)])


def avl_frame(*records):
    data, crc = avl_data(*records), 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return struct.pack(">II", 0, len(data)) + data + struct.pack(">I", crc)


def query(place=HERE, at=None, **fields):
    where = {"lat": place[0], "lon": place[1]} if place else {}
    return urlencode({"timestamp": int(time.time() if at is None else at), **where, **fields})


def gga_and_rmc(at=None):
    """At 49.56 N 16.07 E and 612 m, at 20 knots."""
    now, where = datetime.fromtimestamp(at or time.time(), UTC), "4933.6000,N,01604.2000,E"
    gga = sentence(f"GPGGA,{now:%H%M%S},{where},1,08,1.0,612.0,M,44.0,M,,")
    return gga, sentence(f"GPRMC,{now:%H%M%S}.00,A,{where},20.0,90.0,{now:%d%m%y},,")


def tell(air, written, *messages):
    """Queries for a phone, or records for a Teltonika unit, in one batch, from where the spool would give them."""
    address, items = parse_address(written), []
    for message in messages:
        if isinstance(message, str):
            body = phones.encode(*phones.read(message, b"", {}).records)
        else:
            [body] = teltonika.split(avl_data(message))
        air.clock.shift(1e-5)
        items.append((round(time.time() * 1e6), 7, *trackers.packet(address, body)))
    drain._store(drain._decode(items), Tally())


def carrying(air, written, name="Van", **fields):
    return air.vehicle(name, parse_address(written), **fields)
