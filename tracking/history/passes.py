"""Finds a vehicle's passes through any area, for the page "Who was here".

Each stretch's bounding box is derived data (see `fixes`), so the days spent far from the area are not read at all.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from tracking.domain.passing import Area, Pass
from tracking.domain.trips import GAP_S
from tracking.domain.zones import LONGEST_STEP_S
from tracking.files import tables
from tracking.history import columns, fixes, packing, records
from tracking.history.derived import Stretch
from tracking.history.packing import Columns
from tracking.models import Vehicle

_COLUMNS = ("time", "lat", "lon")
_PIECES_AT_ONCE = 8


def _near_fixes(vehicle: Vehicle, area: Area, run: Sequence[tuple[Stretch, fixes.Fixes]]) -> Iterator[Columns]:
    """Yields the believed fixes at both ends of each step near the area, for consecutive stretches.

    The extra column `follows` is false for a fix whose predecessor was left out, as `Area.passes` requires.
    """
    start = run[0][0].start
    end = run[-1][0].end
    before = run[0][1].seen.first
    if before and before.at < start:
        yield dict(
            zip((*_COLUMNS, "follows"), np.array([[before.at], [before.north], [before.east], [0]]), strict=True)
        )
    strays = [stray for _, kept in run for stray in kept.strays]
    for days in tables.batches(
        columns.of_radios(records.spans(vehicle, start, end), _COLUMNS, fixes_only=True), _PIECES_AT_ONCE
    ):
        piece = packing.join(days)
        if strays:
            piece = packing.take(piece, ~fixes.among(piece, _COLUMNS, strays))
        if count := len(piece["time"]):
            # The steps into and out of the piece are not known here, and so count as near.
            is_near = np.ones(count + 1, dtype=bool)
            is_near[1:-1] = area.near_steps(piece["lat"], piece["lon"])
            rows = (is_near[:-1] | is_near[1:]).nonzero()[0]
            yield packing.take(piece | {"follows": is_near[:-1]}, rows)


def passes(vehicle: Vehicle, area: Area, start: int, end: int) -> Iterator[Pass]:
    """Yields the vehicle's passes through the area, clipped to the period.

    Like a visit to a zone, a pass lasts through a gap in the records, but ends at the vehicle's last fix.
    """
    # The vehicle is assumed to go straight between two fixes that are at most this far apart in time.
    longest_s = max(LONGEST_STEP_S, min(GAP_S, vehicle.period_s) * 3 // 2)
    stretches = list(fixes.of_vehicle(vehicle, start, end + longest_s))
    runs = groupby(stretches, lambda each: bool(each[1].box and area.is_near_box(*each[1].box)))
    pieces = [piece for is_near, run in runs if is_near for piece in _near_fixes(vehicle, area, list(run))]
    if not pieces:
        return
    near = packing.join(pieces)
    for each in area.passes(near["time"], near["lat"], near["lon"], near["follows"] > 0, longest_s):
        until = fixes.seen_until(vehicle, stretches[-1][1].seen, end) if each.goes_on else each.end
        if each.start < end and until >= start:
            began_before = each.began_before or each.start < start
            goes_on = each.goes_on or until > end
            yield Pass(max(start, each.start), min(end, until), began_before, goes_on, each.estimated)
