"""A serial port and a TCP connection behind one interface, `Line`."""

import os
import socket
from contextlib import suppress
from typing import Protocol

import serial

from gateway.links.polling import is_ready

_WRITE_S = 5  # the timeout of a write to a serial port
# TCP keep-alive options, of which each system has some. macOS calls TCP_KEEPIDLE TCP_KEEPALIVE, and without that option
# it would wait two hours.
_PROBES = {"TCP_KEEPIDLE": 10, "TCP_KEEPALIVE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 25_000}


class Line(Protocol):
    """A byte stream. `read` returns no bytes after its timeout, and every failure raises OSError."""

    def read(self, wait_s: float) -> bytes: ...
    def write(self, data: bytes) -> None: ...
    def close(self) -> None: ...


class TcpLine:
    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        connection.settimeout(5)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # A serial server that loses power closes nothing, so without keep-alive probes the line would seem up for ever.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _PROBES.items():
            with suppress(AttributeError, OSError):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)

    @classmethod
    def connect(cls, host: str, port: int) -> "TcpLine":
        return cls(socket.create_connection((host, port), timeout=4))

    def read(self, wait_s: float) -> bytes:
        if not is_ready(self._socket.fileno(), wait_s):
            return b""
        if not (data := self._socket.recv(65_536)):
            raise ConnectionError("the other end closed the connection")
        return data

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()


class SerialLine:
    """A serial port with 8 data bits, no parity and one stop bit."""

    def __init__(self, device: str, baud: int) -> None:
        try:
            self._port = serial.Serial(device, baud, write_timeout=_WRITE_S, exclusive=True)
        except OSError:
            raise
        except Exception as error:  # pyserial raises ValueError or termios.error for a refused baud rate
            raise OSError(f"cannot set up {device}: {error}") from None

    def read(self, wait_s: float) -> bytes:
        if self._port.timeout != wait_s:  # setting the timeout configures the whole port again
            self._port.timeout = wait_s
        first = self._port.read(1)
        return first and first + self._port.read(self._port.in_waiting)

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        self._port.close()


class PosixSerialLine(SerialLine):
    """Uses pyserial only to set the port up, because its reads and writes use `select.select`. See `polling`."""

    def read(self, wait_s: float) -> bytes:
        if not is_ready(self._port.fileno(), wait_s):
            return b""
        if not (data := os.read(self._port.fileno(), 65_536)):
            raise ConnectionError("the device has been disconnected")
        return data

    def write(self, data: bytes) -> None:
        while data:
            if not is_ready(self._port.fileno(), _WRITE_S, to_write=True):
                raise ConnectionError("the port takes no more data")
            with suppress(BlockingIOError):
                data = data[os.write(self._port.fileno(), data) :]


def open_serial(device: str, baud: int) -> Line:
    return (PosixSerialLine if os.name == "posix" else SerialLine)(device, baud)
