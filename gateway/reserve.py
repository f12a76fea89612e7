"""A file that holds some of the disk back, so that when the disk is full there is still room to say so."""

import logging
import os
import shutil
from contextlib import suppress
from pathlib import Path

log = logging.getLogger(__name__)

SIZE_BYTES = 32 * 2**20
_PARTS = 8  # it is given up a part at a time, in case something else is filling the disk
_FULL_BELOW_BYTES = 512 * 2**10


class Reserve:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "reserve"
        self.is_needed = False  # the disk has been found full, and has not got much room back yet

    def look(self) -> None:
        """Gives a part up if the disk is full, and takes it all again once there is room. Call it every second."""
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
                file.write(os.urandom(size - file.tell()))  # which no file system can compress
