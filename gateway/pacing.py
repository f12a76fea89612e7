"""Keeps a batch short when it holds old records, so that no sender's past delays a live press.

Each stretch of a radio's past costs some reads of history, however few records it has. So a batch takes only so many
stretches, and the rest wait in the spool's backlog. The number follows how long such batches are taking.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tracking.domain.report import SOS, Report

_STRETCH_S = 3600
_FEWEST = 8
_MOST = 64
_QUICK_S = 0.1
_SLOW_S = 0.25


class Pace:
    def __init__(self) -> None:
        self._stretches = _FEWEST
        self._was_cut = False

    def too_old_for_now(self, reports: Sequence[Report]) -> set[int]:
        """Returns the indexes of the reports that must wait. A call for help never does."""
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
        """Around the storing of one batch."""
        self._was_cut = False
        began = time.monotonic()
        yield
        took_s = time.monotonic() - began
        if not self._was_cut or took_s > _SLOW_S:
            self._stretches = _FEWEST
        elif took_s < _QUICK_S:
            self._stretches = min(_MOST, 2 * self._stretches)
