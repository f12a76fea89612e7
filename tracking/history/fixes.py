"""Derived data about a vehicle's fixes: which fixes are doubted, and the bounding box of the others.

With this stored, a long period can be read as columns, without judging each fix again.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from tracking.domain.instants import END
from tracking.domain.report import UNITS_PER_DEGREE, Report
from tracking.history import believed, columns, derived, records
from tracking.history.packing import Columns
from tracking.models import Vehicle

Box = tuple[int, int, int, int]  # The order is west, south, east and north, in `UNITS_PER_DEGREE`.


class Point(Struct, array_like=True, gc=False):
    """A point is a time and a position. `north` and `east` are integers in `UNITS_PER_DEGREE`."""

    at: int
    north: int
    east: int

    @property
    def lat(self) -> float:
        return self.north / UNITS_PER_DEGREE

    @property
    def lon(self) -> float:
        return self.east / UNITS_PER_DEGREE


class Seen(Struct, array_like=True, gc=False):
    """This tells where the vehicle was as a stretch began, and until when it was seen, going by its believed fixes."""

    first: Point | None  # This is the last fix before the stretch, or else the vehicle's very first fix.
    last_at: int | None  # This is the time of the latest fix that was read, which may be after the stretch.


class Fixes(Struct, array_like=True, gc=False):
    """This is the derived value for one stretch."""

    seen: Seen
    box: Box | None  # The box surrounds the believed fixes and the last fix before them.
    strays: list[tuple[int, int, int]]  # Each doubted position is a time, a latitude and a longitude.
    spikes: list[tuple[int, int]]  # Each doubted speed is a time and a speed.


def seen(marked: Sequence[Report], start: int) -> Seen:
    """Returns `Seen` for the stretch that begins at `start`. The reports' doubts must be marked."""
    fixes = list(believed.fixes(marked))
    if not fixes:
        return Seen(None, None)
    first = next((fix for fix in reversed(fixes) if fix.at < start), fixes[0])
    return Seen(Point(first.at, first.lat or 0, first.lon or 0), fixes[-1].at)


def seen_until(vehicle: Vehicle, last: Seen, end: int, *, fixes_only: bool = True) -> int:
    """Returns `end` if the vehicle has a fix from then on, and otherwise the time at which it was last seen.

    Without `fixes_only`, any record counts. If the vehicle was never seen, the result is `end`.
    """
    if last.last_at is not None and last.last_at >= end:
        return end
    has_later = any(
        any(columns.of_radio(span, ("time", "lat"), fixes_only=fixes_only)) for span in records.spans(vehicle, end, END)
    )
    return end if has_later or last.last_at is None else last.last_at


def _work_out(reader: derived.Reader) -> Fixes:
    marked = reader.around(0, 0, fixes_only=True)
    own = [fix for fix in marked if reader.start <= fix.at < reader.end]
    around = seen(marked, reader.start)
    box = None
    if first := around.first:
        lats = [first.north, *(fix.lat or 0 for fix in own if not fix.doubtful)]
        lons = [first.east, *(fix.lon or 0 for fix in own if not fix.doubtful)]
        box = min(lons), min(lats), max(lons), max(lats)
    strays = [(fix.at, fix.lat or 0, fix.lon or 0) for fix in own if fix.doubtful]
    return Fixes(around, box, strays, [(fix.at, fix.speed_kmh or 0) for fix in own if fix.speed_doubtful])


METHOD = derived.Method("fixes", Fixes, _work_out)


def of_vehicle(vehicle: Vehicle, start: int, end: int) -> Iterator[tuple[derived.Stretch, Fixes]]:
    return derived.read(METHOD, vehicle, start, end)


def among(piece: Columns, names: Sequence[str], listed: Sequence[tuple[int, ...]]) -> NDArray[np.bool_]:
    """Returns a mask of the rows whose values in `names` equal a listed tuple. The first name must be "time"."""
    found = np.zeros(len(piece["time"]), dtype=bool)
    if listed:
        wanted = set(listed)
        rows = np.flatnonzero(np.isin(piece["time"], [each[0] for each in listed]))
        found[rows] = [each in wanted for each in zip(*(piece[name][rows].tolist() for name in names), strict=True)]
    return found
