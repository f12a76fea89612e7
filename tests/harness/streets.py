"""A small town of the tests' own, as an extract and imported, and drives along its roads.

Horní  ┬ 2000        x runs east and y north, in metres from HERE
       │ road 360
───────┼─────── Nádražní (y = 0, from -600 to 600), with numbers on its north side
       │
~~~~~~~╪~~~~~~~ a river at y = -500, with only this bridge
───────┴─────── Za Řekou (y = -1000, to x = 3000), and a roundabout at its west end
"""

import cmath
import json
import math
import sqlite3
from contextlib import closing
from itertools import pairwise

from tests.harness.datagrams import east, north

STREET, MAIN_ROAD, ACROSS, ROUNDABOUT, FAR_BANK = 1, 2, 3, 4, 5  # their ways
RING = [cmath.rect(40, 2 * math.pi * n / 16) - 640 - 1000j for n in range(16)]


def at(x, y):
    return east(x, north(y))


def write(path, street="Nádražní"):
    import osmium

    ring = [(round(point.real), round(point.imag)) for point in RING]
    ways = {
        STREET: ([(-600, 0), (0, 0), (600, 0)], {"highway": "residential", "name": street}),
        MAIN_ROAD: (
            [(0, -1000), (0, 0), (0, 1000), (400, 1500), (0, 2000), (0, 4000)],
            {"highway": "secondary", "ref": "360"},
        ),
        ACROSS: ([(-600, -1000), (0, -1000), (3000, -1000)], {"highway": "tertiary", "name": "Za Řekou"}),
        ROUNDABOUT: ([*ring, ring[0]], {"highway": "tertiary", "junction": "roundabout"}),
        FAR_BANK: ([(600, 0), (3000, -200)], {"highway": "primary", "ref": "19"}),
        6: (
            [(190, 20), (210, 20), (210, 40), (190, 40), (190, 20)],
            {"building": "yes", "addr:street": street, "addr:housenumber": "123/4"},
        ),
        8: ([(0, 1000), (-30, 1000), (-600, 1000)], {"highway": "residential", "name": "Vedlejší"}),
        9: (
            [(-30, 1000), (-30, 972), (-600, 972), (-600, 1000)],
            {"highway": "residential", "name": "Jednosměrná", "oneway": "yes"},
        ),
        7: ([(-900, -500), (3500, -500)], {"waterway": "river"}),
    }
    nodes = {
        (0, 0): {"place": "village", "name": "Sněžné"},
        (100, 30): {"addr:street": street, "addr:housenumber": "1", "addr:postcode": "592 03"},
        (300, 30): {"addr:street": street, "addr:housenumber": "12a"},
        (30, 3900): {"addr:place": "Horní", "addr:housenumber": "7"},
        (0, 4000): {"place": "hamlet", "name": "Horní"},
    }
    ids = {
        point: n for n, point in enumerate(dict.fromkeys([*nodes, *(p for way, _ in ways.values() for p in way)]), 1)
    }
    with osmium.SimpleWriter(osmium.io.File(str(path), "pbf"), overwrite=True) as writer:
        for point, number in ids.items():
            writer.add_node(osmium.osm.mutable.Node(id=number, location=at(*point)[::-1], tags=nodes.get(point, {})))
        for number, (way, tags) in sorted(ways.items()):
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=[ids[point] for point in way], tags=tags))
    return path


def xml(ways, at=at):
    """Returns ways, each as its points and its tags, as OpenStreetMap XML. They are numbered from 1."""
    ids = {point: n for n, point in enumerate(dict.fromkeys(point for way, _ in ways for point in way), 1)}
    lines = ['<node id="{}" lat="{:.7f}" lon="{:.7f}"/>'.format(n, *at(*point)) for point, n in ids.items()]
    for number, (way, tags) in enumerate(ways, 1):
        nodes = "".join(f'<nd ref="{ids[point]}"/>' for point in way)
        tagged = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        lines.append(f'<way id="{number}">{nodes}{tagged}</way>')
    return '<?xml version="1.0" encoding="UTF-8"?>\n<osm version="0.6">\n{}\n</osm>\n'.format("\n".join(lines))


def make_older(imported):
    """Turns an imported map into one as the release before the table `ways` made it."""
    about = json.loads((imported.path / "about.json").read_text())
    del about["has_ways"], about["driving_side"]
    (imported.path / "about.json").write_text(json.dumps(about))
    with closing(sqlite3.connect(imported.path / "places.sqlite3")) as database:
        database.execute("DROP TABLE ways")
    imported.about = type(imported.about)(**about)
    return imported


def along(*corners, step_m=100, **fields):
    """Steps for `Air.play`, at 36 km/h. It leaves out the last corner."""
    points = [complex(*corner) for corner in corners]
    found, offset = [], 0
    for start, end in pairwise(points):
        while offset < abs(end - start) - 0.01:
            point = start + (end - start) * offset / abs(end - start)
            found.append({"place": at(point.real, point.imag), "speed": 36} | fields)
            offset += step_m
        offset -= abs(end - start)
    return found
