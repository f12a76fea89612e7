"""Payloads, packed field by field from the specification and not by the product's own encoder."""

import math
import time

LOST = b"\x05"
BATTERY, NO_RADIO, NO_GPS, COLD = 0x02, 0x04, 0x08, 0x10
BASE = 0x690F8101
HERE = (49.56, 16.07)


def north(metres, of=HERE):
    return of[0] + metres / 111_195, of[1]


def east(metres, of=HERE):
    return of[0], of[1] + metres / 111_195 / math.cos(math.radians(of[0]))


def square(centre, metres):
    lat, lon, half = *centre, metres / 2 / 111_195
    corners = [(-2, -1), (2, -1), (2, 1), (-2, 1), (-2, -1)]
    return {"type": "Polygon", "coordinates": [[[lon + x * half, lat + y * half] for x, y in corners]]}


def _place(kind, place, second):
    angles = (abs(round(d * 6_000_000)) + (d < 0) * 2**31 for d in place or (0, 0))
    return bytes([kind, bool(place) * 64 + int(second) % 60]) + b"".join(angle.to_bytes(4) for angle in angles)


def basic(place=HERE, at=None, speed=0, azimuth=0, inputs=0, rts=0):
    second = time.time() if at is None else at
    return _place(6, place, second) + bytes([speed, azimuth, inputs, rts]) + (6000).to_bytes(2)


def rss(place=HERE, at=None, dbm=-80, base=BASE):
    second = 0 if place is None else time.time() if at is None else at
    return _place(7, place, second) + base.to_bytes(4) + bytes([28, -dbm])


def rec(no, at=None, place=HERE, speed=0, azimuth=0, inputs=0, flags=0, recorder=1_500_000_000, base=BASE, dbm=-75):
    numbers = (int(time.time() if at is None else at), recorder, no, base)
    head = _place(8, place, 0) + bytes([speed, azimuth, inputs, flags]) + (6000).to_bytes(2)
    return head + b"".join(number.to_bytes(4) for number in numbers) + bytes([29, -dbm])


def sentence(body):
    check = 0
    for byte in body.encode():
        check ^= byte
    return f"${body}*{check:02X}\r\n".encode()


def in_mas(address, payload):
    return b"\0\0\x09\0" + address.to_bytes(4) + payload
