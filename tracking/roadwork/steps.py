"""Cuts a trip into *spans*, and a span into *steps* that are longer than GPS noise and labelled with their activities.

A span is the part of a trip in one quarter of an hour. Its steps depend only on its own fixes and a few on each side,
so new or late records change only the spans that they fall in. The story's last minutes change with every record, and
so have shorter spans, which are quick to match again.
"""

import hashlib
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracking.domain.belief import ERROR_M, is_impossible
from tracking.domain.inputs import KNOWN, Setup
from tracking.domain.instants import END
from tracking.domain.motion import STEP_M
from tracking.domain.periods import Periods
from tracking.domain.report import UNITS_PER_DEGREE
from tracking.domain.stops import Fix, apart_m
from tracking.domain.story import UNKNOWN, Fixes, Numbers, Story
from tracking.domain.trips import QUARTER_S

SHORT_SPAN_S = 180
# A span is matched with up to this many steps on each side, so that its ends match as well as its middle. They are
# looked for in as many fixes, or in `_CONTEXT_S` if that is more.
_STEPS_BEFORE = 8
_STEPS_AFTER = 6
_CONTEXT_S = 60
# Each activity is given as its id, its input and the level at which it is on.
Wanted = tuple[tuple[int, int, int], ...]


class Step(NamedTuple):
    start: Fix  # The start's time is moved later by however long the vehicle stood during the step.
    end: Fix
    activities: tuple[int, ...]


class Span(NamedTuple):
    start: int
    rows: Numbers  # These are the columns of `Fixes`: for the span, and for the context on each side.
    first: int  # The span goes from this fix to the fix `last`, at which the next span begins.
    last: int
    is_on: dict[int, NDArray[np.bool_]]  # This says whether an activity is on from each of its own fixes to the next.

    def checksum(self, settings: object) -> bytes:
        about = settings, self.first, self.last, [(pk, each.tobytes()) for pk, each in self.is_on.items()]
        return hashlib.blake2b(repr(about).encode() + self.rows.tobytes(), digest_size=8).digest()

    def steps(self, setup: Setup) -> list[Step]:
        """Returns the span's steps, with those of the context before and after, which have no activities."""
        way = [
            Fix(at, lat / UNITS_PER_DEGREE, lon / UNITS_PER_DEGREE, None if speed_kmh == UNKNOWN else speed_kmh)
            for at, lat, lon, speed_kmh, _stream in self.rows.T.tolist()
        ]
        is_on = {pk: each.tolist() for pk, each in self.is_on.items()}
        own = _steps(way[self.first : self.last + 1], is_on, setup, goes_on=self.last < len(way) - 1)
        before = _steps(way[: self.first + 1], {}, setup, goes_on=True)[-_STEPS_BEFORE:]
        return before + own + _steps(way[self.last :], {}, setup, goes_on=False)[:_STEPS_AFTER]


def _has_crept(start: Fix, before: Fix, end: Fix) -> bool:
    """Returns whether a step was well under way before its last fix. Many receivers say zero at walking pace."""
    return apart_m(start, before) >= max(STEP_M / 2, apart_m(start, end) / 4)


def _steps(way: Sequence[Fix], is_on: dict[int, list[bool]], setup: Setup, *, goes_on: bool) -> list[Step]:
    """Returns the steps along some fixes. A step has the activities that were on from its last fix but one to its end.

    If the trip `goes_on`, nothing may be lost at the end. So the remainder is a step even if no speed bears it out, and
    if it is too short for that, the last step takes it in.
    """
    steps = []
    start = way[0]
    rolled_m = 0.0
    stood_s = 0
    for index, (before, fix) in enumerate(pairwise(way)):
        seconds = fix.at - before.at
        if seconds > setup.holds_s or is_impossible(apart_m(before, fix), seconds):
            start = fix
            rolled_m = stood_s = 0
            continue
        rolled_m += max(fix.speed_kmh or 0, before.speed_kmh or 0) / 3.6 * seconds
        is_remainder = goes_on and fix is way[-1]
        if apart_m(start, fix) >= (STEP_M if rolled_m >= STEP_M or is_remainder else ERROR_M):
            if rolled_m or not _has_crept(start, before, fix):
                start = start._replace(at=start.at + stood_s)
            steps.append(Step(start, fix, tuple(pk for pk, each in is_on.items() if each[index])))
            start = fix
            rolled_m = stood_s = 0
        elif fix.speed_kmh == before.speed_kmh == 0:  # A halt does not count as working time.
            stood_s += seconds
    if goes_on and steps and steps[-1].end[1:3] == start[1:3]:
        first, _end, activities = steps[-1]
        steps[-1] = Step(first._replace(at=first.at + stood_s), way[-1], activities)
    return steps


def working(story: Story, wanted: Wanted) -> dict[int, Periods]:
    """Returns the periods of each activity that was ever on."""
    times = np.array(story.states.times)
    states = np.array(story.states.values)
    ends = np.append(times[1:], END)[: len(times)]
    is_on = {pk: (states >> line & 1 == level) & (states >> KNOWN + line & 1 == 1) for pk, line, level in wanted}
    return {pk: Periods(times[rows], ends[rows]) for pk, rows in is_on.items() if rows.any()}


def _one_stream(fixes: Fixes, silence_s: int) -> Numbers:
    """Returns the fixes that come with inputs, keeping to one source until that source falls silent.

    Two streams from one modem, with clocks a little apart, would make the vehicle seem to go back and forth.
    """
    rows = np.stack(fixes)[:, fixes.stream != UNKNOWN]
    if (rows[-1] == rows[-1, :1]).all():
        return rows
    kept = []
    source = last_at = None
    for index, (at, stream) in enumerate(zip(rows[0].tolist(), rows[-1].tolist(), strict=True)):
        if last_at is None or stream == source or at - last_at > silence_s:
            source = stream
            last_at = at
            kept.append(index)
    return rows[:, kept]


def spans(fixes: Fixes, activities: dict[int, Periods], short_from: int, silence_s: int) -> Iterator[Span]:
    """Yields the spans of a trip's fixes in which any activity was on. They are short from the time `short_from`."""
    rows = _one_stream(fixes, silence_s)
    times = rows[0]
    if len(times) < 2:
        return
    ends = np.maximum(times[1:], times[:-1] + 1)
    is_on = {pk: each.seconds_between(times[:-1], ends) == ends - times[:-1] for pk, each in activities.items()}
    starts = times - times % np.where(times < short_from, QUARTER_S, SHORT_SPAN_S)
    firsts = np.flatnonzero(np.diff(starts[:-1], prepend=starts[0] - 1))
    lasts = np.append(firsts[1:], len(times) - 1)
    since = np.maximum(0, np.minimum(firsts - _STEPS_BEFORE, times.searchsorted(times[firsts] - _CONTEXT_S)))
    until = np.maximum(lasts + _STEPS_AFTER + 1, times.searchsorted(times[lasts] + _CONTEXT_S, "right"))
    for first, last, low, high in zip(firsts.tolist(), lasts.tolist(), since.tolist(), until.tolist(), strict=True):
        if own := {pk: each[first:last] for pk, each in is_on.items() if each[first:last].any()}:
            yield Span(int(starts[first]), rows[:, low:high], first - low, last - low, own)
