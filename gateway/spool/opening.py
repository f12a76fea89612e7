"""Finds the spools in a folder. Each has a lock file, so that several gateways can share the folder."""

import itertools
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from gateway.spool.spool import Spool


def _take(path: Path, max_bytes: int) -> Spool | None:
    """Opens the spool, or returns None if another gateway holds its lock."""
    lock = FileLock(path.with_suffix(".lock"), thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        return None
    return Spool(path, max_bytes, lock)


def open_own(folder: Path, max_bytes: int) -> Spool:
    """Opens the first spool in the folder that no other gateway holds."""
    folder.mkdir(exist_ok=True)
    return next(filter(None, (_take(folder / f"{number}.sqlite3", max_bytes) for number in itertools.count(1))))


def open_orphans(folder: Path, max_bytes: int) -> Iterator[Spool]:
    """Opens the spools that nobody holds, because their gateway has died or was removed."""
    return filter(None, (_take(path, max_bytes) for path in sorted(folder.glob("*.sqlite3"))))
