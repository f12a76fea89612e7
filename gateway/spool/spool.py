"""One spool file.

Live traffic waits as it came, a row for each burst. Backlogs wait in a table of their own, a row for each packet, so
that however large one is, live traffic passes it.

Damage never stops it. A row that fails its checksum gives up what it still holds, and a file that SQLite cannot read
is rebuilt. Either is noted in `mishaps`.

A row's key is its time of arrival. If the site's time moves while rows are waiting, the spool goes on by the time from
before the move, and `Batch.dated` applies the move on the way out.
"""

import logging
import math
import os
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec
from filelock import FileLock

from gateway.errors import in_words
from gateway.protocol.packet import Packet
from gateway.protocol.payload import backlog_test
from gateway.spool import log_mending, rebuilding, rows
from gateway.spool.mishaps import Mishaps
from gateway.spool.rows import FORMAT, TEXT_COLUMNS, Item
from tracking import clock

log = logging.getLogger(__name__)

T = TypeVar("T")
_BACKLOG_SHARE = 150
_BACKLOG_ALONE = 600  # the least in a batch beside live traffic, which waits for it; and with none
WAIT_FOR_BACKLOG_S = 30
_POUR_S = 10  # beside live traffic, a backlog that pours in is only spooled for this long at most
_AHEAD_US = 5_000_000  # by which keys may run ahead of the time
_LAST_CREDIBLE_FORMAT = 32  # a higher number is damage
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)  # the last is for a spoilt schema


class Batch(NamedTuple):
    items: list[Item]  # in order of arrival
    keys: tuple[list[int], list[int]]  # of their rows, in each table
    moved_s: float = 0  # the clock's, when it was taken
    shift_us: int = 0  # by which the site's time has moved since its items were spooled
    inherited_to: int = 0  # items up to this key are from an earlier run, whose time is not this one's

    def dated(self, now: float) -> list[Item]:
        """The items with their arrival in the site's time. None has arrived in the future."""
        latest = int(now * 1e6)
        if not (self.shift_us or (self.items and self.items[-1][0] > latest + _AHEAD_US)):
            return self.items
        shifted = ((item[0] + self.shift_us * (item[0] > self.inherited_to), item) for item in self.items)
        return [(at if at <= latest + _AHEAD_US else latest, *item[1:]) for at, item in shifted]


class SpoolError(Exception):
    """The spool cannot be opened."""


class SpoolFull(Exception):
    """The cap is reached, or the disk will take no more."""


class _Inconsistent(sqlite3.DatabaseError):
    sqlite_errorcode = sqlite3.SQLITE_CORRUPT


def _is_damage(error: Exception, path: Path) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) or 0
    if code == sqlite3.SQLITE_READONLY:  # a spoilt header can say so too
        return os.access(path, os.W_OK)
    return code & 0xFF in _DAMAGE or code == sqlite3.SQLITE_IOERR_READ or isinstance(error, UnicodeDecodeError)


class Spool:
    """One process holds a spool at a time; any of its threads may use it."""

    def __init__(self, path: Path, max_bytes: int, lock: FileLock) -> None:
        self.path = path
        self.max_bytes = max_bytes
        self.appended = threading.Event()
        self.refused_at: float | None = None
        self.mishaps = Mishaps(path.with_suffix(".mishaps"))
        self._file_lock = lock
        self._lock = threading.Lock()
        self._oldest: list[float] = []  # the first arrival in each table
        self._moved_s: float | None = None  # the clock's, as the keys have it; None until it is first needed
        self._mended: set[int] = set()  # the keys of the damaged rows that have been noted
        with suppress(OSError):  # then SQLite takes what it can
            if (is_whole := log_mending.mend(path)) is not None:
                log.error("the log of the spool %s was damaged, and has been mended", path)
                self.mishaps.note_damage(is_whole)
        try:
            self._retry_after_rebuild(self._open)
        except (sqlite3.Error, OSError) as error:
            raise SpoolError(f"cannot open the spool {path}: {in_words(error)}") from None
        self._inherited_to = self._last

    def _retry_after_rebuild(self, work: Callable[[], T]) -> T:
        try:
            return work()
        except (sqlite3.Error, UnicodeDecodeError) as error:
            if not _is_damage(error, self.path):
                raise
            log.error("the spool %s is damaged, and is being rebuilt: %s", self.path, error)
        self._db.close()
        try:
            self.mishaps.note_damage(rebuilding.rebuild(self.path))
        finally:
            if work != self._open:
                self._open()
        return work()

    def _open(self) -> None:
        self._db = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
        self._db.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA journal_size_limit=8388608")
        self._db.execute("PRAGMA secure_delete=FAST")  # or Debian's SQLite writes each page again, as zeros, to free it
        found = self._value("PRAGMA user_version")
        may_be_flipped = (found ^ FORMAT).bit_count() == 1 and rows.has_our_tables(self._db)
        if FORMAT < found <= _LAST_CREDIBLE_FORMAT and not may_be_flipped:
            raise SpoolError(f"the spool {self.path} was written by a newer release (format {found})")
        if not 0 <= found <= FORMAT or self._value(rebuilding.INTEGRITY_CHECK) != b"ok":
            raise _Inconsistent("it fails SQLite's integrity check")
        rows.bring_up_to_date(self._db, found)
        # What was set aside gets another try at each start, since an upgrade may be what it was waiting for.
        self._db.executescript(
            "BEGIN; INSERT OR IGNORE INTO backlog SELECT arrived, address, item, NULL FROM set_aside;"
            "DELETE FROM set_aside; COMMIT"
        )
        self.id: str = self._value("SELECT CAST(COALESCE(max(id), '') AS BLOB) FROM spool").decode()
        if not self.id.isalnum():
            raise _Inconsistent("it has lost its identity")
        self.set_aside_count = 0
        self._backlog_after = 0  # the address that had the last turn in the backlog
        self._newly_late = 0  # how many packets have joined the backlog since the last batch
        self._last = max(self._first_and_last_keys(), default=0)
        self._count()
        self._find_oldest()
        self._cap(self.max_bytes)

    def _first_and_last_keys(self) -> Iterator[int]:
        """No checksum covers a key. A damaged one is out of order, which SQLite notices, or else at either end."""
        for table, column in TEXT_COLUMNS.items():
            for order in ("ASC", "DESC"):
                query = f"SELECT arrived, CAST({column} AS BLOB), checksum FROM {table} ORDER BY 1 {order} LIMIT 1"
                for key, text, checksum in self._db.execute(query).fetchall():
                    if checksum is not None and (items := rows.read(text or b"", checksum)) and items[0][0] != key:
                        raise _Inconsistent("a row has the wrong key")
                    yield key

    def _count(self) -> None:
        self.depth = int(self._value("SELECT total(max(count, 1)) + (SELECT count(*) FROM backlog) FROM waiting"))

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

    @contextmanager
    def _beyond_the_cap(self) -> Iterator[None]:
        """For moving rows from one table to another, without which a full spool could never get past them."""
        self._cap(2 * self.max_bytes + 2**24)
        try:
            yield
        finally:
            self._cap(self.max_bytes)

    def _shift_s(self, moved_s: float) -> float:
        """How far the site's time has moved from that of the keys."""
        return 0 if self._moved_s is None else moved_s - self._moved_s

    def append(self, link: int, packets: Sequence[Packet], may_wait: Callable[[bytes], bool] | None = None) -> None:
        """Returns once they are on disk. `may_wait` picks the payloads for the backlog; by default, old records."""
        with self._lock:
            site_time, moved_s = clock.read()
            if not self.depth:
                self._inherited_to = 0
            if not self.depth or self._moved_s is None:
                self._moved_s = moved_s
            now = round((site_time - self._shift_s(moved_s)) * 1e6)
            # Strictly rising, unless the time has gone back by more than a moment: true time matters more.
            first = self._last + 1 if 0 <= self._last - now < _AHEAD_US else now
            live = list[Item]()
            late = list[Item]()
            is_backlog = may_wait or backlog_test(int(site_time))
            for at, (address, payload) in enumerate(packets, first):
                (late if is_backlog(payload) else live).append((at, link, address, payload))
            try:
                self._retry_after_rebuild(lambda: self._insert(live, late))
            except (sqlite3.Error, OSError) as error:
                self.refused_at = site_time
                self.mishaps.note_refusal(site_time)
                raise SpoolFull(in_words(error)) from None
            self._last = first + len(packets) - 1
            self.depth += len(packets)
            self._newly_late += len(late)
            lanes = zip(self._oldest, (live, late), strict=True)  # `_find_oldest` would be one more statement
            self._oldest = [min(oldest, items[0][0] / 1e6) if items else oldest for oldest, items in lanes]
        self.appended.set()

    def _insert(self, live: list[Item], late: list[Item]) -> None:
        with self._transaction():
            if live:
                rows.add_burst(self._db, live)
            if late:
                rows.add_to_backlog(self._db, late)

    def _find_oldest(self) -> None:
        query = "SELECT (SELECT min(arrived) FROM waiting), (SELECT min(arrived) FROM backlog)"
        self._oldest = [math.inf if at is None else at / 1e6 for at in self._db.execute(query).fetchone()]

    def peek(self, enough: int, *, in_order: bool = False) -> Batch:
        """The oldest live bursts, until there are enough packets, and a share of the backlog.

        `in_order` is for a backlog that came after the live traffic, and so gets only the room that is left.
        """
        with self._lock:
            return self._retry_after_rebuild(lambda: self._peek(enough, in_order))

    def _peek(self, enough: int, in_order: bool) -> Batch:
        now, moved_s = clock.read()
        live = list[Item]()
        bursts = []
        query = "SELECT arrived, CAST(items AS BLOB), checksum FROM waiting ORDER BY arrived"
        with closing(self._db.execute(query)) as found:
            while len(live) < enough and (row := found.fetchone()):
                bursts.append(row[0])
                live += self._items_of(*row)
        share = _BACKLOG_SHARE + len(live) // 4 if live else _BACKLOG_ALONE
        # Taking a backlog in and storing it, both at once, would leave live traffic too little time.
        pouring = live and self._newly_late > share and abs(now - self._shift_s(moved_s) - self._oldest[1]) < _POUR_S
        self._newly_late = 0
        if in_order:
            share = enough - len(live)
            pouring = len(live) >= enough
        late, singles = self._share_of_backlog(share) if self.has_backlog and not pouring else ([], [])
        items = sorted(live + late) if late else live
        return Batch(items, (bursts, singles), moved_s, round(self._shift_s(moved_s) * 1e6), self._inherited_to)

    def _items_of(self, key: int, text: bytes | None, checksum: int | None) -> list[Item]:
        if (items := rows.read(text or b"", checksum)) is not None:
            return items
        items, is_whole = rows.mend(text or b"", checksum)
        if key not in self._mended:  # it is read again for as long as the database is down
            self._mended.add(key)
            log.error("a row of the spool %s is damaged; %d datagrams have been saved from it", self.path, len(items))
            self.mishaps.note_damage(is_whole)
            with suppress(OSError):
                rebuilding.place_for_damage(self.path, ".json").write_bytes(text or b"")
        return items

    def _share_of_backlog(self, most: int) -> tuple[list[Item], list[int]]:
        """A radio at a time and in turn, since its rules are replayed over history for each radio. Also their keys."""
        found: list[tuple[int, int, str, int | None]] = []
        for side in (">", "<="):
            source = f"SELECT * FROM backlog WHERE address {side} ? ORDER BY address, arrived LIMIT ?"
            joined = f"SELECT json_group_array(json_array(arrived, address, hex(item), checksum)) FROM ({source})"
            found += msgspec.json.decode(self._value(joined, self._backlog_after, most - len(found)))
        if not found:
            raise _Inconsistent("its backlog is missing from the index")
        self._backlog_after = found[-1][1]
        items = [
            item for key, _, text, checksum in found for item in self._items_of(key, bytes.fromhex(text), checksum)
        ]
        return items, [row[0] for row in found]

    def set_aside(self, failed: Sequence[tuple[Item, str]]) -> None:
        """Keeps a copy of each, with its error."""

        def insert() -> None:
            with self._beyond_the_cap(), self._transaction():
                copies = [(item[0], item[2], rows.encode(item).decode(), error[:200]) for item, error in failed]
                self._db.executemany("INSERT OR REPLACE INTO set_aside VALUES (?, ?, ?, ?)", copies)
            self.set_aside_count = self._value("SELECT count(*) FROM set_aside")

        with self._lock:
            self._retry_after_rebuild(insert)

    def remove(self, batch: Batch, postponed: Sequence[Item] = ()) -> None:
        """Those of its items that are `postponed` stay, in the backlog."""
        with self._lock:
            deleted = self._retry_after_rebuild(lambda: self._delete(batch, postponed))
            self.depth += len(postponed) - len(batch.items)
            self._find_oldest()
            is_empty = min(self._oldest) == math.inf
            is_miscounted = deleted != sum(map(len, batch.keys)) or self.depth < 0 or is_empty != (not self.depth)
            if self._mended or is_miscounted:
                self._mended.clear()
                self._retry_after_rebuild(self._reopen)  # it is checked, and counted afresh

    def _reopen(self) -> None:
        self._db.close()
        self._open()

    def _delete(self, batch: Batch, postponed: Sequence[Item]) -> int:
        """It does not wait for the disk: if a power cut undoes this, ingest knows the repeats."""
        deleted = 0
        with self._beyond_the_cap() if postponed else nullcontext(), self._transaction(synchronous="NORMAL"):
            for table, keys in zip(TEXT_COLUMNS, batch.keys, strict=True):
                if keys:
                    listed = "arrived IN (SELECT value FROM json_each(?))"
                    deleted += self._db.execute(f"DELETE FROM {table} WHERE {listed}", [str(keys)]).rowcount
            if postponed:
                rows.add_to_backlog(self._db, postponed, may_repeat=True)
        return deleted

    @property
    def inherited_until(self) -> float:
        """When the last of what an earlier run left in it arrived; 0 if that left nothing."""
        return self._inherited_to / 1e6

    @property
    def has_backlog(self) -> bool:
        return self._oldest[1] < math.inf

    def stored_to(self, now: float, *, backlog: bool = True) -> float:
        """Everything that arrived before this has left the spool."""
        return float(min(now, min(self._oldest[: 1 + backlog]) + self._shift_s(clock.moved_s())))

    def heard_to(self, now: float) -> float:
        """Up to when silence can be judged. A backlog shows its radios alive, but must not hold back others' alarms."""
        return max(self.stored_to(now), self.stored_to(now, backlog=False) - WAIT_FOR_BACKLOG_S)

    def close(self) -> None:
        with self._lock:
            self._db.close()
        self._file_lock.release()
