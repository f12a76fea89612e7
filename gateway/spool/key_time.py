"""Remembers how to turn a spool's keys into the site time, which may move while rows are waiting.

The keys stay in one time for as long as any row is waiting. That time is named by the `clock.moved_s()` that it had. A
row gets the moves that are made during the run that received it, and none of a later run, whose error is its own.

A small file keeps all that, so that a batch which a crash repeats is dated as it was the first time, and its reports
are recognised as repeats. Without the file, the keys are taken as they are.
"""

import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import msgspec

from tracking import clock


class _Stored(msgspec.Struct):
    moved_s: float  # of the time that the keys are in
    earlier_runs: list[tuple[int, float]] = []  # the last key of each, and what is added to its keys, in seconds


class KeyTime:
    def __init__(self, path: Path, inherited_to: int) -> None:
        """`inherited_to` is the last key that an earlier run has left, or 0."""
        self._path = path
        self._inherited_to = inherited_to
        self._is_saved = False

    @cached_property
    def _known(self) -> _Stored:
        """Is read on first use, since a spool is opened before the process has the site time."""
        at_start_s = clock.moved_at_start_s()
        known = _Stored(at_start_s or 0)
        if at_start_s is not None:  # otherwise the file may be from the site that this one was restored from
            with suppress(OSError, msgspec.DecodeError):
                known = msgspec.json.decode(self._path.read_bytes(), type=_Stored)
        if self._inherited_to > max((key for key, _ in known.earlier_runs), default=0):
            known.earlier_runs.append((self._inherited_to, (at_start_s or 0) - known.moved_s))
            self._save(known)
        return known

    def shift_s(self, moved_s: float) -> float:
        """Returns what must be added to a key of this run to give the time that has this `clock.moved_s()`."""
        return moved_s - self._known.moved_s

    def earlier_shifts_us(self) -> list[tuple[int, int]]:
        """Returns the last key of each earlier run, and what must be added to its keys."""
        return [(key, round(shift_s * 1e6)) for key, shift_s in self._known.earlier_runs]

    def catch_up(self, moved_s: float) -> None:
        """Makes the current time the keys' time. Call it only while the spool is empty."""
        if self._is_saved and self._known == _Stored(moved_s):
            return
        if self._save(_Stored(moved_s)):
            self._known = _Stored(moved_s)
        else:  # on a full disk the keys go on in the old time, which is just as good
            self._known.earlier_runs.clear()

    def _save(self, known: _Stored) -> bool:
        new = self._path.with_suffix(".new")
        self._is_saved = False
        with suppress(OSError):
            with new.open("wb") as file:
                file.write(msgspec.json.encode(known))
                file.flush()
                os.fsync(file.fileno())
            new.replace(self._path)
            self._is_saved = True
        return self._is_saved
