"""Finds the nearest of many points or short segments, for thousands of positions at once."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracking.domain.geometry import METRES_PER_DEGREE

Degrees = NDArray[np.float64]
Indexes = NDArray[np.int64]
_MICRO = 1e6
_ROW = 2**22  # more than there are cells round the globe
_AT_ONCE = 2_000


class Grid(NamedTuple):
    """Things are sorted by the cell of their middle, so those in three adjoining cells are one slice."""

    cell: Degrees  # its height and width
    keys: Indexes
    things: NDArray[np.int32]  # the numbers that they were given under
    ends: NDArray[np.int32]  # in millionths of a degree: latitudes and longitudes, and for segments their other ends'

    @classmethod
    def of(cls, ends: Degrees, cell_m: float) -> "Grid":
        """A search finds all that is within `cell_m`, less half of a segment's length."""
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
        """Each position's thing, or -1, and its metres. With `sizes`, a larger thing counts as so much nearer."""
        things, metres = np.full(len(lats), -1), np.full(len(lats), np.inf)
        for first in range(0, len(lats), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            askers, rows = self._around(lats[some], lons[some])
            apart = self._metres(lats[some], lons[some], askers, rows)
            is_near = apart <= within_m
            askers, found, apart = askers[is_near], self.things[rows[is_near]], apart[is_near]
            scores, best = (
                apart if sizes is None else (apart / sizes[found]).astype(np.float32),
                np.full(_AT_ONCE, np.inf, np.float32),
            )
            np.minimum.at(best, askers, scores)
            wins = scores == best[askers]
            things[first + askers[wins]], metres[first + askers[wins]] = found[wins], apart[wins]
        return things, metres

    def _around(self, lats: Degrees, lons: Degrees) -> tuple[Indexes, Indexes]:
        """Pairs of a position and a row in the nine cells around it."""
        middles = (_keys(self.cell, lats, lons)[:, None] + (-_ROW, 0, _ROW)).ravel()
        starts, ends = self.keys.searchsorted(middles - 1), self.keys.searchsorted(middles + 2)
        counts = ends - starts
        rows = np.arange(counts.sum()) + np.repeat(ends - counts.cumsum(), counts)
        return np.repeat(np.arange(len(middles)) // 3, counts), rows

    def _metres(self, lats: Degrees, lons: Degrees, askers: Indexes, rows: Indexes) -> Degrees:
        """The differences are whole numbers, and small enough for the faster kind of float."""
        lat, lon, *other = (column.take(rows) for column in self.ends)
        narrowing = np.cos(np.radians(lats)).astype(np.float32).take(askers)
        north, east = (np.rint(each * _MICRO).astype(np.int32).take(askers) for each in (lats, lons))
        north, east = (north - lat).astype(np.float32), (east - lon).astype(np.float32) * narrowing
        if other:
            up, across = (other[0] - lat).astype(np.float32), (other[1] - lon).astype(np.float32) * narrowing
            along = np.clip((north * up + east * across) / (up * up + across * across + 1e-6), 0, 1)
            north, east = north - along * up, east - along * across
        metres: Degrees = np.sqrt(north * north + east * east) * (METRES_PER_DEGREE / _MICRO)
        return metres


def _keys(cell: Degrees, lats: Degrees, lons: Degrees) -> Indexes:
    keys: Indexes = np.floor(lats / cell[0]).astype(np.int64) * _ROW + np.floor(lons / cell[1]).astype(np.int64)
    return keys
