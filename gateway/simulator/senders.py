"""Sends emulated modems' payloads over the modem's end of each MORSE link."""

import socket
import time
from collections.abc import Callable
from typing import Protocol

from gateway.links.lines import Line, TcpLine, open_serial
from gateway.links.urls import LinkUrl
from gateway.protocol import marsa, mas

_ANSWER_WITHIN_S = 2.0


class Sender(Protocol):
    def send(self, address: int, payload: bytes) -> None: ...
    def close(self) -> None: ...


class MasSender:
    def __init__(self, host: str, port: int) -> None:
        family, kind, _, _, target = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
        self._target = target
        self._socket = socket.socket(family, kind)

    def send(self, address: int, payload: bytes) -> None:
        self._socket.sendto(mas.build(address, payload), self._target)

    def close(self) -> None:
        self._socket.close()


class MarsaSender:
    """Repeats each frame until it is answered, over a new connection if need be."""

    def __init__(self, connect: Callable[[], Line]) -> None:
        self._connect = connect
        self._number = 0
        self._line = connect()

    def send(self, address: int, payload: bytes) -> None:
        repeat = False
        while True:
            frame = marsa.build(address, payload, self._number, repeat=repeat)
            try:
                self._line.write(frame.raw)
                heard = b""
                deadline = time.monotonic() + _ANSWER_WITHIN_S
                while frame.answer not in heard and time.monotonic() < deadline:
                    heard += self._line.read(0.2)
                if frame.answer in heard:
                    break
            except OSError:
                self._line.close()
                self._line = self._connect()
            repeat = True
        self._number = (self._number + 1) % 4

    def close(self) -> None:
        self._line.close()


def open_sender(url: LinkUrl) -> Sender:
    """Returns the sender for a link.

    For marsa+tcp it acts as the serial server, and waits for the gateway to connect.
    """
    if url.scheme == "mas":
        return MasSender(url.host, url.port)
    if url.scheme == "marsa+serial":
        return MarsaSender(lambda: open_serial(url.host, url.port))

    def accept() -> Line:
        family = socket.AF_INET6 if ":" in url.host else socket.AF_INET
        with socket.create_server((url.host, url.port), family=family) as server:
            return TcpLine(server.accept()[0])

    return MarsaSender(accept)
