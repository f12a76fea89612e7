"""Reads the ways that a working vehicle can drive, with what matching needs to know of each: its use and direction.

An import stores those facts in the table `ways`. A map from an earlier release has every way's line, but not that
table. Its ways are found by a scan of their lines, and Valhalla's graph says how a car may drive each of them.
"""

import json
from collections.abc import Iterator, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracking.places import roads, valhalla
from tracking.places.folder import Box
from tracking.places.loaded import Map
from tracking.places.roads import Road

_AT_ONCE = 500  # ways in one request to Valhalla
_SCANNED_AT_ONCE = 20_000
_EXACTLY_THERE = {"radius": 1, "search_cutoff": 2, "minimum_reachability": 0, "node_snap_tolerance": 0}


class Use(IntEnum):
    """Says what a way is for. The numbers are stored in imported maps."""

    MAJOR = 0
    SECONDARY = 1
    STREET = 2
    SERVICE = 3  # a driveway, a track or a private road
    NO_CARS = 4  # a cycle path, a pedestrian street, a busway, or a road that is closed to cars
    FOOTPATH = 5


USE_OF_CLASS = {"major": Use.MAJOR, "secondary": Use.SECONDARY, "minor": Use.STREET}


class Way(NamedTuple):
    road: Road
    use: Use
    one_way: int  # It is 1 if traffic goes only along the line, -1 if only against it, and otherwise 0.


def within(imported: Map, box: Box) -> list[Way]:
    """Returns the ways whose bounds touch the box, in the order of their ids."""
    if not imported.about.has_ways:
        return _within_older_map(imported, box)
    touches = "east >= ? AND north >= ? AND west <= ? AND south <= ?"
    query = f"SELECT use, one_way, {roads.COLUMNS} FROM ways w JOIN roads r ON r.id = w.id WHERE {touches} ORDER BY 3"
    with imported.database() as database:
        return [Way(Road(*road), Use(use), one_way) for use, one_way, *road in database.execute(query, box)]


def _within_older_map(imported: Map, box: Box) -> list[Way]:
    ids, (west, south, east, north) = _scan_bounds(imported)
    edges = np.array(box) * 1e7
    touching = ids[(east >= edges[0]) & (north >= edges[1]) & (west <= edges[2]) & (south <= edges[3])].tolist()
    found = sorted(roads.by_way(imported, touching).values(), key=lambda road: road.way)
    with imported.database() as database:
        query = "SELECT id FROM public_roads WHERE id IN (SELECT value FROM json_each(?))"
        public = {way for (way,) in database.execute(query, [json.dumps(touching)])}
    directions = _directions_for_cars(imported, found)
    valhalla.check_graph(imported)  # A missing tile would have made its roads look closed to cars.
    ways = []
    for road in found:
        if road.way in directions:
            use = USE_OF_CLASS[road.road_class] if road.way in public else Use.SERVICE
        else:
            use = Use.NO_CARS if road.name or road.way in public else Use.FOOTPATH
        ways.append(Way(road, use, directions.get(road.way, 0)))
    return ways


@lru_cache(maxsize=1)
def _scan_bounds(imported: Map) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """Returns every way's id, and four rows with the ways' west, south, east and north in 10⁻⁷ degrees."""
    ids = []
    bounds = []
    with imported.database() as database:
        cursor = database.execute("SELECT id, line FROM roads")
        while rows := cursor.fetchmany(_SCANNED_AT_ONCE):
            ways, lines = zip(*rows, strict=True)
            points = np.frombuffer(b"".join(lines), "<i4").reshape(-1, 2)
            starts = np.cumsum([0, *map(len, lines[:-1])]) // 8
            ids.append(np.array(ways))
            bounds.append(np.hstack([np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)]))
    return np.concatenate(ids), np.concatenate(bounds).T.copy()


def _directions_for_cars(imported: Map, found: Sequence[Road]) -> dict[int, int]:
    """Returns `one_way` for each road that is open to cars. Only one-way roads need Valhalla's slow, verbose answer."""
    counts = {road: len(edges) for road, edges in _edges(imported, found, verbose=False)}
    directions = {road.way: 0 for road, count in counts.items() if count}
    for road, edges in _edges(imported, [road for road, count in counts.items() if count == 1], verbose=True):
        directions[road.way] = sum(1 if each["edge"]["forward"] else -1 for each in edges)
    return directions


def _edges(imported: Map, found: Sequence[Road], verbose: bool) -> Iterator[tuple[Road, list[dict[str, Any]]]]:
    """Yields each road with its edges in Valhalla's graph at one place: an edge for each direction that cars may go."""
    for first in range(0, len(found), _AT_ONCE):
        some = found[first : first + _AT_ONCE]
        request = {"locations": list(map(_probe, some)), "costing": "auto", "verbose": verbose}
        for road, answer in zip(some, valhalla.for_matching.ask(imported, "locate", request), strict=True):
            yield (
                road,
                [each for each in answer.get("edges") or () if each.get("edge_info", each)["way_id"] == road.way],
            )


def _probe(road: Road) -> dict[str, float]:
    """Returns the middle of the road's longest segment, where no junction is, as a location for Valhalla."""
    longest = np.diff(roads.metres_along(road.line)).argmax()
    lon, lat = road.line[longest : longest + 2].mean(axis=0).tolist()
    return {"lat": lat, "lon": lon} | _EXACTLY_THERE
