"""Builds the coverage map of H3 cells. It reads only the hourly sums, and never history."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
from h3.api import basic_int as h3

from tracking.coverage import sums
from tracking.coverage.samples import RESOLUTION
from tracking.domain.address import format_address
from tracking.fleet.access import VisibleGroups
from tracking.history.packing import Column, Columns, take

_ROWS_AT_ONCE = 200_000  # Rows are added up whenever this many have been read, to bound memory.
Box = Sequence[float]  # West, south, east and north, in degrees.


@dataclass
class _Cell:
    dq_samples: int = 0
    dq_sum: int = 0
    no_signal: int = 0
    # For each base station, the count of samples and their sum in minus dBm.
    bases: dict[int, tuple[int, int]] = field(default_factory=dict)

    def properties(self) -> dict[str, Any]:
        samples = sum(count for count, _ in self.bases.values())
        best = min(self.bases, key=lambda base: (self.bases[base][1] / self.bases[base][0], base), default=None)
        return {
            "samples": samples + self.no_signal,
            "rss_dbm": -round(sum(total for _, total in self.bases.values()) / samples, 1) if samples else None,
            "dq": round(self.dq_sum / self.dq_samples, 1) if self.dq_samples else None,
            "no_signal": self.no_signal,
            "base": None if best is None else format_address(best),
        }


def _hours(start: int, end: int, groups: VisibleGroups, base: int | None) -> Iterator[tuple[int, Columns]]:
    """Yields the rows of every hour that the period touches, filtered by group and by base station."""
    for hour, rows in sums.read(start // 3600, (end - 1) // 3600):
        rows = rows if groups is None else take(rows, np.isin(rows["group"], list(groups)))
        yield hour, rows if base is None else take(rows, rows["base"] == base)


def _parents(cells: Column, resolution: int) -> Column:
    """Returns each cell's parent at a coarser resolution.

    An H3 index keeps its resolution in bits 52 to 55, and has 7 in each digit that the resolution does not use.
    """
    unused = (1 << 3 * (15 - resolution)) - 1
    return (cells | unused) - (RESOLUTION - resolution << 52)


def _by_place(hours: Iterator[tuple[int, Columns]], resolution: int) -> Iterator[tuple[int, ...]]:
    """Yields a row for each cell and base station: the cell, the base, and then the fields of `sums.SUMS`."""
    key = ("cell", "base")
    pieces = list[Columns]()
    waiting = 0
    for _hour, rows in hours:
        pieces.append(rows | {"cell": _parents(rows["cell"], resolution)})
        waiting += len(rows["cell"])
        if waiting > _ROWS_AT_ONCE:
            pieces = [sums.summed(pieces, key)]
            waiting = 0
    if pieces:
        yield from zip(*(column.tolist() for column in sums.summed(pieces, key).values()), strict=True)


def features(
    start: int,
    end: int,
    groups: VisibleGroups,
    resolution: int = RESOLUTION,
    base: int | None = None,
    box: Box | None = None,
) -> list[dict[str, Any]]:
    """Returns a GeoJSON feature for each cell that has samples in the period."""
    cells: defaultdict[int, _Cell] = defaultdict(_Cell)
    hours = _hours(start, end, groups, base)
    for place, heard, samples, rss, dq_samples, dq, no_signal in _by_place(hours, resolution):
        cell = cells[place]
        cell.dq_samples += dq_samples
        cell.dq_sum += dq
        cell.no_signal += no_signal
        if samples:
            cell.bases[heard] = (samples, rss)
    return [_feature(place, cells[place]) for place in sorted(cells) if box is None or _inside(place, box)]


def _inside(place: int, box: Box) -> bool:
    lat, lon = h3.cell_to_latlng(place)
    return bool(box[0] <= lon <= box[2] and box[1] <= lat <= box[3])


def _feature(place: int, cell: _Cell) -> dict[str, Any]:
    ring = [[round(lon, 6), round(lat, 6)] for lat, lon in h3.cell_to_boundary(place)]
    return {
        "type": "Feature",
        "id": h3.int_to_str(place),
        "geometry": {"type": "Polygon", "coordinates": [[*ring, ring[0]]]},
        "properties": cell.properties(),
    }


def signal_by_hour(start: int, end: int, groups: VisibleGroups) -> dict[int, list[Sequence[float]]]:
    """Returns a series for each base station. Each point is an hour's start, its mean dBm and its count of samples."""
    found: defaultdict[int, list[Sequence[float]]] = defaultdict(list)
    for hour, pieces in groupby(_hours(start, end, groups, None), itemgetter(0)):
        by_base = sums.summed([sums.summed([take(rows, rows["base"] > 0)], ["base"]) for _, rows in pieces], ["base"])
        columns = (by_base[name].tolist() for name in ("base", "samples", "rss_sum"))
        for base, samples, rss in zip(*columns, strict=True):
            found[base].append((hour * 3600, -round(rss / samples, 1), samples))
    return dict(sorted(found.items()))
