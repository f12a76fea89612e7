"""Limits the old records in a batch, so that no device's backlog delays a live press.

A stretch is one hour of one radio's past. Each stretch costs some reads of history, however few records it has. So a
batch takes only a limited number of stretches, and the other records wait in the spool's backlog table. The limit
doubles while such batches are quick, and falls back to the least when one is slow or nothing had to wait.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tracking.domain.report import SOS, Report

_STRETCH_S = 3600
_FEWEST = 8  # stretches in a batch
_MOST = 64
_QUICK_S = 0.1  # a batch that is quicker than this doubles the limit
_SLOW_S = 0.25  # a batch that is slower than this resets the limit


class Pace:
    def __init__(self) -> None:
        self._stretches = _FEWEST
        self._was_cut = False

    def too_old_for_now(self, reports: Sequence[Report]) -> set[int]:
        """Returns the indexes of the reports that must wait for a later batch. A call for help never waits."""
        taken: set[tuple[int, int]] = set()
        waiting = set()
        for index, report in enumerate(reports):
            if report.arrived - report.at > _STRETCH_S and not report.flags & SOS:
                stretch = (report.address, report.at // _STRETCH_S)
                if stretch in taken or len(taken) < self._stretches:
                    taken.add(stretch)
                else:
                    waiting.add(index)
        self._was_cut = bool(waiting)
        return waiting

    @contextmanager
    def timing(self) -> Iterator[None]:
        """Times the storing of one batch, and adjusts the limit."""
        self._was_cut = False
        began = time.monotonic()
        yield
        took_s = time.monotonic() - began
        if not self._was_cut or took_s > _SLOW_S:
            self._stretches = _FEWEST
        elif took_s < _QUICK_S:
            self._stretches = min(_MOST, 2 * self._stretches)
