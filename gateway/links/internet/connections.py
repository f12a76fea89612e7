"""A link's pool of TCP connections, with its size limit and timeouts."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from gateway.links import allow_list

FIRST_MESSAGE_S = 30  # a new connection is closed unless it sends a whole message within this time
_TRUSTED_PER_DEVICE = 4  # a device's further connections can be evicted, as a stranger's can


def affordable(wanted: int) -> int:
    """Returns how many of the `wanted` connections to allow.

    If the process may open few files, some must be left for the database and the other links.
    """
    with suppress(ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_NOFILE)[0]) >= 0:
            return min(wanted, wanted * limit // 10_240)
    return wanted


class Connection(asyncio.Protocol):
    """The base class of a link's TCP connections. A subclass implements `data_received`."""

    transport: asyncio.Transport

    def __init__(self, pool: "Connections") -> None:
        self._pool = pool
        self.sender = ""
        self.deadline = time.monotonic() + FIRST_MESSAGE_S
        self.trusted_as: int | None = None

    def connection_made(self, transport: Any) -> None:
        self.transport = transport
        if peer := transport.get_extra_info("peername"):
            self.sender = allow_list.plain(peer[0])
        self._pool.admit(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._pool.forget(self)

    def pause_writing(self) -> None:
        """Drops a peer that keeps sending and does not read its answers."""
        self.transport.abort()

    def has_spoken(self, address: int) -> None:
        """Restarts the idle timeout, and trusts the connection if its device is in a vehicle.

        Call this for each whole message.
        """
        self.deadline = time.monotonic() + self._pool.idle_s
        if self.trusted_as is None and not self._pool.is_stranger(address):
            self._pool.trust(self, address)


class Connections:
    """A link's open connections.

    When the pool is full, the oldest connection that is not known to be a vehicle's is closed, so a flood evicts only
    itself.
    """

    def __init__(self, most: int, idle_s: float, is_stranger: Callable[[int], bool]) -> None:
        self.idle_s = idle_s
        self.is_stranger = is_stranger
        self.most = most
        self.all = set[Connection]()
        self.turned_away = 0
        self._untrusted: dict[Connection, None] = {}  # an ordered set, the oldest first
        self._trusted = Counter[int]()

    def admit(self, new: Connection) -> None:
        self.all.add(new)
        self._untrusted[new] = None
        if len(self.all) > self.most:
            self.turned_away += 1
            self._drop(next(iter(self._untrusted)))

    def trust(self, connection: Connection, address: int) -> None:
        if connection in self._untrusted and self._trusted[address] < _TRUSTED_PER_DEVICE:
            del self._untrusted[connection]
            self._trusted[address] += 1
            connection.trusted_as = address

    def forget(self, connection: Connection) -> None:
        if connection in self.all and connection.trusted_as is not None:
            self._trusted[connection.trusted_as] -= 1
        self.all.discard(connection)
        self._untrusted.pop(connection, None)

    def _drop(self, connection: Connection) -> None:
        self.forget(connection)
        connection.transport.abort()

    def drop_overdue(self, now: float) -> None:
        for connection in [each for each in self.all if each.deadline < now]:
            self._drop(connection)
