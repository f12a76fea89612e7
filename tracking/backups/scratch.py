"""Temporary folders that do not outlast a killed process for long."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

_PREFIX = ".morsefleet-scratch-"
_LOCK = "in-use"


@contextmanager
def folder_in(parent: Path) -> Iterator[Path]:
    """Its process holds a lock in it, by which a later one can tell whether it has been abandoned."""
    sweep(parent)
    with tempfile.TemporaryDirectory(prefix=_PREFIX, dir=parent) as folder, FileLock(Path(folder, _LOCK)):
        yield Path(folder)


def sweep(parent: Path) -> None:
    """Deletes the abandoned ones."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(Timeout, OSError):
            if any(folder.iterdir()):  # an empty one may be about to get its lock
                with FileLock(folder / _LOCK, blocking=False):
                    shutil.rmtree(folder)
