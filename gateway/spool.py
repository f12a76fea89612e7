"""The spool: an SQLite file that holds what links receive until the database has it.

Recorders' backlogs wait in a table of their own, so that however large one is, live traffic passes it.
"""

import itertools
import math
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
from gateway.protocol.payload import is_backlog
from tracking.models.bulk import Row, insert_values

FORMAT = 1
_BACKLOG_SHARE = 300  # of a batch, however little live traffic there is
_COLUMNS = "arrived INTEGER PRIMARY KEY, link INTEGER NOT NULL, address INTEGER NOT NULL, payload BLOB NOT NULL"
_TABLES = ("waiting", "backlog")
_SCHEMA = f"""
    CREATE TABLE waiting ({_COLUMNS});
    CREATE TABLE backlog ({_COLUMNS});
    CREATE INDEX backlog_by_radio ON backlog (address);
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
            "BEGIN; DELETE FROM backlog WHERE arrived IN (SELECT arrived FROM set_aside);"
            "INSERT OR IGNORE INTO waiting SELECT arrived, link, address, payload FROM set_aside;"
            "DELETE FROM set_aside; COMMIT"
        )
        self.id: str = self._value("SELECT id FROM spool")
        self.depth: int = self._value("SELECT (SELECT count(*) FROM waiting) + (SELECT count(*) FROM backlog)")
        self.set_aside_count = self._backlog_after = 0
        self._last = max(self._value(f"SELECT COALESCE(max(arrived), 0) FROM {table}") for table in _TABLES)
        self._find_oldest()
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
            live, late, seconds = list[Row](), list[Row](), now // 10**6
            for at, (address, payload) in enumerate(packets, first):
                (late if is_backlog(payload, seconds) else live).append((at, link, address, payload))
            try:
                with self._transaction():
                    for table, rows in zip(_TABLES, (live, late), strict=True):
                        if rows:
                            insert_values(self._db.execute, f"INSERT INTO {table}", rows, "")
            except sqlite3.Error as error:
                self.refused_at = time.time()
                raise SpoolFull(str(error)) from None
            self._last = first + len(packets) - 1
            self.depth += len(packets)
            self._find_oldest()
        self.appended.set()

    def _find_oldest(self) -> None:
        query = "SELECT (SELECT min(arrived) FROM waiting), (SELECT min(arrived) FROM backlog)"
        self._oldest = [math.inf if at is None else at / 1e6 for at in self._db.execute(query).fetchone()]

    def _items(self, source: str, *params: int) -> list[Item]:
        query = (
            f"SELECT json_group_array(json_array(arrived, link, address, hex(payload))) FROM (SELECT * FROM {source})"
        )
        return _decode_items(self._db.execute(query, params).fetchone()[0])

    def peek(self, most: int) -> list[Item]:
        """The oldest live packets and a share of the backlog, in order of arrival.

        The backlog is taken a radio at a time and in turn: its rules are replayed over history for each radio.
        """
        with self._lock:
            items = self._items("waiting ORDER BY arrived LIMIT ?", most) if self.depth else []
            if self._oldest[1] < math.inf:
                share = _BACKLOG_SHARE + len(items) // 4
                by_radio = "backlog WHERE address {} ? ORDER BY address, arrived LIMIT ?"
                late = self._items(by_radio.format(">"), self._backlog_after, share)
                late += self._items(by_radio.format("<="), self._backlog_after, share - len(late))
                self._backlog_after = late[-1][2]
                items += late
        return sorted(items)

    def remove(self, items: Sequence[Item]) -> None:
        keys = msgspec.json.encode([item[0] for item in items]).decode()
        with self._lock:
            with self._transaction():
                for table, oldest in zip(_TABLES, self._oldest, strict=True):
                    if oldest < math.inf:
                        self._db.execute(
                            f"DELETE FROM {table} WHERE arrived IN (SELECT value FROM json_each(?))", [keys]
                        )
            self.depth -= len(items)
            self._find_oldest()

    def set_aside(self, item: Item, error: str) -> None:
        with self._lock:
            row = (*item[:3], bytes.fromhex(item[3]), error)
            self._db.execute("INSERT OR REPLACE INTO set_aside VALUES (?, ?, ?, ?, ?)", row)
            self.set_aside_count += 1
        self.remove([item])

    def stored_to(self, now: float, *, backlog: bool = True) -> float:
        """Everything that arrived before this has left the spool."""
        return float(min(now, *self._oldest[: 1 + backlog]))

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
