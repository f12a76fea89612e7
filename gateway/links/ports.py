"""Opens the ports on which links listen."""

import os
import socket
from contextlib import suppress

from gateway.links.link import LinkError

RECEIVE_BUFFER = 4 * 2**20


def bind(name: str, host: str, port: int, kind: socket.SocketKind) -> socket.socket:
    """Returns a bound, non-blocking socket. Raises LinkError, with the link's `name`, if the port cannot be opened."""
    try:
        family, _, _, _, endpoint = socket.getaddrinfo(host, port, type=kind)[0]
        opened = socket.socket(family, kind)
        if kind == socket.SOCK_STREAM and os.name == "posix":
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        opened.bind(endpoint)
        if kind == socket.SOCK_STREAM:
            opened.listen(socket.SOMAXCONN)
    except OSError as error:
        raise LinkError(f"cannot listen on {name}: {error.strerror}") from None
    if kind == socket.SOCK_DGRAM:
        with suppress(OSError):
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
    opened.setblocking(False)
    return opened
