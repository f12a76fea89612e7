"""Lays a radio's record numbers on one line, and finds the place on that line at which a moment falls.

Each recorder numbers its records afresh. A *position* is a number that runs on through all of a radio's recorders, so
that a later record has a higher position. A *mark* is a record whose time and position are both known. Nothing here
reads the database.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

from tracking.coverage.recorder import Recorder
from tracking.domain.instants import BEGINNING
from tracking.domain.runs import Run


class Mark(NamedTuple):
    position: int
    time: int


class Numbering:
    def __init__(self, recorders: Sequence[Recorder], latest_at: int) -> None:
        """Takes a radio's recorders, the latest first, and the time of its latest record."""
        self.recorders = recorders[::-1]
        self._offsets = [0, *accumulate(each.runs[-1][1] + 1 for each in self.recorders)]
        self._offset_of = {each.formatted_at: at for each, at in zip(self.recorders, self._offsets, strict=False)}
        self._received = [
            (self.position(each.formatted_at, first), self.position(each.formatted_at, last))
            for each in self.recorders
            for first, last in each.runs
        ]
        # These two stand before and after all the records.
        self.start = Mark(-1, BEGINNING)
        self.end = Mark(self._offsets[-1], latest_at + 1)

    def position(self, formatted_at: int, no: int) -> int:
        return self._offset_of[formatted_at] + no

    def number(self, position: int) -> tuple[int, int]:
        """Returns the recorder and the record number at a position."""
        index = bisect_right(self._offsets, position) - 1
        return self.recorders[index].formatted_at, position - self._offsets[index]

    def has(self, formatted_at: int, no: int) -> bool:
        """Returns whether that record of that recorder has been received."""
        if formatted_at not in self._offset_of:
            return False
        position = self.position(formatted_at, no)
        return self._has_between(position - 1, position + 1) and self.number(position)[0] == formatted_at

    def _has_between(self, low: int, high: int) -> bool:
        index = bisect_right(self._received, low, key=lambda run: run[1])
        return index < len(self._received) and max(self._received[index][0], low + 1) < high

    def are_neighbours(self, before: Mark, after: Mark) -> bool:
        """Returns whether no record has been received between the two."""
        return not self._has_between(before.position, after.position)

    def around(self, marks: Iterable[Mark], at: int) -> tuple[Mark, Mark]:
        """Returns the last mark before a moment, and the first from that moment on.

        A record may have a wrong time, so the marks are divided where the fewest are on the wrong side.
        """
        ordered = sorted(set(marks) - {self.start, self.end})
        scores = [0, *accumulate(1 if mark.time < at else -1 for mark in ordered)]
        count = scores.index(max(scores))
        return (ordered[count - 1] if count else self.start), (ordered[count] if count < len(ordered) else self.end)

    def first_due(self, at: int, before: Mark, after: Mark, carried: Sequence[tuple[int, int]]) -> int:
        """Returns the position of the first record that was due at or after a moment, given the marks around it.

        The numbers between the marks are spread evenly over the periods in which any vehicle `carried` the radio,
        since a radio on a shelf makes no records.
        """
        # Where no record is left, it is still known when each recorder was formatted, and when the last record came.
        hints = [Mark(offset, time) for time, offset in self._offset_of.items()]
        hints.append(Mark(self.end.position - 1, self.end.time - 1))
        hints = [m for m in hints if before.position < m.position < after.position]
        hints = [m for m in hints if before.time < m.time < after.time]
        before, after = self.around([before, *hints, after], at)
        whole_s = _seconds(carried, before.time, after.time)
        share = _seconds(carried, before.time, at) / whole_s if whole_s else 0
        return before.position + max(1, math.ceil(round(share * (after.position - before.position), 6)))

    def part(self, recorder: Recorder, runs: Sequence[Run], start: int, end: int) -> list[Run]:
        """Returns as much of some runs of a recorder's numbers as lies from one position until another."""
        offset = self._offset_of[recorder.formatted_at]
        low = start - offset
        high = end - offset - 1
        if low > high:
            return []
        touching = runs[bisect_left(runs, low, key=lambda run: run[1]) : bisect_right(runs, (high, math.inf))]
        return [(max(first, low), min(last, high)) for first, last in touching]


def _seconds(periods: Sequence[tuple[int, int]], start: int, end: int) -> int:
    return sum(max(0, min(end, until) - max(start, since)) for since, until in periods)
