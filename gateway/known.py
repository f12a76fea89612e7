"""A cache of what the internet links need from the database: phones' keys, and which trackers are in vehicles."""

import time

from tracking.domain.address import FIRST_TRACKER
from tracking.models import Assignment, PhoneKey, Site, Token, labels
from tracking.runner.database import DatabaseThread, ignoring_outage

_LEAST_APART_S = 0.1  # the least time between two reads of the database


class Unknown(Exception):
    """The cache could not be refreshed, because the database is down."""


class Known:
    """The cache keeps the links working while the database is down. It reads on a thread and connection of its own."""

    def __init__(self) -> None:
        self._keys: dict[str, str] = {}  # a key's hash -> its phone's address, as written
        self._assigned: frozenset[int] | None = None
        self._revision = -1
        self._read_at = 0.0
        self._failed = False
        self._database = DatabaseThread("known")

    def is_stranger(self, address: int) -> bool:
        """Returns True if the tracker is in no vehicle.

        Until the first read of the database, no tracker is a stranger.
        """
        return self._assigned is not None and address not in self._assigned

    def holder(self, key: str) -> str | None:
        """Returns the written address of the phone that has this key, or None."""
        return self._keys.get(Token.hash(key))

    async def refresh(self) -> None:
        """Waits for a fresh read of the database, and raises Unknown if that fails.

        Callers share reads, so there are ten a second at most.
        """
        if not await self._database.run(self._read_unless_done_since, time.monotonic()):
            raise Unknown

    def _read_unless_done_since(self, asked_at: float) -> bool:
        """Returns False if the latest read has failed."""
        if self._read_at <= asked_at:
            time.sleep(max(0, self._read_at + _LEAST_APART_S - time.monotonic()))
            self._read_at = time.monotonic()
            self._failed = True
            with ignoring_outage():
                self._read()
                self._failed = False
        return not self._failed

    def _read(self) -> None:
        if (revision := Site.current_revision()) != self._revision:
            held = Assignment.objects.filter(ended_at=None, address__gte=FIRST_TRACKER)
            assigned = frozenset(held.values_list("address", flat=True))
            keys = dict(PhoneKey.objects.values_list("digest", "address"))
            written = labels.texts(keys.values())
            self._keys = {digest: written[address] for digest, address in keys.items()}
            self._assigned = assigned
            self._revision = revision
