"""The spool: an SQLite file that holds what links receive until the database has it."""

import itertools
import sqlite3
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec
from filelock import FileLock, Timeout

from gateway.protocol.packet import Packet
from tracking.models.bulk import insert_values

FORMAT = 1
_COLUMNS = "arrived INTEGER PRIMARY KEY, link INTEGER NOT NULL, address INTEGER NOT NULL, payload BLOB NOT NULL"
_SCHEMA = f"""
    CREATE TABLE waiting ({_COLUMNS});
    CREATE TABLE set_aside ({_COLUMNS}, error TEXT NOT NULL);
    CREATE TABLE spool (id TEXT NOT NULL);
"""
# Arrival in microseconds (unique, so it is the key and the order), link, address, payload as hex.
Item = tuple[int, int, int, str]
_decode_items = msgspec.json.Decoder(list[Item]).decode


class SpoolError(Exception):
    """The spool cannot be opened."""


class SpoolFull(Exception):
    """The cap is reached, or the disk will take no more."""


class Spool:
    """One process holds a spool at a time; any of its threads may use it."""

    def __init__(self, path: Path, max_bytes: int, lock: FileLock) -> None:
        self.path, self.max_bytes, self._file_lock = path, max_bytes, lock
        self.appended = threading.Event()
        self.refused_at: float | None = None
        self._lock = threading.Lock()
        try:
            self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            self._prepare()
        except sqlite3.Error as error:
            raise SpoolError(f"cannot open the spool {path}: {error}") from None

    def _prepare(self) -> None:
        self._db.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA journal_size_limit=8388608")
        if (found := self._value("PRAGMA user_version")) > FORMAT:
            raise SpoolError(f"the spool {self.path} was written by a newer release (format {found})")
        if not found:
            identity = f"INSERT INTO spool VALUES ('{uuid.uuid4().hex}')"
            self._db.executescript(f"BEGIN; {_SCHEMA} {identity}; PRAGMA user_version={FORMAT}; COMMIT")
        # What was set aside gets another try at each start, since an upgrade may be what it was waiting for.
        self._db.executescript(
            "BEGIN; INSERT OR IGNORE INTO waiting SELECT arrived, link, address, payload FROM set_aside;"
            "DELETE FROM set_aside; COMMIT"
        )
        self.id: str = self._value("SELECT id FROM spool")
        self.depth: int = self._value("SELECT count(*) FROM waiting")
        self.set_aside_count = 0
        self._last: int = self._value("SELECT COALESCE(max(arrived), 0) FROM waiting")
        self._oldest: int | None = self._value("SELECT min(arrived) FROM waiting")
        # SQLite itself enforces the cap, and reuses the pages that ingest frees.
        self._db.execute(f"PRAGMA max_page_count={max(16, self.max_bytes // self._value('PRAGMA page_size'))}")

    def _value(self, query: str) -> Any:
        return self._db.execute(query).fetchone()[0]

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._db:
            self._db.execute("BEGIN")
            yield

    def append(self, link: int, packets: Sequence[Packet]) -> None:
        """Returns once they are on disk."""
        with self._lock:
            now = time.time_ns() // 1000
            # Strictly rising, unless the clock has been set back by more than a moment: true time matters more.
            first = self._last + 1 if 0 <= self._last - now < 5_000_000 else now
            rows = [(at, link, address, payload) for at, (address, payload) in enumerate(packets, first)]
            try:
                with self._transaction():
                    insert_values(self._db.execute, "INSERT INTO waiting", rows, "")
            except sqlite3.Error as error:
                self.refused_at = time.time()
                raise SpoolFull(str(error)) from None
            self._last, self._oldest = first + len(rows) - 1, min(self._oldest or first, first)
            self.depth += len(rows)
        self.appended.set()

    def peek(self, most: int) -> list[Item]:
        oldest = "SELECT * FROM waiting ORDER BY arrived LIMIT ?"
        query = f"SELECT json_group_array(json_array(arrived, link, address, hex(payload))) FROM ({oldest})"
        with self._lock:
            return sorted(_decode_items(self._db.execute(query, [most]).fetchone()[0])) if self.depth else []

    def remove(self, items: Sequence[Item]) -> None:
        keys = msgspec.json.encode([item[0] for item in items]).decode()
        with self._lock:
            gone = self._db.execute("DELETE FROM waiting WHERE arrived IN (SELECT value FROM json_each(?))", [keys])
            self.depth -= gone.rowcount
            self._oldest = self._value("SELECT min(arrived) FROM waiting")

    def set_aside(self, item: Item, error: str) -> None:
        with self._lock:
            keep = "INSERT OR REPLACE INTO set_aside SELECT *, ? FROM waiting WHERE arrived = ?"
            self._db.execute(keep, [error, item[0]])
            self.set_aside_count += 1
        self.remove([item])

    def stored_to(self, now: float) -> float:
        """Everything that arrived before this has left the spool."""
        oldest = self._oldest
        return now if oldest is None else min(now, oldest / 1e6)

    def close(self) -> None:
        with self._lock:
            self._db.close()
        self._file_lock.release()


def _take(path: Path, max_bytes: int) -> Spool | None:
    lock = FileLock(path.with_suffix(".lock"), thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        return None
    return Spool(path, max_bytes, lock)


def open_own(folder: Path, max_bytes: int) -> Spool:
    """The first spool in the folder that no other gateway holds, so several can share a data folder."""
    folder.mkdir(exist_ok=True)
    return next(filter(None, (_take(folder / f"{number}.sqlite3", max_bytes) for number in itertools.count(1))))


def open_orphans(folder: Path, max_bytes: int) -> Iterator[Spool]:
    """Spools whose gateway has died, or was scaled away."""
    return filter(None, (_take(path, max_bytes) for path in sorted(folder.glob("*.sqlite3"))))
