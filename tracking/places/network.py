"""The road network that matching searches. It is read from the imported map a cell at a time, and kept in memory.

A *link* is a piece of one way between two junctions, in one direction. Every piece has both of its links, since a
plough also goes against a one-way street. Ways are joined wherever they share a point.

A segment belongs to the cell in which it starts, and long segments are divided. So a way is also cut where it leaves a
cell, and no link reaches more than `_LONGEST_SEGMENT_M` out of its own.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from tracking.domain.geometry import METRES_PER_DEGREE
from tracking.domain.stops import Fix
from tracking.places import odds, ways
from tracking.places.loaded import Map
from tracking.places.roads import Road

_UNITS = 10**7  # in a degree
_CELL = 200_000  # a cell's side, in those units
_LONGEST_SEGMENT_M = 150
_MOST_LINKS = 250_000  # A larger network is dropped, and read again as it is needed.
CellKey = tuple[int, int]


class Link(Struct, eq=False, gc=False):
    road: Road
    piece: int  # The two links of one piece have the same number.
    start_m: float  # It is measured along the way.
    direction: int  # It is 1 along the way's line, and -1 against it.
    metres: float
    kind: int  # the index of its costs in a table of `odds`
    first_heading: complex  # A heading has length 1, with east real and north imaginary.
    last_heading: complex
    end: int  # This is the key of the junction at its end, which lies at `lon` and `lat`.
    lon: float
    lat: float


class Spot(NamedTuple):
    """A spot is a place on a way at which a fix may have been taken."""

    links: tuple[Link, Link]  # along the way's line, and against it
    along_m: float  # from the start of the first link
    off_m: float  # from the fix


class _Points(NamedTuple):
    """Holds the points of many ways, end to end."""

    places: NDArray[np.int64]  # longitudes and latitudes, in `_UNITS`
    owners: NDArray[np.int64]  # the index of each point's way
    along_m: NDArray[np.float64]  # metres from the start of that way
    steps: NDArray[np.complex128]  # metres east and north to the next point, or 0 at a way's end

    @classmethod
    def of(cls, found: Sequence[ways.Way]) -> "_Points":
        places = np.rint(np.concatenate([way.road.line for way in found]) * _UNITS).astype(np.int64)
        owners = np.repeat(np.arange(len(found)), [len(way.road.line) for way in found])
        moves = np.diff(places, axis=0, append=places[-1:])
        is_last = np.diff(owners, append=-1) != 0
        moves[is_last] = 0
        narrowing = np.cos(np.radians((places[:, 1] + moves[:, 1]) / _UNITS))
        steps = (moves[:, 0] * narrowing + 1j * moves[:, 1]) * (METRES_PER_DEGREE / _UNITS)
        counts = np.ceil(np.abs(steps) / _LONGEST_SEGMENT_M).astype(np.int64) + is_last  # A repeated point gets 0.
        rows = np.repeat(np.arange(len(places)), counts)
        nth = np.arange(len(rows)) - (counts.cumsum() - counts)[rows]
        places = places[rows] + moves[rows] * nth[:, None] // counts[rows, None]
        owners = owners[rows]
        steps = steps[rows] / counts[rows]
        along_m = np.abs(steps).cumsum() - np.abs(steps)
        return cls(places, owners, along_m - along_m[owners.searchsorted(owners)], steps)


class _Cell:
    """Holds the links of one cell, and their segments as arrays for finding spots."""

    def __init__(self, key: CellKey, found: Sequence[ways.Way], first_piece: int) -> None:
        points = _Points.of(found)
        keys = (points.places[:, 0] << 32) + points.places[:, 1]
        _unique, groups, counts = np.unique(keys, return_inverse=True, return_counts=True)
        rows = np.flatnonzero((points.places // _CELL == key).all(axis=1) & (points.steps != 0))
        begins_piece = (np.diff(rows, prepend=-2) != 1) | (counts[groups[rows]] > 1)
        firsts = rows[begins_piece]
        lasts = rows[np.roll(begins_piece, -1)]
        self._pieces = begins_piece.cumsum() - 1
        self._starts = points.places[rows] / _UNITS
        self._steps = points.steps[rows]
        self._along_m = points.along_m[rows] - points.along_m[firsts][self._pieces]
        self.links: list[tuple[Link, Link]] = []
        columns = (
            points.owners[firsts],
            points.along_m[firsts],
            points.along_m[lasts + 1],
            *(points.steps[each] / np.abs(points.steps[each]) for each in (firsts, lasts)),
            *(keys[each] for each in (firsts, lasts + 1)),
            *(points.places[each] / _UNITS for each in (firsts, lasts + 1)),
        )
        for piece, row in enumerate(zip(*(each.tolist() for each in columns), strict=True), first_piece):
            owner, start_m, end_m, first, last, start, end, (start_lon, start_lat), (lon, lat) = row
            road, use, one_way = found[owner]
            metres = end_m - start_m
            along = Link(road, piece, start_m, 1, metres, odds.kind(use, one_way < 0), first, last, end, lon, lat)
            kind = odds.kind(use, one_way > 0)
            against = Link(road, piece, end_m, -1, metres, kind, -last, -first, start, start_lon, start_lat)
            self.links.append((along, against))

    def spots(self, fix: Fix, within_m: float) -> list[Spot]:
        """Returns each place at which a piece comes nearest to the fix. A hairpin bend has one on each leg."""
        reach = (_LONGEST_SEGMENT_M + within_m) / METRES_PER_DEGREE
        narrowing = math.cos(math.radians(fix.lat))
        east = (fix.lon - self._starts[:, 0]) * narrowing
        north = fix.lat - self._starts[:, 1]
        rows = np.flatnonzero(east * east + north * north < reach * reach)
        offsets = (east[rows] + 1j * north[rows]) * METRES_PER_DEGREE
        steps = self._steps[rows]
        shares = np.minimum(np.maximum((offsets / steps).real, 0), 1)
        off_m = np.abs(offsets - shares * steps)
        near = np.flatnonzero(off_m <= within_m)
        rows = rows[near]
        along_m = self._along_m[rows] + np.abs(shares[near] * steps[near])
        spots: list[Spot] = []
        for piece, along, off in zip(self._pieces[rows].tolist(), along_m.tolist(), off_m[near].tolist(), strict=True):
            spot = Spot(self.links[piece], along, off)
            if not (spots and spots[-1].links is spot.links and along - spots[-1].along_m < within_m):
                spots.append(spot)
            elif off < spots[-1].off_m:
                spots[-1] = spot
        return spots


class Network:
    """Holds the cells that have been read. It only grows, so threads can search it while another thread reads more."""

    def __init__(self, imported: Map) -> None:
        self.map = imported
        self.links_from: dict[int, tuple[Link, ...]] = defaultdict(tuple)
        self.pieces = 0
        self._cells: dict[CellKey, _Cell | None] = {}
        self._lock = threading.Lock()

    def spots(self, fix: Fix, within_m: float) -> list[Spot]:
        return [spot for cell in self.read_around(fix, within_m) for spot in cell.spots(fix, within_m)]

    def read_around(self, fix: Fix, metres: float) -> list[_Cell]:
        """Returns the cells whose links can come within `metres` of the fix, and reads those that are new."""
        up = (metres + _LONGEST_SEGMENT_M) / METRES_PER_DEGREE
        across = up / max(0.05, math.cos(math.radians(fix.lat)))
        keys = list(product(_cell_numbers(fix.lon, across), _cell_numbers(fix.lat, up)))
        for key in keys:
            if key not in self._cells:
                self._read(key)
        return [cell for key in keys if (cell := self._cells[key])]

    def _read(self, key: CellKey) -> None:
        with self._lock:
            if key in self._cells:
                return
            west, south, east, north = ((number + side) * _CELL / _UNITS for side in (0, 1) for number in key)
            found = ways.within(self.map, (west - 1e-6, south - 1e-6, east + 1e-6, north + 1e-6))
            cell = _Cell(key, found, self.pieces) if found else None
            for along, against in cell.links if cell else ():
                self.links_from[against.end] += (along,)
                self.links_from[along.end] += (against,)
                self.pieces += 1
            self._cells[key] = cell


def _cell_numbers(degrees: float, reach: float) -> range:
    return range(int((degrees - reach) * _UNITS // _CELL), int((degrees + reach) * _UNITS // _CELL) + 1)


_network: Network | None = None


def of(imported: Map) -> Network:
    """Returns this process's network of the map."""
    global _network
    network = _network
    if not network or network.map is not imported or 2 * network.pieces > _MOST_LINKS:
        network = _network = Network(imported)
    return network
