"""Remembers that a spool was full or damaged, until the gateway has raised the alert.

The notes are in a small file that is overwritten in place, so they need no new room on a full disk and outlast a
restart.
"""

import os
import threading
from contextlib import suppress
from pathlib import Path

import msgspec

_FILE_BYTES = 256


class Untold(msgspec.Struct, frozen=True):
    """The mishaps for which no alert has been raised yet."""

    refused_at: float | None = None  # when the spool first refused datagrams
    damages: int = 0
    is_whole: bool = True  # False if any of the damage has lost data


class Mishaps:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()
        try:
            self.untold = msgspec.json.decode(path.read_bytes(), type=Untold)
        except (OSError, msgspec.DecodeError, UnicodeDecodeError):
            self._store(Untold())

    def _store(self, untold: Untold) -> None:
        self.untold = untold
        with suppress(OSError):  # the copy in memory still raises the alert, unless the gateway stops first
            file = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o600)
            try:
                os.write(file, msgspec.json.encode(untold).ljust(_FILE_BYTES))
                os.fsync(file)
            finally:
                os.close(file)

    def note_refusal(self, at: float) -> None:
        with self._lock:
            if self.untold.refused_at is None:
                self._store(msgspec.structs.replace(self.untold, refused_at=at))

    def note_damage(self, is_whole: bool) -> None:
        with self._lock:
            self._store(Untold(self.untold.refused_at, self.untold.damages + 1, self.untold.is_whole and is_whole))

    def forget(self, told: Untold) -> None:
        """Clears the mishaps whose alerts have been raised, and keeps any that were noted since."""
        with self._lock:
            damages = self.untold.damages - told.damages
            refused_at = None if told.refused_at is not None else self.untold.refused_at
            self._store(Untold(refused_at, damages, self.untold.is_whole or not damages))
