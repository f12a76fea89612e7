"""Sends the traffic of ten thousand vehicles, from a process of its own: python -m benchmarks.load KIND PORT RATE COUNT

Every datagram is a REC report, the dearest kind, since it also feeds coverage and recorder completeness. The height
field carries the millisecond of sending, from which a browser can tell how long the report took to reach it.
"""

import math
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count, islice

from benchmarks.size import sized

VEHICLES = sized(10_000, quick=200)
FIRST_ADDRESS = 0x69000000
# The fleet drives in this box of degrees, which is about 110 km each way.
SOUTH, WEST = 49.0, 15.0
HEIGHT = 1.0
WIDTH = 1.5
STAMP_MS = 60_000  # The time of sending is counted modulo this, to fit the height field.
_BACKLOGGED = sized(100, quick=10)  # the vehicles in one backlog
BACKLOG_STRIDE = VEHICLES // _BACKLOGGED  # They are spread evenly over the fleet, this far apart.
_SPARE_S = 120  # A steady flow ends by itself this long after it should have been stopped.
_pack = struct.Struct(">IIBBIIBBBBHIIIIBB").pack


def _datagram(number: int, at: float, recorder: int, no: int, flags: int = 0) -> bytes:
    """Returns a report of a vehicle that circles at 54 km/h with a radius of 3 km. One in 10,000 presses a button."""
    angle = at / 200 + number
    lat = SOUTH + HEIGHT * (number * 0.754877 % 1) + 0.027 * math.cos(angle)
    lon = WEST + WIDTH * (number * 0.569840 % 1) + 0.041 * math.sin(angle)
    motion = (54, int(angle * 40.74 + 64) % 256, 1 | 8 * ((number + 7 * no) % 9973 == 0), flags)
    record = (int(time.time() * 1000) % STAMP_MS, int(at), recorder, no, 0x690F8100 + number % 20, 28, 60 + number % 40)
    return _pack(0x0900, FIRST_ADDRESS + number, 8, 64, int(lat * 6e6), int(lon * 6e6), *motion, *record)


def live(clock: Callable[[int], float] = lambda sent: time.time()) -> Iterator[bytes]:
    """Yields live reports from the radios in order of address."""
    recorder = int(time.time())
    return (_datagram(n % VEHICLES, clock(n), recorder, n // VEHICLES) for n in count())


def shuffled() -> Iterator[bytes]:
    """Yields live reports in an order that puts each radio far from the previous radio in every table."""
    recorder = int(time.time())
    return (_datagram(n * 6_181 % VEHICLES, time.time(), recorder, n // VEHICLES) for n in count())


def backlog(first: int) -> Iterator[bytes]:
    """Yields hours of records made out of radio range, by every hundredth vehicle from the number `first` on."""
    start = int(time.time()) - 6 * 3600
    for no in count():
        for number in range(first, VEHICLES, BACKLOG_STRIDE):
            yield _datagram(number, start + 10 * no, start, no, 4)


def start(kind: str, port: int, rate: float, total: int, first: int = 0) -> "subprocess.Popen[bytes]":
    return subprocess.Popen([sys.executable, "-m", __name__, kind, *map(str, (port, rate, total, first))])


@contextmanager
def flowing(kind: str, port: int, rate: float, about_s: float) -> Iterator[None]:
    """Sends at a steady rate while the block runs, which should take about `about_s`."""
    with start(kind, port, rate, int(rate * (about_s + _SPARE_S))) as sender:
        try:
            yield
            assert sender.poll() is None, "the traffic ended before the measurement"
        finally:
            sender.kill()


def main(kind: str, port: int, rate: float, total: int, first: int) -> None:
    datagrams = {"live": live(), "shuffled": shuffled(), "backlog": backlog(first)}[kind]
    began = time.monotonic()
    sent = 0
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.connect(("127.0.0.1", port))
        while sent < total:
            due = min(total, int((time.monotonic() - began) * rate)) - sent
            for datagram in islice(datagrams, due):
                sender.send(datagram)
            sent += due
            time.sleep(0.004)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4]), int(sys.argv[5]))
