"""Remembers which time a spool's keys are in, since the site time may move while rows are waiting.

That time is named by the `clock.moved_s()` that it had. A small file keeps it, so that a batch which a crash repeats is
dated as it was the first time, and its reports are recognised as repeats.
"""

import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from tracking import clock


class KeyTime:
    def __init__(self, path: Path) -> None:
        self._path = path

    @cached_property
    def _stored_s(self) -> float | None:
        with suppress(OSError, ValueError):
            return float(self._path.read_text())
        return None

    @cached_property
    def _moved_s(self) -> float:
        """Is read on first use, since a spool is opened before the process has the site time."""
        at_start_s = clock.moved_at_start_s()
        # A site whose time has never moved may be one that was restored, and the file is then from the old site.
        return at_start_s and (self._stored_s or 0)

    def shift_s(self, moved_s: float) -> float:
        """Returns what must be added to a key to give the time that has this `clock.moved_s()`."""
        return moved_s - self._moved_s

    def catch_up(self, moved_s: float) -> None:
        """Makes the current time the keys' time. Call it only while the spool is empty."""
        if moved_s != self._moved_s or moved_s != (self._stored_s or 0):
            with suppress(OSError):  # on a full disk the keys go on in the old time, which is just as good
                self._write(moved_s)
                self._moved_s = self._stored_s = moved_s

    def _write(self, moved_s: float) -> None:
        new = self._path.with_suffix(".new")
        with new.open("w") as file:
            file.write(repr(moved_s))
            file.flush()
            os.fsync(file.fileno())
        new.replace(self._path)
