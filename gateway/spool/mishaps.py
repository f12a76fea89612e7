"""What has gone wrong with a spool, and is still to be told as an alert.

It is kept in a small file that is written in place, so that it needs no room on a full disk and outlasts a restart.
"""

import os
import threading
from contextlib import suppress
from pathlib import Path

import msgspec

_FILE_BYTES = 256


class Untold(msgspec.Struct, frozen=True):
    refused_at: float | None = None  # when it first could not take datagrams
    damages: int = 0
    is_whole: bool = True  # none of those damages has cost anything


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
        with suppress(OSError):  # it is still told, unless the gateway stops first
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
        """Whatever has been noted since stays."""
        with self._lock:
            damages = self.untold.damages - told.damages
            refused_at = None if told.refused_at is not None else self.untold.refused_at
            self._store(Untold(refused_at, damages, self.untold.is_whole or not damages))
