"""Cuts a vehicle's trips into *steps*, each longer than GPS noise and labelled with the activities that were on."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tracking.domain.belief import ERROR_M, is_impossible
from tracking.domain.inputs import KNOWN, Setup
from tracking.domain.instants import END
from tracking.domain.motion import STEP_M
from tracking.domain.periods import Periods
from tracking.domain.report import UNITS_PER_DEGREE
from tracking.domain.stops import Fix, apart_m
from tracking.domain.story import UNKNOWN, Fixes, Story
from tracking.history import chapters, derived

# Each activity is given as its id, its input and the level at which it is on.
Wanted = tuple[tuple[int, int, int], ...]


class Step(NamedTuple):
    start: Fix  # The start's time is moved later by however long the vehicle stood during the step.
    end: Fix
    activities: tuple[int, ...]


def _working(story: Story, wanted: Wanted) -> dict[int, Periods]:
    """Returns the periods of each activity that was ever on."""
    times = np.array(story.states.times)
    states = np.array(story.states.values)
    ends = np.append(times[1:], END)[: len(times)]
    is_on = {pk: (states >> line & 1 == level) & (states >> KNOWN + line & 1 == 1) for pk, line, level in wanted}
    return {pk: Periods(times[rows], ends[rows]) for pk, rows in is_on.items() if rows.any()}


def _one_stream(fixes: Fixes, silence_s: int) -> Iterator[Fix]:
    """Yields the fixes that come with inputs, keeping to one source until that source falls silent.

    Two streams from one modem, with clocks a little apart, would make the vehicle seem to go back and forth.
    """
    source = last_at = None
    for at, lat, lon, speed_kmh, stream in zip(*(column.tolist() for column in fixes), strict=True):
        if stream != UNKNOWN and (last_at is None or stream == source or at - last_at > silence_s):
            source = stream
            last_at = at
            yield Fix(at, lat / UNITS_PER_DEGREE, lon / UNITS_PER_DEGREE, None if speed_kmh == UNKNOWN else speed_kmh)


def _steps_of_trip(way: list[Fix], working: dict[int, Periods], setup: Setup) -> Iterator[Step]:
    """Yields the steps along a trip. A step has the activities that were on from its last fix but one to its end."""
    times = np.array([fix.at for fix in way], dtype=np.int64)
    ends = np.maximum(times[1:], times[:-1] + 1)
    lasts = {pk: (each.seconds_between(times[:-1], ends) == ends - times[:-1]).tolist() for pk, each in working.items()}
    start = way[0]
    rolled_m = 0.0
    for index, (before, fix) in enumerate(pairwise(way)):
        seconds = fix.at - before.at
        if seconds > setup.holds_s or is_impossible(apart_m(before, fix), seconds):
            start = fix
            rolled_m = 0
            continue
        rolled_m += max(fix.speed_kmh or 0, before.speed_kmh or 0) / 3.6 * seconds
        if apart_m(start, fix) >= (STEP_M if rolled_m >= STEP_M else ERROR_M):
            yield Step(start, fix, tuple(pk for pk, is_on in lasts.items() if is_on[index]))
            start = fix
            rolled_m = 0
        elif fix.speed_kmh == before.speed_kmh == 0:  # A halt does not count as working time.
            start = start._replace(at=start.at + seconds)


def steps_of(reader: derived.Reader, wanted: Wanted) -> list[Step]:
    """Returns the steps of the stretch's trips.

    Steps outside the stretch are only context, and have no activities. Only trips have steps, so a vehicle treats
    nothing during what the trip report calls a stop.
    """
    setup = chapters.setup_of(reader.vehicle, reader.roster)
    story, parts = chapters.tell(reader, setup)
    working = _working(story, wanted)
    steps: list[Step] = []
    for part in parts if working else ():
        until = part.end.at + setup.holds_s * (part.end.at == reader.end)  # A step goes across a cut at midnight.
        if way := list(_one_stream(story.fixes.between(part.start.at, until + 1), setup.silence_s)):
            steps += _steps_of_trip(way, working, setup)
    return [step if reader.start <= step.start.at < reader.end else step._replace(activities=()) for step in steps]
