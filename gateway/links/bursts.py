"""Reads all the datagrams that are waiting on a UDP socket.

Each `recvfrom` releases the GIL, and beside a busy ingest thread getting it back takes milliseconds. That would cap a
link at a few hundred datagrams a second. On Linux one `recvmmsg` call reads hundreds at once. The standard library does
not wrap that call, so this module uses ctypes.
"""

import ctypes
import mmap
import socket
import struct
import sys
from collections.abc import Callable
from contextlib import suppress

from gateway.protocol.payload import MAX_DATAGRAM

BURST = 512  # the most datagrams in one read
_DATAGRAM_BYTES = MAX_DATAGRAM + 1  # the extra byte shows that a datagram was too long
_SENDER_BYTES = 28  # the size of a sockaddr_in6
_SO_MEMINFO = 55  # a Linux socket option that the `socket` module does not name

Burst = list[tuple[bytes, bytes]]  # the datagram, and its sender's packed IP address


class _Piece(ctypes.Structure):
    """C's `struct iovec`."""

    _fields_ = [("base", ctypes.c_void_p), ("size", ctypes.c_size_t)]


class _Header(ctypes.Structure):
    """C's `struct msghdr`."""

    _fields_ = [
        ("name", ctypes.c_void_p),
        ("name_size", ctypes.c_uint32),
        ("pieces", ctypes.c_void_p),
        ("piece_count", ctypes.c_size_t),
        ("control", ctypes.c_void_p),
        ("control_size", ctypes.c_size_t),
        ("flags", ctypes.c_int),
    ]


class _Message(ctypes.Structure):
    """C's `struct mmsghdr`."""

    _fields_ = [("header", _Header), ("size", ctypes.c_uint)]


def one_by_one(sock: socket.socket) -> Callable[[], Burst]:
    def read() -> Burst:
        found: Burst = []
        with suppress(BlockingIOError, ConnectionError):
            while len(found) < BURST:
                data, sender = sock.recvfrom(65_536)
                found.append((data[:_DATAGRAM_BYTES], socket.inet_pton(sock.family, sender[0].partition("%")[0])))
        return found

    return read


def many_at_once(sock: socket.socket) -> Callable[[], Burst]:
    recvmmsg = ctypes.CDLL(None).recvmmsg
    slots = range(
        0, BURST * (_SENDER_BYTES + _DATAGRAM_BYTES), _SENDER_BYTES + _DATAGRAM_BYTES
    )  # each slot has a sender, then a datagram
    buffer = mmap.mmap(-1, slots.stop)  # slicing an mmap gives bytes, cheaply
    base = ctypes.addressof(ctypes.c_char.from_buffer(buffer))
    pieces = (_Piece * BURST)(*(_Piece(base + slot + _SENDER_BYTES, _DATAGRAM_BYTES) for slot in slots))
    messages = (_Message * BURST)()
    for slot, piece, message in zip(slots, pieces, messages, strict=True):
        message.header = _Header(base + slot, _SENDER_BYTES, ctypes.addressof(piece), 1)
    step = ctypes.sizeof(_Message) // 4
    sizes = memoryview(messages).cast("B").cast("I")[_Message.size.offset // 4 :: step]
    start, end = (4, 8) if sock.family == socket.AF_INET else (8, 24)

    def read(_keep_alive: object = pieces) -> Burst:
        count = max(0, recvmmsg(sock.fileno(), messages, BURST, int(socket.MSG_DONTWAIT), None))
        return [
            (buffer[slot + _SENDER_BYTES : slot + _SENDER_BYTES + size], buffer[slot + start : slot + end])
            for slot, size in zip(slots, sizes[:count], strict=False)
        ]

    return read


def reader(sock: socket.socket) -> Callable[[], Burst]:
    """Returns a function that reads up to `BURST` datagrams from a non-blocking socket."""
    return many_at_once(sock) if sys.platform == "linux" else one_by_one(sock)


def kernel_drops(sock: socket.socket) -> int | None:
    """Returns how many datagrams the kernel dropped for lack of buffer space, or None if the kernel does not say."""
    if sys.platform == "linux":
        with suppress(OSError, struct.error):
            return int(struct.unpack("9I", sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))[8])
    return None
