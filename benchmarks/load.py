"""Traffic from ten thousand vehicles, as a process of its own: python -m benchmarks.load KIND PORT RATE COUNT

All of it is REC, the dearest kind: it also feeds coverage and recorder completeness. The height field
carries the millisecond of sending, by which a browser can tell how long it took.
"""

import math
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from itertools import count, islice

VEHICLES, FIRST_ADDRESS = 10_000, 0x69000000
SOUTH, WEST, HEIGHT, WIDTH = 49.0, 15.0, 1.0, 1.5  # degrees, about 110 km each way
STAMP_MS = 60_000
BACKLOGGED = 100
_pack = struct.Struct(">IIBBIIBBBBHIIIIBB").pack


def _datagram(number: int, at: float, recorder: int, no: int, flags: int = 0) -> bytes:
    """Each drives round its own circle of 3 km radius at 54 km/h. Now and then one presses a button."""
    angle = at / 200 + number
    lat = SOUTH + HEIGHT * (number * 0.754877 % 1) + 0.027 * math.cos(angle)
    lon = WEST + WIDTH * (number * 0.569840 % 1) + 0.041 * math.sin(angle)
    motion = (54, int(angle * 40.74 + 64) % 256, 1 | 8 * ((number + 7 * no) % 9973 == 0), flags)
    record = (int(time.time() * 1000) % STAMP_MS, int(at), recorder, no, 0x690F8100 + number % 20, 28, 60 + number % 40)
    return _pack(0x0900, FIRST_ADDRESS + number, 8, 64, int(lat * 6e6), int(lon * 6e6), *motion, *record)


def live(clock: Callable[[int], float] = lambda sent: time.time()) -> Iterator[bytes]:
    recorder = int(time.time())
    return (_datagram(n % VEHICLES, clock(n), recorder, n // VEHICLES) for n in count())


def shuffled() -> Iterator[bytes]:
    """The same, with each radio far from the last one in every table."""
    recorder = int(time.time())
    return (_datagram(n * 6_181 % VEHICLES, time.time(), recorder, n // VEHICLES) for n in count())


def backlog() -> Iterator[bytes]:
    """A hundred vehicles, each with hours of records made without radio."""
    start = int(time.time()) - 6 * 3600
    return (_datagram(n % BACKLOGGED, start + n // BACKLOGGED * 10, start, n // BACKLOGGED, 4) for n in count())


def start(kind: str, port: int, rate: float, total: int) -> "subprocess.Popen[bytes]":
    return subprocess.Popen([sys.executable, "-m", __name__, kind, str(port), str(rate), str(total)])


def main(kind: str, port: int, rate: float, total: int) -> None:
    datagrams, began, sent = {"live": live, "shuffled": shuffled, "backlog": backlog}[kind](), time.monotonic(), 0
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.connect(("127.0.0.1", port))
        while sent < total:
            due = min(total, int((time.monotonic() - began) * rate)) - sent
            for datagram in islice(datagrams, due):
                sender.send(datagram)
            sent += due
            time.sleep(0.004)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4]))
