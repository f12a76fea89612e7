"""What the links that face the internet must know of the site: phones' keys, and which trackers are in vehicles."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

from django.db import DatabaseError, InterfaceError, connection

from tracking.domain.address import FIRST_TRACKER
from tracking.models import Assignment, PhoneKey, Site, Token, labels

_LEAST_APART_S = 0.1


class Unknown(Exception):
    """The database cannot be asked."""


class Known:
    """A copy in memory, so that a link goes on while the database is down. It has one connection of its own."""

    def __init__(self) -> None:
        self._keys: dict[str, str] = {}  # from a key's hash to its address, as written
        self._assigned: frozenset[int] | None = None
        self._revision = -1
        self._read_at = 0.0
        self._failed = False
        self._database = ThreadPoolExecutor(1, "known")

    def is_stranger(self, address: int) -> bool:
        """Until the database has answered, nobody is."""
        return self._assigned is not None and address not in self._assigned

    def holder(self, key: str) -> str | None:
        return self._keys.get(Token.hash(key))

    async def refresh(self) -> None:
        """Returns once the database has been read afresh. However many ask, that is ten times a second at most."""
        await asyncio.wrap_future(self._database.submit(self._read_unless_done_since, time.monotonic()))
        if self._failed:
            raise Unknown

    def _read_unless_done_since(self, asked_at: float) -> None:
        if self._read_at > asked_at:
            return
        time.sleep(max(0, self._read_at + _LEAST_APART_S - time.monotonic()))
        self._read_at = time.monotonic()
        try:
            self._read()
            self._failed = False
        except (DatabaseError, InterfaceError):
            self._failed = True
            connection.close()

    def _read(self) -> None:
        if (revision := Site.current_revision()) != self._revision:
            held = Assignment.objects.filter(ended_at=None, address__gte=FIRST_TRACKER)
            assigned = frozenset(held.values_list("address", flat=True))
            keys = dict(PhoneKey.objects.values_list("digest", "address"))
            written = labels.texts(keys.values())
            self._keys = {digest: written[address] for digest, address in keys.items()}
            self._assigned = assigned
            self._revision = revision
