"""A file that reserves some disk space, and is shrunk when the disk fills, so that there is room to raise the alert."""

import logging
import os
import shutil
from contextlib import suppress
from pathlib import Path

log = logging.getLogger(__name__)

SIZE_BYTES = 32 * 2**20
_PARTS = 8  # the file shrinks a part at a time, in case another program is filling the disk
_FULL_BELOW_BYTES = 512 * 2**10


class Reserve:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "reserve"
        self.is_needed = False  # True from when the disk is found full until it has room again

    def look(self) -> None:
        """Shrinks the file if the disk is full, and restores it once there is room. Call this every second."""
        with suppress(OSError):
            free = shutil.disk_usage(self._path.parent).free
            held = self._path.stat().st_size if self._path.exists() else 0
            if free < _FULL_BELOW_BYTES:
                self._release_part(held)
            elif held < SIZE_BYTES and (free > 2 * SIZE_BYTES or not (held or self.is_needed)):
                self._take(min(SIZE_BYTES, free // 4 + held))
                self.is_needed = False

    def _release_part(self, held: int) -> None:
        if not self.is_needed:
            log.error("the disk of %s is full", self._path.parent)
        self.is_needed = True
        os.truncate(self._path, max(0, held - SIZE_BYTES // _PARTS))

    def _take(self, size: int) -> None:
        with self._path.open("ab") as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                file.write(os.urandom(size - file.tell()))  # random bytes, which no file system can compress
