"""What is kept about a vehicle's fixes, so that a long period can be read as columns: which are doubted, and where."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from tracking.domain.instants import END
from tracking.domain.report import UNITS_PER_DEGREE, Report
from tracking.history import believed, columns, derived, records
from tracking.history.packing import Columns
from tracking.models import Vehicle

Box = tuple[int, int, int, int]  # west, south, east and north, in the units of the wire


class Point(Struct, array_like=True, gc=False):
    at: int
    north: int  # in the units of the wire
    east: int

    @property
    def lat(self) -> float:
        return self.north / UNITS_PER_DEGREE

    @property
    def lon(self) -> float:
        return self.east / UNITS_PER_DEGREE


class Seen(Struct, array_like=True, gc=False):
    """Of the believed fixes around a stretch."""

    first: Point | None  # the last one before it, or else the vehicle's very first
    last_at: int | None  # of the latest that was read, which may be after it


class Fixes(Struct, array_like=True, gc=False):
    """Of one stretch."""

    seen: Seen
    box: Box | None  # around the believed ones, and the last before them
    strays: list[tuple[int, int, int]]  # time, latitude and longitude
    spikes: list[tuple[int, int]]  # time and speed


def seen(marked: Sequence[Report], start: int) -> Seen:
    fixes = list(believed.fixes(marked))
    if not fixes:
        return Seen(None, None)
    first = next((fix for fix in reversed(fixes) if fix.at < start), fixes[0])
    return Seen(Point(first.at, first.lat or 0, first.lon or 0), fixes[-1].at)


def seen_until(vehicle: Vehicle, last: Seen, end: int, *, fixes_only: bool = True) -> int:
    """`end` if the vehicle has a fix (or any record) from then on, and otherwise the time of its last."""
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
    """Which rows have one of the listed sets of values. The first name is the time."""
    found = np.zeros(len(piece["time"]), dtype=bool)
    if listed:
        wanted = set(listed)
        rows = np.flatnonzero(np.isin(piece["time"], [each[0] for each in listed]))
        found[rows] = [each in wanted for each in zip(*(piece[name][rows].tolist() for name in names), strict=True)]
    return found
