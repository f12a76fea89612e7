"""Finds a vehicle's passes through any area, for the page "Who was here".

Each chapter of the timeline has a bounding box, so the days spent far from the area are not read at all.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from tracking.domain.passing import Area
from tracking.domain.trips import GAP_S
from tracking.domain.zones import LONGEST_STEP_S
from tracking.files import tables
from tracking.history import columns, packing, records
from tracking.history.chapters import Chapter
from tracking.history.derived import Stretch
from tracking.history.packing import Columns
from tracking.history.timeline import Timeline
from tracking.models import Vehicle

_COLUMNS = ("time", "lat", "lon")
_PIECES_AT_ONCE = 8


class Pass(NamedTuple):
    start: int  # The start and the end are clipped to the period.
    end: int
    began_before: bool  # The vehicle was inside before the period, or when it was found.
    goes_on: bool  # It was inside after the period, or when it was last heard.
    estimated: bool  # No fix lies inside, only the straight line between two fixes.
    is_lost: bool  # It was lost there while moving, so it is unknown when it left.


def _believed(vehicle: Vehicle, run: Sequence[tuple[Stretch, Chapter]]) -> Iterator[Columns]:
    """Yields the believed fixes of consecutive stretches, reading only those that a chapter does not have at hand."""
    for is_at_hand, group in groupby(run, lambda each: each[1].fix_log is not None):
        some = list(group)
        if is_at_hand:
            own = (chapter.fix_log.columns().between(*stretch) for stretch, chapter in some if chapter.fix_log)
            yield from (dict(zip(_COLUMNS, fixes, strict=False)) for fixes in own)
            continue
        strays = [stray for _stretch, chapter in some for stray in chapter.strays]
        spans = records.spans(vehicle, some[0][0].start, some[-1][0].end)
        for days in tables.batches(columns.of_radios(spans, _COLUMNS, fixes_only=True), _PIECES_AT_ONCE):
            piece = packing.join(days)
            yield packing.take(piece, ~packing.among(piece, _COLUMNS, strays)) if strays else piece


def _near_fixes(vehicle: Vehicle, area: Area, run: Sequence[tuple[Stretch, Chapter]]) -> Iterator[Columns]:
    """Yields the believed fixes at both ends of each step near the area, for consecutive stretches.

    The extra column `follows` is false for a fix whose predecessor was left out, as `Area.passes` requires.
    """
    before = run[0][1].before
    if before:
        yield dict(
            zip((*_COLUMNS, "follows"), np.array([[before.at], [before.north], [before.east], [0]]), strict=True)
        )
    for piece in _believed(vehicle, run):
        if count := len(piece["time"]):
            # The steps into and out of the piece are not known here, and so count as near.
            is_near = np.ones(count + 1, dtype=bool)
            is_near[1:-1] = area.near_steps(piece["lat"], piece["lon"])
            rows = (is_near[:-1] | is_near[1:]).nonzero()[0]
            yield packing.take(piece | {"follows": is_near[:-1]}, rows)


def passes(vehicle: Vehicle, area: Area, start: int, end: int) -> Iterator[Pass]:
    """Yields the vehicle's passes through the area, clipped to the period.

    A vehicle that parks in the area and falls silent is there for as long as the timeline's stop lasts.
    """
    # The vehicle is assumed to go straight between two fixes that are at most this far apart in time.
    longest_s = max(LONGEST_STEP_S, min(GAP_S, vehicle.period_s) * 3 // 2)
    timeline = Timeline(vehicle, start, end + longest_s)
    runs = groupby(timeline.chapters, lambda each: bool(each[1].box and area.is_near_box(*each[1].box)))
    pieces = [piece for is_near, run in runs if is_near for piece in _near_fixes(vehicle, area, list(run))]
    if not pieces:
        return
    near = packing.join(pieces)
    found = area.passes(near["time"], near["lat"], near["lon"], near["follows"] > 0, longest_s)
    last_fixes = near["time"][near["time"].searchsorted([each.end for each in found], "right") - 1].tolist()
    for each, last_fix_at in zip(found, last_fixes, strict=True):
        left_at = timeline.left_at(last_fix_at) if last_fix_at >= each.start else None
        whole_end = each.end if left_at is None else left_at
        for since, until in timeline.known_parts(each.start, whole_end):
            if since < end and until >= start:
                began_before = each.began_before or since < start or since > each.start
                goes_on = each.goes_on or until > end or until < whole_end
                is_lost = until < end and timeline.is_lost_after(until)
                yield Pass(max(start, since), min(end, until), began_before, goes_on, each.estimated, is_lost)
