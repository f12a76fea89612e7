"""The spool: an SQLite file that holds what links receive until the database has it.

Live traffic waits as it came, a row for each burst. Recorders' backlogs wait in a table of their own, a row for
each packet, so that however large one is, live traffic passes it.
"""

import itertools
import math
import sqlite3
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from filelock import FileLock, Timeout

from gateway.protocol.packet import Packet
from gateway.protocol.payload import backlog_test

FORMAT = 1
_BACKLOG_SHARE, _BACKLOG_ALONE = 150, 600  # the least in a batch beside live traffic, which waits for it; and with none
WAIT_FOR_BACKLOG_S = 30
_POUR_S = 10  # beside live traffic, a backlog that pours in is only spooled for this long at most
_TABLES = ("waiting", "backlog")
_SCHEMA = """
    CREATE TABLE waiting (arrived INTEGER PRIMARY KEY, count INTEGER NOT NULL, items TEXT NOT NULL);
    CREATE TABLE backlog (arrived INTEGER PRIMARY KEY, address INTEGER NOT NULL, item TEXT NOT NULL);
    CREATE INDEX backlog_by_radio ON backlog (address);
    CREATE TABLE set_aside (arrived INTEGER PRIMARY KEY, address INTEGER NOT NULL, item TEXT NOT NULL, error TEXT);
    CREATE TABLE spool (id TEXT NOT NULL);
"""
_EACH_ITEM = "SELECT json_extract(value, '$[0]'), json_extract(value, '$[2]'), value FROM json_each(?)"
# Arrival in microseconds (unique, so it is the key and the order), link, address, payload.
Item = tuple[int, int, int, bytes]
_decode = msgspec.json.Decoder(list[Item]).decode


def _encode(items: Item | list[Item]) -> str:
    """As JSON arrays, with the payload in base64."""
    return msgspec.json.encode(items).decode()


class Batch(NamedTuple):
    items: list[Item]  # in order of arrival
    keys: tuple[list[int], list[int]]  # of their rows, in each table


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
        self._oldest: list[float] = []  # the first arrival in each table
        try:
            self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            self._prepare()
        except sqlite3.Error as error:
            raise SpoolError(f"cannot open the spool {path}: {error}") from None

    def _prepare(self) -> None:
        self._db.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA journal_size_limit=8388608")
        self._db.execute("PRAGMA secure_delete=FAST")  # or Debian's SQLite writes each page again, as zeros, to free it
        if (found := self._value("PRAGMA user_version")) > FORMAT:
            raise SpoolError(f"the spool {self.path} was written by a newer release (format {found})")
        if not found:
            identity = f"INSERT INTO spool VALUES ('{uuid.uuid4().hex}')"
            self._db.executescript(f"BEGIN; {_SCHEMA} {identity}; PRAGMA user_version={FORMAT}; COMMIT")
        # What was set aside gets another try at each start, since an upgrade may be what it was waiting for.
        self._db.executescript(
            "BEGIN; INSERT OR IGNORE INTO backlog SELECT arrived, address, item FROM set_aside;"
            "DELETE FROM set_aside; COMMIT"
        )
        self.id: str = self._value("SELECT id FROM spool")
        self.depth: int = self._value("SELECT COALESCE(sum(count), 0) + (SELECT count(*) FROM backlog) FROM waiting")
        self.set_aside_count = self._backlog_after = self._newly_late = 0
        self._last = max(self._value(f"SELECT COALESCE(max(arrived), 0) FROM {table}") for table in _TABLES)
        self._find_oldest()
        self._cap(self.max_bytes)

    def _cap(self, size: int) -> None:
        """SQLite itself enforces it, and reuses the pages that ingest frees."""
        self._db.execute(f"PRAGMA max_page_count={max(16, size // self._value('PRAGMA page_size'))}")

    def _value(self, query: str, *params: int) -> Any:
        return self._db.execute(query, params).fetchone()[0]

    @contextmanager
    def _transaction(self, synchronous: str = "FULL") -> Iterator[None]:
        with self._db:
            self._db.executescript(f"PRAGMA synchronous={synchronous}; BEGIN")
            yield

    def append(self, link: int, packets: Sequence[Packet], may_wait: Callable[[bytes], bool] | None = None) -> None:
        """Returns once they are on disk. `may_wait` picks the payloads for the backlog; by default, old records."""
        with self._lock:
            now = time.time_ns() // 1000
            # Strictly rising, unless the clock has been set back by more than a moment: true time matters more.
            first = self._last + 1 if 0 <= self._last - now < 5_000_000 else now
            live, late, is_backlog = list[Item](), list[Item](), may_wait or backlog_test(now // 10**6)
            for at, (address, payload) in enumerate(packets, first):
                (late if is_backlog(payload) else live).append((at, link, address, payload))
            try:
                with self._transaction():
                    if live:
                        self._db.execute("INSERT INTO waiting VALUES (?, ?, ?)", (live[0][0], len(live), _encode(live)))
                    if late:
                        self._db.execute(f"INSERT INTO backlog {_EACH_ITEM}", [_encode(late)])
            except sqlite3.Error as error:
                self.refused_at = time.time()
                raise SpoolFull(str(error)) from None
            self._last = first + len(packets) - 1
            self.depth += len(packets)
            self._newly_late += len(late)
            lanes = zip(self._oldest, (live, late), strict=True)  # `_find_oldest` would be one more statement
            self._oldest = [min(oldest, items[0][0] / 1e6) if items else oldest for oldest, items in lanes]
        self.appended.set()

    def _find_oldest(self) -> None:
        query = "SELECT (SELECT min(arrived) FROM waiting), (SELECT min(arrived) FROM backlog)"
        self._oldest = [math.inf if at is None else at / 1e6 for at in self._db.execute(query).fetchone()]

    def peek(self, enough: int, *, in_order: bool = False) -> Batch:
        """The oldest live bursts, until there are enough packets, and a share of the backlog.

        `in_order` is for a backlog that came after the live traffic, and so gets only the room that is left.
        """
        live, bursts = list[Item](), []
        with self._lock:
            with closing(self._db.execute("SELECT arrived, items FROM waiting ORDER BY arrived")) as rows:
                while len(live) < enough and (row := rows.fetchone()):
                    bursts.append(row[0])
                    live += _decode(row[1])
            share = _BACKLOG_SHARE + len(live) // 4 if live else _BACKLOG_ALONE
            # Taking a backlog in and storing it, both at once, would leave live traffic too little time.
            pouring = live and self._newly_late > share and abs(time.time() - self._oldest[1]) < _POUR_S
            self._newly_late = 0
            if in_order:
                share, pouring = enough - len(live), len(live) >= enough
            late = self._share_of_backlog(share) if self.has_backlog and not pouring else []
        return Batch(sorted(live + late) if late else live, (bursts, [item[0] for item in late]))

    def _share_of_backlog(self, most: int) -> list[Item]:
        """A radio at a time and in turn, since its rules are replayed over history for each radio."""
        found: list[Item] = []
        for side in (">", "<="):
            source = f"SELECT item FROM backlog WHERE address {side} ? ORDER BY address, arrived LIMIT ?"
            joined = self._value(f"SELECT group_concat(item) FROM ({source})", self._backlog_after, most - len(found))
            found += _decode(f"[{joined or ''}]")
        self._backlog_after = found[-1][2]
        return found

    def set_aside(self, failed: Sequence[tuple[Item, str]]) -> None:
        """Keeps a copy of each, with its error. The cap gives way, or a full spool could never get past them."""
        with self._lock:
            self._cap(2 * self.max_bytes + 2**24)
            try:
                with self._transaction():
                    rows = [(item[0], item[2], _encode(item), error[:200]) for item, error in failed]
                    self._db.executemany("INSERT OR REPLACE INTO set_aside VALUES (?, ?, ?, ?)", rows)
            finally:
                self._cap(self.max_bytes)
            self.set_aside_count = self._value("SELECT count(*) FROM set_aside")

    def remove(self, batch: Batch) -> None:
        """It does not wait for the disk: if a power cut undoes this, ingest knows the repeats."""
        with self._lock:
            with self._transaction(synchronous="NORMAL"):
                for table, keys in zip(_TABLES, batch.keys, strict=True):
                    if keys:
                        listed = "arrived IN (SELECT value FROM json_each(?))"
                        self._db.execute(f"DELETE FROM {table} WHERE {listed}", [str(keys)])
            self.depth -= len(batch.items)
            self._find_oldest()

    @property
    def has_backlog(self) -> bool:
        return self._oldest[1] < math.inf

    def stored_to(self, now: float, *, backlog: bool = True) -> float:
        """Everything that arrived before this has left the spool."""
        return float(min(now, *self._oldest[: 1 + backlog]))

    def heard_to(self, now: float) -> float:
        """Up to when silence can be judged. A backlog shows its radios alive, but must not hold back others' alarms."""
        return max(self.stored_to(now), self.stored_to(now, backlog=False) - WAIT_FOR_BACKLOG_S)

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
