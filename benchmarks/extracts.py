"""Provides the OpenStreetMap extract that places are measured on, and makes larger extracts by tiling it.

BENCH_EXTRACT names a real extract. The default is the demo's, whose few roads are far easier to match.
"""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import osmium

from gateway.simulator import demo_map


def sample(folder: Path) -> Path:
    return Path(os.environ.get("BENCH_EXTRACT") or demo_map.write(folder / "demo.osm.pbf")).absolute()


def _read(source: Path, kind: Any) -> Iterable[Any]:
    return osmium.FileProcessor(source, kind)


def tiled(source: Path, copies: int, to: Path) -> Path:
    """Writes an extract of `copies` copies of the source, laid out in a square, each with its own ids and names."""
    nodes: list[Any] = [(n.id, n.lon, n.lat, dict(n.tags)) for n in _read(source, osmium.osm.NODE)]
    ways: list[Any] = [(w.id, [n.ref for n in w.nodes], dict(w.tags)) for w in _read(source, osmium.osm.WAY)]
    relations: list[Any] = [
        (r.id, [(m.type, m.ref, m.role) for m in r.members], dict(r.tags)) for r in _read(source, osmium.osm.RELATION)
    ]
    stride = 1 + max(thing[0] for thing in (*nodes, *ways, *relations))
    across = math.ceil(math.sqrt(copies))
    width, height = (_spread(sorted(node[axis] for node in nodes)) for axis in (1, 2))

    def renamed(tags: dict[str, str], copy: int) -> dict[str, str]:
        return tags | {
            key: f"{tags[key]} {chr(97 + copy // 26)}{chr(97 + copy % 26)}"
            for key in tags.keys() & {"name", "addr:street"}
        }

    mutable = osmium.osm.mutable
    with osmium.SimpleWriter(str(to), overwrite=True) as writer:
        for copy in range(copies):
            for id, lon, lat, tags in nodes:
                place = (lon + copy % across * width, lat + copy // across * height)
                writer.add_node(mutable.Node(id=id + copy * stride, location=place, tags=tags and renamed(tags, copy)))
        for copy in range(copies):
            for id, refs, tags in ways:
                writer.add_way(
                    mutable.Way(
                        id=id + copy * stride, nodes=[r + copy * stride for r in refs], tags=renamed(tags, copy)
                    )
                )
        for copy in range(copies):
            for id, members, tags in relations:
                moved = [(kind, ref + copy * stride, role) for kind, ref, role in members]
                writer.add_relation(mutable.Relation(id=id + copy * stride, members=moved, tags=renamed(tags, copy)))
    return to


def _spread(degrees: list[float]) -> float:
    """Returns the range of sorted coordinates, without the few nodes of long ways that lead far out of an extract."""
    return degrees[-len(degrees) // 200] - degrees[len(degrees) // 200]
