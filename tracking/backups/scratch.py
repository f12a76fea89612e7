"""Makes temporary folders that are cleaned up later even if their process is killed."""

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
    """Yields a temporary folder. A lock held inside the folder tells other processes that it is still in use."""
    sweep(parent)
    with tempfile.TemporaryDirectory(prefix=_PREFIX, dir=parent) as folder, FileLock(Path(folder, _LOCK)):
        yield Path(folder)


def sweep(parent: Path) -> None:
    """Deletes the temporary folders whose process has died."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(Timeout, OSError):
            if any(folder.iterdir()):  # An empty folder may be new, and about to get its lock.
                with FileLock(folder / _LOCK, blocking=False):
                    shutil.rmtree(folder)
