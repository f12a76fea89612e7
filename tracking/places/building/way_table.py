"""Writes the table `ways`, which tells matching what each way is for and in which direction its traffic goes."""

import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import osmium

from tracking.places import folder
from tracking.places.building import driving_side, extract
from tracking.places.ways import USE_OF_CLASS, Use

_SCHEMA = """
    PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF;
    CREATE VIRTUAL TABLE ways USING rtree(id, west, east, south, north, +use, +one_way);
"""
_USES = {
    **dict.fromkeys(("service", "track"), Use.SERVICE),
    **dict.fromkeys(("cycleway", "pedestrian", "busway"), Use.NO_CARS),
    **dict.fromkeys(("footway", "path", "bridleway"), Use.FOOTPATH),
}
_ACCESS_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")  # The first that a way has is the one that holds.
_ONE_WAY = {"yes": 1, "true": 1, "1": 1, "-1": -1, "reverse": -1}


def _use(tags: osmium.osm.TagList, road_class: str) -> Use:
    use = _USES.get(tags["highway"], USE_OF_CLASS[road_class])
    if use == Use.FOOTPATH and tags.get("bicycle") == "designated":
        return Use.NO_CARS
    access = next((tags[key] for key in _ACCESS_KEYS if key in tags), "")
    return max(use, {"no": Use.NO_CARS, "private": Use.SERVICE}.get(access, use))


def _one_way(tags: osmium.osm.TagList) -> int:
    is_implied = tags.get("junction") in ("roundabout", "circular") or tags["highway"] == "motorway"
    return _ONE_WAY.get(tags.get("oneway") or ("yes" if is_implied else ""), 0)


def write(path: Path, build: Path) -> Counter[str]:
    """Describes the roads that the index has stored. Returns how many roundabouts speak for each side of the road."""
    sides = Counter[str]()
    highways = osmium.FileProcessor(extract.opened(path), osmium.osm.WAY)
    with closing(sqlite3.connect(build / folder.DATABASE)) as database:
        database.executescript(_SCHEMA)
        for way in highways.with_filter(osmium.filter.KeyFilter("highway")):
            tags = way.tags
            stored = database.execute("SELECT class, line FROM roads WHERE id = ?", [way.id]).fetchone()
            if not stored or tags["highway"] == "steps" or tags.get("area") == "yes":  # A square's outline is no way.
                continue
            line = np.frombuffer(stored[1], "<i4").reshape(-1, 2) / 1e7
            west, south = line.min(axis=0)
            east, north = line.max(axis=0)
            one_way = _one_way(tags)
            row = (way.id, west, east, south, north, _use(tags, stored[0]), one_way)
            database.execute("INSERT OR IGNORE INTO ways VALUES (?, ?, ?, ?, ?, ?, ?)", row)
            if (
                tags.get("junction") == "roundabout"
                and one_way
                and (side := driving_side.of_roundabout(line[::one_way]))
            ):
                sides[side] += 1
        database.commit()
    return sides
