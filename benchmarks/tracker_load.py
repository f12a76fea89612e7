"""Sends the traffic of phones, Teltonika units or routers, from a process of its own.

python -m benchmarks.tracker_load KIND PORT SECONDS RATE FIRST_TIME prints how many records the link took. Each message
has one record, which is the dearest way to send them. The messages are made beforehand, so that the sender uses little
processor time during the measurement.
"""

import asyncio
import math
import resource
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

from benchmarks import load
from benchmarks.size import sized
from gateway.protocol import teltonika
from gateway.simulator.trackers import sentences
from tracking.domain.report import REC, UNITS_PER_DEGREE, Report

DEVICES = sized(2_000, quick=20)
_PHONE_CONNECTIONS = sized(500, quick=5)
_RECORDS_EACH = sized(45, quick=10)  # A device's records are dated one second apart.
_next_time: dict[str, int] = {}  # for each kind, the first second that no earlier sender has used


def identity(kind: str, number: int) -> str:
    return str(350_000_000_000_000 + number) if kind == "teltonika" else f"d{number}"


def _message(kind: str, number: int, at: int) -> bytes:
    """Returns a message from a device that drives round a circle, as the vehicles in `load` do."""
    angle = at / 200 + number
    name = identity(kind, number)
    lat = load.SOUTH + load.HEIGHT * (number * 0.754877 % 1) + 0.027 * math.cos(angle)
    lon = load.WEST + load.WIDTH * (number * 0.569840 % 1) + 0.041 * math.sin(angle)
    if kind == "phone":
        query = f"id={name}&timestamp={at}&lat={lat:.6f}&lon={lon:.6f}&speed=29.2&bearing=90&altitude=600&batt=80"
        return f"POST /?{query} HTTP/1.1\r\nHost: bench\r\nContent-Length: 0\r\n\r\n".encode()
    if kind == "nmea":
        place = (round(lat * UNITS_PER_DEGREE), round(lon * UNITS_PER_DEGREE))
        return name.encode() + b"".join(sentences(Report(REC, 0, 1, *place, 54, 64, 6000, gmt=at)))
    values = {239: 1, 1: 0, 2: 0, 66: 14_100, 16: at % 10**7}
    record = teltonika.Record(at * 1000, 0, round(lon * 1e7), round(lat * 1e7), 600, 90, 9, 54, values)
    return teltonika.build_frame(teltonika.encode(teltonika.CODEC_8E, [record]))


def _messages(kind: str, numbers: range, start: int) -> Iterator[bytes]:
    return iter([_message(kind, number, start + step) for step in range(_RECORDS_EACH) for number in numbers])


class _Answered(asyncio.Protocol):
    """A TCP client that sends its next message as soon as the previous message is answered."""

    def __init__(self, greeting: bytes, messages: Iterator[bytes]) -> None:
        self._greeting = greeting
        self._messages = messages
        self.taken = 0
        self.is_ready = asyncio.Event()
        self.is_done = asyncio.Event()
        self.until = 0.0

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        if self._greeting:
            transport.write(self._greeting)
        else:
            self.is_ready.set()

    def data_received(self, data: bytes) -> None:
        if not self.is_ready.is_set():
            self.is_ready.set()
            return
        assert data == teltonika.answer(1) or data.startswith(b"HTTP/1.1 200"), data
        self.taken += 1
        self.send_next()

    def send_next(self) -> None:
        if time.monotonic() < self.until and (message := next(self._messages, None)):
            self._transport.write(message)
        else:
            self.is_done.set()


async def _over_tcp(kind: str, port: int, seconds: float, start: int) -> int:
    count = DEVICES if kind == "teltonika" else _PHONE_CONNECTIONS
    greetings = [teltonika.build_greeting(identity(kind, n)) if kind == "teltonika" else b"" for n in range(count)]
    senders = [_Answered(greetings[n], _messages(kind, range(n, DEVICES, count), start)) for n in range(count)]
    for sender in senders:
        await asyncio.get_running_loop().create_connection(lambda: sender, "127.0.0.1", port)  # noqa: B023
    await asyncio.wait_for(asyncio.gather(*(sender.is_ready.wait() for sender in senders)), 60)
    print("sending", flush=True)
    for sender in senders:
        sender.until = time.monotonic() + seconds
        sender.send_next()
    await asyncio.wait_for(asyncio.gather(*(sender.is_done.wait() for sender in senders)), seconds + 60)
    return sum(sender.taken for sender in senders)


def _over_udp(port: int, seconds: float, rate: float, start: int) -> int:
    messages = _messages("nmea", range(DEVICES), start)
    sent = 0
    print("sending", flush=True)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        began = time.monotonic()
        while (elapsed := time.monotonic() - began) < seconds:
            for _, message in zip(range(int(elapsed * rate) - sent), messages, strict=False):
                sent += bool(sender.sendto(message, ("127.0.0.1", port)))
            time.sleep(0.004)
    return sent


def start(kind: str, port: int, seconds: float, rate: float = 0) -> "subprocess.Popen[str]":
    """Starts a sender, and returns once it begins to send. Its records follow those of the kind's previous sender."""
    first = max(int(time.time()), _next_time.get(kind, 0))
    _next_time[kind] = first + _RECORDS_EACH
    command = [sys.executable, "-m", __name__, kind, *map(str, (port, seconds, rate, first))]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    assert process.stdout and process.stdout.readline()
    return process


def main(kind: str, port: int, seconds: float, rate: float, first: int) -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (4096, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    if kind == "nmea":
        print(_over_udp(port, seconds, rate, first))
    else:
        print(asyncio.run(_over_tcp(kind, port, seconds, first)))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]), float(sys.argv[4]), int(sys.argv[5]))
