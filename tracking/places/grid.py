"""A spatial index that finds the nearest of many points or short segments, for thousands of positions at once.

Each item belongs to the cell that holds its middle. A cell's key is its row times `_ROW` plus its column, and the items
are sorted by key, so three cells side by side are one slice of the arrays. A search measures the distance to every item
in the nine cells around a position, which are three slices.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracking.domain.geometry import METRES_PER_DEGREE

Degrees = NDArray[np.float64]
Indexes = NDArray[np.int64]
_MICRO = 1e6
_ROW = 2**22  # more than the number of cells around the globe
_AT_ONCE = 2_000


class Grid(NamedTuple):
    cell: Degrees  # a cell's height and width
    keys: Indexes
    things: NDArray[np.int32]  # each row's index in the input
    ends: NDArray[np.int32]  # latitudes and longitudes in millionths of a degree; segments have both ends

    @classmethod
    def of(cls, ends: Degrees, cell_m: float) -> "Grid":
        """Builds a grid. A search finds every item within `cell_m`, less half of a segment's length."""
        poleward = math.radians(min(85, np.abs(ends[0]).max(initial=0) + 0.1))
        cell = cell_m / METRES_PER_DEGREE / np.array([1, math.cos(poleward)])
        keys = _keys(cell, ends[0::2].mean(axis=0), ends[1::2].mean(axis=0))
        order = keys.argsort(kind="stable")
        return cls(
            cell, keys[order], order.astype(np.int32), np.rint(ends[:, order] * _MICRO).astype(np.int32, order="C")
        )

    def nearest(
        self, lats: Degrees, lons: Degrees, within_m: float, sizes: Degrees | None = None
    ) -> tuple[Indexes, Degrees]:
        """Returns each position's nearest item, or -1, and the distance in metres.

        With `sizes`, the item with the least distance divided by its size wins.
        """
        things = np.full(len(lats), -1)
        metres = np.full(len(lats), np.inf)
        for first in range(0, len(lats), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            positions, rows = self._around(lats[some], lons[some])
            apart = self._metres(lats[some], lons[some], positions, rows)
            is_near = apart <= within_m
            positions = positions[is_near]
            found = self.things[rows[is_near]]
            apart = apart[is_near]
            scores = apart if sizes is None else (apart / sizes[found]).astype(np.float32)
            best = np.full(_AT_ONCE, np.inf, np.float32)
            np.minimum.at(best, positions, scores)
            wins = scores == best[positions]
            things[first + positions[wins]] = found[wins]
            metres[first + positions[wins]] = apart[wins]
        return things, metres

    def _around(self, lats: Degrees, lons: Degrees) -> tuple[Indexes, Indexes]:
        """Returns pairs, as two arrays: a position's index, and the row of an item in the nine cells around it."""
        middles = (_keys(self.cell, lats, lons)[:, None] + (-_ROW, 0, _ROW)).ravel()
        starts = self.keys.searchsorted(middles - 1)
        ends = self.keys.searchsorted(middles + 2)
        counts = ends - starts
        rows = np.arange(counts.sum()) + np.repeat(ends - counts.cumsum(), counts)
        return np.repeat(np.arange(len(middles)) // 3, counts), rows

    def _metres(self, lats: Degrees, lons: Degrees, positions: Indexes, rows: Indexes) -> Degrees:
        """Returns each pair's distance. It subtracts integers first, which leaves values small enough for float32."""
        lat, lon, *other = (column.take(rows) for column in self.ends)
        narrowing = np.cos(np.radians(lats)).astype(np.float32).take(positions)
        north, east = (np.rint(each * _MICRO).astype(np.int32).take(positions) for each in (lats, lons))
        north = (north - lat).astype(np.float32)
        east = (east - lon).astype(np.float32) * narrowing
        if other:
            up = (other[0] - lat).astype(np.float32)
            across = (other[1] - lon).astype(np.float32) * narrowing
            along = np.clip((north * up + east * across) / (up * up + across * across + 1e-6), 0, 1)
            north, east = north - along * up, east - along * across
        metres: Degrees = np.sqrt(north * north + east * east) * (METRES_PER_DEGREE / _MICRO)
        return metres


def _keys(cell: Degrees, lats: Degrees, lons: Degrees) -> Indexes:
    keys: Indexes = np.floor(lats / cell[0]).astype(np.int64) * _ROW + np.floor(lons / cell[1]).astype(np.int64)
    return keys
