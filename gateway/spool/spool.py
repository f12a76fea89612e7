"""One spool file, a durable queue between the links and the database.

A sender that has been answered forgets its data, so `append` returns only once the packets are synced to disk. The
drain calls `peek`, stores the batch, and only then calls `remove`. A crash in between repeats the batch, and ingest
ignores the repeats. SQLite's page limit enforces the size cap: a full spool refuses new packets and drops no old one.

There are two lanes. The table `waiting` holds live traffic, a row for each burst. The table `backlog` holds devices'
late records, a row for each packet. A batch takes the live bursts first and then a limited share of the backlog, radio
by radio in turn, so live traffic passes a backlog of any size. A third table, `set_aside`, keeps the packets on which
ingest failed, and they are retried at the next start.

A row's key is its time of arrival in microseconds, made unique. If the site's time moves while rows are waiting, new
keys continue in the time from before the move, and `Batch.dated` applies the move on the way out. See `key_time`.

Damage never stops the spool. `log_mending` repairs the write-ahead log before the file is opened, `rows` salvages a row
that fails its checksum, and `rebuilding` replaces a file that SQLite cannot read. Each case is noted in `mishaps`, from
which the gateway raises an alert.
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

from gateway.protocol.packet import Packet
from gateway.protocol.payload import backlog_test
from gateway.spool import log_mending, rebuilding, rows
from gateway.spool.key_time import KeyTime
from gateway.spool.mishaps import Mishaps
from gateway.spool.rows import FORMAT, TEXT_COLUMNS, Item
from tracking import clock
from tracking.domain import failures

log = logging.getLogger(__name__)

T = TypeVar("T")
_BACKLOG_SHARE = 150  # the least backlog in a batch that has live traffic, which has to wait for it
_BACKLOG_ALONE = 600  # the backlog in a batch that has no live traffic
WAIT_FOR_BACKLOG_S = 30  # the longest that a backlog delays silence alerts
_POUR_S = 10  # the longest that live traffic keeps a fast-growing backlog from being stored
_MOST_LINGERING = 50  # packets that may stay in the file after they have been stored
_AHEAD_US = 5_000_000  # how far keys may run ahead of the time
_LAST_CREDIBLE_FORMAT = 32  # a higher format number is taken for damage, and not for a newer release
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)  # the last means a spoilt schema


class Batch(NamedTuple):
    items: list[Item]  # in order of arrival
    keys: tuple[list[int], list[int]]  # the keys of the items' rows in `waiting` and in `backlog`
    moved_s: float = 0  # `clock.moved_s()` when the batch was taken
    shift_us: int = 0  # how far the site's time has moved since the items were spooled
    inherited_to: int = 0  # items up to this key are from an earlier run
    earlier_shifts_us: Sequence[tuple[int, int]] = ()  # for those, in place of `shift_us`: a run's last key, its shift

    def dated(self, now: float) -> list[Item]:
        """Returns the items with their arrivals in the site's time. An arrival in the future becomes `now`."""
        latest = int(now * 1e6)
        has_shift = self.shift_us or any(shift_us for _, shift_us in self.earlier_shifts_us)
        if not (has_shift or (self.items and self.items[-1][0] > latest + _AHEAD_US)):
            return self.items
        shifted = ((item[0] + self._shift_us_of(item[0]), item) for item in self.items)
        return [(at if at <= latest + _AHEAD_US else latest, *item[1:]) for at, item in shifted]

    def _shift_us_of(self, key: int) -> int:
        return next((shift_us for last_key, shift_us in self.earlier_shifts_us if key <= last_key), self.shift_us)


class SpoolError(Exception):
    """The spool cannot be opened."""


class SpoolFull(Exception):
    """The spool has reached its cap, or the disk will take no more."""


class _Inconsistent(sqlite3.DatabaseError):
    """The spool's own checks have found damage, which is handled as if SQLite had found it."""

    sqlite_errorcode = sqlite3.SQLITE_CORRUPT


def _is_damage(error: Exception, path: Path) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) or 0
    if code == sqlite3.SQLITE_READONLY:  # a spoilt header makes a writable file look read-only
        return os.access(path, os.W_OK)
    return code & 0xFF in _DAMAGE or code == sqlite3.SQLITE_IOERR_READ or isinstance(error, UnicodeDecodeError)


class Spool:
    """One process holds a spool at a time, and any of its threads may use the spool."""

    def __init__(self, path: Path, max_bytes: int, lock: FileLock) -> None:
        self.path = path
        self.max_bytes = max_bytes
        self.appended = threading.Event()
        self.refused_at: float | None = None  # when `append` last failed
        self.mishaps = Mishaps(path.with_suffix(".mishaps"))
        self._file_lock = lock
        self._lock = threading.Lock()
        self._oldest: list[float] = []  # the first arrival in `waiting` and in `backlog`; infinite for an empty table
        self._mended: set[int] = set()  # the keys of the damaged rows that have been noted
        with suppress(OSError):  # if mending fails, SQLite reads as much of the log as it can
            if (is_whole := log_mending.mend(path)) is not None:
                log.error("the log of the spool %s was damaged, and has been mended", path)
                self.mishaps.note_damage(is_whole)
        try:
            self._retry_after_rebuild(self._open)
        except (sqlite3.Error, OSError) as error:
            raise SpoolError(f"cannot open the spool {path}: {failures.explain(error)}") from None
        self._inherited_to = self._last
        self._key_time = KeyTime(path.with_suffix(".time"), self._inherited_to)

    def _retry_after_rebuild(self, work: Callable[[], T]) -> T:
        """Runs `work`. If that finds the file damaged, rebuilds the file and runs `work` once more."""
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
        """Opens and checks the file, upgrades its format, and counts its packets."""
        self._db = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
        self._db.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA journal_size_limit=8388608")
        self._db.execute("PRAGMA secure_delete=FAST")  # or Debian's SQLite zeroes each page that it frees
        found = self._value("PRAGMA user_version")
        may_be_flipped = (found ^ FORMAT).bit_count() == 1 and rows.has_our_tables(self._db)
        if FORMAT < found <= _LAST_CREDIBLE_FORMAT and not may_be_flipped:
            raise SpoolError(f"the spool {self.path} was written by a newer release (format {found})")
        if not 0 <= found <= FORMAT or self._value(rebuilding.INTEGRITY_CHECK) != b"ok":
            raise _Inconsistent("it fails SQLite's integrity check")
        rows.bring_up_to_date(self._db, found)
        # Packets that were set aside are retried at each start, because an upgrade may have mended the fault.
        self._db.executescript(
            "BEGIN; INSERT OR IGNORE INTO backlog SELECT arrived, address, item, NULL FROM set_aside;"
            "DELETE FROM set_aside; COMMIT"
        )
        self.id: str = self._value("SELECT CAST(COALESCE(max(id), '') AS BLOB) FROM spool").decode()
        if not self.id.isalnum():
            raise _Inconsistent("it has lost its identity")
        self.set_aside_count = 0
        self._lingering: list[int] = []  # the keys of stored rows; if there are any, the lanes hold no other rows
        self._backlog_after = 0  # the address that had the last turn in the backlog
        self._newly_late = 0  # how many packets have joined the backlog since the last batch
        self._last = max(self._first_and_last_keys(), default=0)
        self._count()
        self._find_oldest()
        self._cap(self.max_bytes)

    def _first_and_last_keys(self) -> Iterator[int]:
        """Yields the lowest and the highest key of each lane, after checking each against its row's contents.

        No checksum covers a key. A damaged key is either out of order, which SQLite's integrity check finds, or at one
        end of its table.
        """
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
        """Limits the file's size. SQLite enforces the limit, and reuses the pages of deleted rows."""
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
        """Lifts the cap while rows move between tables. Otherwise a full spool could never get past those rows."""
        self._cap(2 * self.max_bytes + 2**24)
        try:
            yield
        finally:
            self._cap(self.max_bytes)

    def append(self, link: int, packets: Sequence[Packet], may_wait: Callable[[bytes], bool] | None = None) -> None:
        """Returns once the packets are on disk, or raises SpoolFull.

        `may_wait` picks the payloads that go to the backlog. By default those are a MORSE recorder's old records.
        """
        with self._lock:
            site_time, moved_s = clock.read()
            # Lingering rows keep their time, so that a crash repeats them as they were. They go with this insert.
            if not (self.depth or self._lingering):
                self._inherited_to = 0
                self._key_time.catch_up(moved_s)
            now = round((site_time - self._key_time.shift_s(moved_s)) * 1e6)
            # Keys rise strictly, unless the time has gone back by more than a moment: a true arrival matters more than
            # the order.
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
                raise SpoolFull(failures.explain(error)) from None
            self._last = first + len(packets) - 1
            self.depth += len(packets)
            self._newly_late += len(late)
            lanes = zip(self._oldest, (live, late), strict=True)  # cheaper than the query in `_find_oldest`
            self._oldest = [min(oldest, items[0][0] / 1e6) if items else oldest for oldest, items in lanes]
        self.appended.set()

    def _insert(self, live: list[Item], late: list[Item]) -> None:
        with self._transaction():
            self._delete_keys("waiting", self._lingering)
            if live:
                rows.add_burst(self._db, live)
            if late:
                rows.add_to_backlog(self._db, late)
        self._lingering = []

    def _find_oldest(self) -> None:
        query = "SELECT (SELECT min(arrived) FROM waiting), (SELECT min(arrived) FROM backlog)"
        self._oldest = [math.inf if at is None else at / 1e6 for at in self._db.execute(query).fetchone()]

    def peek(self, enough: int, *, in_order: bool = False) -> Batch:
        """Returns the oldest live bursts, until there are `enough` packets, and a share of the backlog.

        With `in_order` the backlog gets only the room that live traffic leaves. That is for a trackers' spool, whose
        backlog is what arrived after the live lane had fallen behind.
        """
        with self._lock:
            return self._retry_after_rebuild(lambda: self._peek(enough, in_order))

    def _peek(self, enough: int, in_order: bool) -> Batch:
        self._delete_lingering()
        now, moved_s = clock.read()
        live = list[Item]()
        bursts = []
        query = "SELECT arrived, CAST(items AS BLOB), checksum FROM waiting ORDER BY arrived"
        with closing(self._db.execute(query)) as found:
            while len(live) < enough and (row := found.fetchone()):
                bursts.append(row[0])
                live += self._items_of(*row)
        share = _BACKLOG_SHARE + len(live) // 4 if live else _BACKLOG_ALONE
        # Spooling a fast-growing backlog while also storing it would leave too little time for live traffic.
        shift_s = self._key_time.shift_s(moved_s)
        pouring = live and self._newly_late > share and abs(now - shift_s - self._oldest[1]) < _POUR_S
        self._newly_late = 0
        if in_order:
            share = enough - len(live)
            pouring = len(live) >= enough
        late, singles = self._share_of_backlog(share) if self.has_backlog and not pouring else ([], [])
        items = sorted(live + late) if late else live
        earlier_shifts_us = self._key_time.earlier_shifts_us()
        return Batch(items, (bursts, singles), moved_s, round(shift_s * 1e6), self._inherited_to, earlier_shifts_us)

    def _items_of(self, key: int, text: bytes | None, checksum: int | None) -> list[Item]:
        """Returns a row's items. Of a damaged row, returns what can be salvaged, and keeps a copy as evidence."""
        if (items := rows.read(text or b"", checksum)) is not None:
            return items
        items, is_whole = rows.mend(text or b"", checksum)
        if key not in self._mended:  # note it once, though the row is read again while the database is down
            self._mended.add(key)
            log.error("a row of the spool %s is damaged; %d datagrams have been saved from it", self.path, len(items))
            self.mishaps.note_damage(is_whole)
            with suppress(OSError):
                rebuilding.place_for_damage(self.path, ".json").write_bytes(text or b"")
        return items

    def _share_of_backlog(self, most: int) -> tuple[list[Item], list[int]]:
        """Returns up to `most` items of the backlog, and their keys.

        The radios take turns, and each one's items come together, because ingest replays the rules over history once
        for each radio in a batch.
        """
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
        """Keeps a copy of each item that could not be stored, with its error, to be retried at the next start."""

        def insert() -> None:
            with self._beyond_the_cap(), self._transaction():
                copies = [(item[0], item[2], rows.encode(item).decode(), error[:200]) for item, error in failed]
                self._db.executemany("INSERT OR REPLACE INTO set_aside VALUES (?, ?, ?, ?)", copies)
            self.set_aside_count = self._value("SELECT count(*) FROM set_aside")

        with self._lock:
            self._retry_after_rebuild(insert)

    def remove(self, batch: Batch, postponed: Sequence[Item] = (), *, lazily: bool = False) -> None:
        """Deletes a stored batch from the spool. Its `postponed` items stay, in the backlog.

        With `lazily`, a small batch that empties the spool lingers in the file until the next `append`, whose commit
        writes the same page anyway. The caller must soon `peek` again, which deletes it if nothing has come. A crash
        meanwhile repeats the batch, just as a crash before this call does.
        """
        with self._lock:
            if lazily and not postponed and self._may_linger(batch):
                self._lingering = batch.keys[0]
                self.depth = 0
                self._oldest = [math.inf, math.inf]
                return
            deleted = self._retry_after_rebuild(lambda: self._delete(batch, postponed))
            self.depth += len(postponed) - len(batch.items)
            self._find_oldest()
            is_empty = min(self._oldest) == math.inf
            is_miscounted = deleted != sum(map(len, batch.keys)) or self.depth < 0 or is_empty != (not self.depth)
            if self._mended or is_miscounted:
                self._mended.clear()
                self._retry_after_rebuild(self._reopen)  # which checks the file, and counts its packets again

    def _may_linger(self, batch: Batch) -> bool:
        """Rows that are damaged, inherited or in an old time never linger, so that the spool soon gets past those."""
        is_troubled = self._mended or self.set_aside_count or batch.inherited_to or batch.shift_us
        return not (is_troubled or self.has_backlog) and self.depth == len(batch.items) <= _MOST_LINGERING

    def _delete_lingering(self) -> None:
        if self._lingering:
            with self._transaction(synchronous="NORMAL"):
                self._delete_keys("waiting", self._lingering)
            self._lingering = []

    def _delete_keys(self, table: str, keys: list[int]) -> int:
        listed = "arrived IN (SELECT value FROM json_each(?))"
        return self._db.execute(f"DELETE FROM {table} WHERE {listed}", [str(keys)]).rowcount if keys else 0

    def _reopen(self) -> None:
        self._db.close()
        self._open()

    def _delete(self, batch: Batch, postponed: Sequence[Item]) -> int:
        """Deletes the batch's rows without syncing. If a power cut brings them back, ingest ignores the repeats."""
        deleted = 0
        with self._beyond_the_cap() if postponed else nullcontext(), self._transaction(synchronous="NORMAL"):
            for table, keys in zip(TEXT_COLUMNS, batch.keys, strict=True):
                deleted += self._delete_keys(table, keys)
            if postponed:
                rows.add_to_backlog(self._db, postponed, may_repeat=True)
        return deleted

    @property
    def inherited_until(self) -> float:
        """Returns the last arrival among the packets that an earlier run left, or 0 if it left none."""
        return self._inherited_to / 1e6

    @property
    def has_backlog(self) -> bool:
        return self._oldest[1] < math.inf

    def stored_to(self, now: float, *, backlog: bool = True) -> float:
        """Returns the time before which every arrival has left the spool.

        With `backlog=False`, only live ones count.
        """
        return float(min(now, min(self._oldest[: 1 + backlog]) + self._key_time.shift_s(clock.moved_s())))

    def heard_to(self, now: float) -> float:
        """Returns the time up to which vehicles' silence can be judged.

        A waiting backlog may show that its radios are alive, so it holds this time back. It does so by
        `WAIT_FOR_BACKLOG_S` at most, so as not to delay other vehicles' alerts.
        """
        return max(self.stored_to(now), self.stored_to(now, backlog=False) - WAIT_FOR_BACKLOG_S)

    def close(self) -> None:
        with self._lock:
            with suppress(sqlite3.Error):  # then the next start repeats them
                self._delete_lingering()
            self._db.close()
        self._file_lock.release()
