"""Reads the imported map's roads.

A stretch of road is identified by its OpenStreetMap way, and metres along that way.
"""

import json
import math
from collections.abc import Collection
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from tracking.domain.geometry import METRES_PER_DEGREE
from tracking.places.folder import Box
from tracking.places.loaded import Map

Line = NDArray[np.float64]  # a row for each point: longitude and latitude
COLUMNS = "r.id, name, road_number, class, line"


class Road:
    def __init__(self, way: int, name: str | None, number: str | None, road_class: str, line: bytes) -> None:
        self.way = way
        self.name = name
        self.number = number
        self.road_class = road_class
        self.line: Line = np.frombuffer(line, "<i4").reshape(-1, 2) / 1e7
        self._scale = np.array([math.cos(math.radians(self.line[0, 1])), 1]) * METRES_PER_DEGREE

    @cached_property
    def _along(self) -> NDArray[np.float64]:
        return metres_along(self.line)

    @cached_property
    def _flat(self) -> shapely.LineString:
        return shapely.LineString(self.line * self._scale)

    @property
    def length_m(self) -> float:
        return float(self._along[-1])

    def locate(self, part: Line) -> tuple[float, float]:
        """Returns the metres at which a part of this road starts and ends.

        It locates the part's middle, because on a loop an end point matches two places.
        """
        along = metres_along(part)
        middle = [np.interp(along[-1] / 2, along, degrees) for degrees in part.T] * self._scale
        at = self._flat.project(shapely.Point(middle)) * self.length_m / (self._flat.length or 1)
        return max(0, at - along[-1] / 2), min(self.length_m, at + along[-1] / 2)

    def part(self, start_m: float, end_m: float) -> Line:
        return cut(self.line, self._along, start_m, end_m)


def metres_along(line: Line) -> NDArray[np.float64]:
    """Returns each point's distance from the start of the line."""
    steps = line[1:] - line[:-1]
    lengths = np.hypot(steps[:, 0] * np.cos(np.radians(line[1:, 1])), steps[:, 1]) * METRES_PER_DEGREE
    return np.concatenate([[0], lengths.cumsum()])


def cut(line: Line, along: NDArray[np.float64], start_m: float, end_m: float) -> Line:
    """Returns the part of a line between two distances. `along` is the line's `metres_along`."""
    marks = np.concatenate([[start_m], along[(along > start_m) & (along < end_m)], [end_m]])
    return np.column_stack([np.interp(marks, along, degrees) for degrees in line.T])


def by_way(imported: Map, ways: Collection[int]) -> dict[int, Road]:
    with imported.database() as database:
        query = f"SELECT {COLUMNS} FROM roads r WHERE id IN (SELECT value FROM json_each(?))"
        return {row[0]: Road(*row) for row in database.execute(query, [json.dumps(list(ways))])}


def public_within(imported: Map, box: Box, most: int) -> list[Road]:
    """Returns up to `most` roads whose bounds touch the box, without driveways, tracks and paths."""
    touches = "east >= ? AND north >= ? AND west <= ? AND south <= ?"
    with imported.database() as database:
        query = f"SELECT {COLUMNS} FROM public_roads p JOIN roads r ON r.id = p.id WHERE {touches} LIMIT ?"
        return [Road(*row) for row in database.execute(query, [*box, most])]
