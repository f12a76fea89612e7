"""Builds a new spool from a file that SQLite cannot read. The old file is kept in the folder `damaged`."""

import re
import shutil
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from gateway.spool import rows
from gateway.spool.rows import Item

PAGE_BYTES = 4096
_PAGES_AT_ONCE = 256
_NEXT_PAGE_BYTES = 4  # the pointer at the start of each overflow page of a long row
_SIZE_AND_FREE_PAGES = slice(28, 40)  # header fields; with zeros in them, SQLite goes by the file's size
_SUFFIXES = ("", "-wal", "-shm")
_MOST_KEPT = 20  # files in `damaged`
INTEGRITY_CHECK = "SELECT CAST(integrity_check AS BLOB) FROM pragma_integrity_check(1)"


def place_for_damage(spool: Path, suffix: str) -> Path:
    """Returns a new path in `damaged`, after deleting the oldest files, so that a failing disk does not fill up."""
    folder = spool.parent / "damaged"
    folder.mkdir(exist_ok=True)
    for old in sorted(folder.iterdir(), key=lambda file: file.stat().st_mtime)[:-_MOST_KEPT]:
        old.unlink()
    return folder / f"{spool.stem}-{uuid.uuid4().hex[:8]}{suffix}"


def rebuild(path: Path) -> bool:
    """Replaces the spool with a sound one, and returns whether everything in it could be read.

    The replacement is the last step, so a rebuild that is killed can be done again from the old file.
    """
    new = path.with_suffix(".new")
    readable = path.with_suffix(".readable")
    for leftover in (new, readable):
        _delete(leftover)
    with closing(sqlite3.connect(new, isolation_level=None)) as database:
        rows.bring_up_to_date(database, 0)
        is_whole = _copy_with_first_page(path, readable, new.read_bytes()[:PAGE_BYTES])
        database.execute("BEGIN")
        is_whole &= _copy_rows(readable, database)
        for suffix in () if is_whole else _SUFFIXES[:2]:
            for items in _search(Path(f"{path}{suffix}")):
                rows.add_to_backlog(database, items, may_repeat=True)
        database.execute("COMMIT")
    _delete(readable)
    kept = place_for_damage(path, ".sqlite3")
    with suppress(OSError):  # not every file system has hard links
        kept.hardlink_to(path)
    with suppress(FileNotFoundError):
        Path(f"{path}-wal").rename(f"{kept}-wal")
    Path(f"{path}-shm").unlink(missing_ok=True)
    new.replace(path)
    return is_whole


def _delete(database: Path) -> None:
    for suffix in (*_SUFFIXES, "-journal"):
        Path(f"{database}{suffix}").unlink(missing_ok=True)


def _pages(path: Path) -> Iterator[bytes | None]:
    """Yields the file's pages, with None for a page that the disk cannot read."""
    with suppress(FileNotFoundError), path.open("rb", buffering=0) as file:
        for start in range(0, path.stat().st_size, PAGE_BYTES):
            try:
                file.seek(start)
                yield file.read(PAGE_BYTES)
            except OSError:
                yield None


def _copy_with_first_page(path: Path, copy: Path, first_page: bytes) -> bool:
    """Copies the file with a sound first page in place of its own, and returns whether all other pages were read.

    The first page holds only the header and the schema, and the tables begin on the same pages in every spool.
    """
    header = bytearray(first_page)
    is_whole = True
    header[_SIZE_AND_FREE_PAGES] = bytes(12)
    with copy.open("wb") as file:
        for number, page in enumerate(_pages(path)):
            is_whole &= page is not None or number == 0
            file.write(header if number == 0 else page or bytes(PAGE_BYTES))
    with suppress(OSError):
        shutil.copyfile(f"{path}-wal", f"{copy}-wal")
    return is_whole


def _copy_rows(source: Path, database: sqlite3.Connection) -> bool:
    """Copies every readable row, and returns whether none was lost.

    All go to the backlog, so that live traffic passes them.
    """
    is_whole = True
    queries = [f"SELECT CAST({column} AS BLOB), checksum FROM {table}" for table, column in rows.TEXT_COLUMNS.items()]
    with closing(sqlite3.connect(source)) as old:
        for query in (*queries, "SELECT CAST(item AS BLOB), NULL FROM set_aside"):
            try:
                for text, checksum in old.execute(query):
                    if (items := rows.read(text or b"", checksum)) is None:
                        items, is_row_whole = rows.mend(text or b"", checksum)
                        is_whole &= is_row_whole
                    rows.add_to_backlog(database, items, may_repeat=True)
            except sqlite3.DatabaseError:
                is_whole = False
        try:  # a spoilt page can hide its rows without any error
            is_whole &= old.execute(INTEGRITY_CHECK).fetchone()[0] == b"ok"
        except sqlite3.DatabaseError:
            is_whole = False
        with suppress(sqlite3.DatabaseError):  # keep the spool's id, which is also its gateway's id
            for (identity,) in old.execute("SELECT id FROM spool LIMIT 1"):
                if re.fullmatch("[0-9a-f]{32}", str(identity)):
                    database.execute("UPDATE spool SET id = ?", [identity])
    return is_whole


def _search(path: Path) -> Iterator[list[Item]]:
    """Yields the items found in the file's raw bytes. Some were stored already, and ingest ignores those as repeats."""
    pages: list[bytes] = []
    for page in _pages(path):
        pages.append((page or b"")[_NEXT_PAGE_BYTES:])
        if len(pages) == _PAGES_AT_ONCE:
            yield rows.find_items(b"".join(pages))
            del pages[:-1]
    yield rows.find_items(b"".join(pages))
