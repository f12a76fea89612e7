"""Generates the demo's OpenStreetMap extract. The towns are real, and everything else in it is invented."""

import cmath
import math
import random
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

from gateway.simulator import highlands
from gateway.simulator.routes import Place
from tracking.domain.geometry import METRES_PER_DEGREE, distance_m
from tracking.places.importing import OWN_CREDIT

CREDIT = "Invented for the demo"
_STREETS = (
    *("Nádražní", "Školní", "Polní", "Lesní", "Zahradní", "Luční", "Krátká", "Mlýnská", "Lipová", "Sportovní"),
    *("Potoční", "Horní", "Dolní", "Příčná", "Sadová", "Jabloňová", "Březová", "Na Vyhlídce", "U Rybníka", "Tichá"),
)
_LARGE = (highlands.CENTRE, highlands.ZDAR, highlands.BYSTRICE)
_WAYS_OUT = {  # the bearing of the road that leaves the map from each town
    highlands.ZDAR: 270,
    highlands.BYSTRICE: 95,
    highlands.SVRATKA: 310,
    highlands.BOBROVA: 215,
    highlands.JIMRAMOV: 60,
}
_BLOCK_M = 130
Tags = dict[str, str]


def _moved(place: Place, metres: complex) -> Place:
    """Returns the place moved by `metres`, whose real part is eastwards and whose imaginary part is northwards."""
    east = metres.real / math.cos(math.radians(place[0]))
    return round(place[0] + metres.imag / METRES_PER_DEGREE, 7), round(place[1] + east / METRES_PER_DEGREE, 7)


def _blob(middle: Place, radius_m: float, dice: random.Random) -> list[Place]:
    waves = [(turns, dice.uniform(0, 0.45) / turns**0.8, dice.uniform(0, 7)) for turns in (2, 3, 5, 8, 13)]
    angles = [2 * math.pi * step / 48 for step in range(48)]
    reaches = (1 + sum(size * math.sin(turns * angle + phase) for turns, size, phase in waves) for angle in angles)
    ring = [_moved(middle, cmath.rect(radius_m * reach, angle)) for angle, reach in zip(angles, reaches, strict=True)]
    return [*ring, ring[0]]


def _main_roads() -> Iterator[tuple[list[Place], Tags]]:
    seen = set()
    for number, line in enumerate(highlands.LINES):
        kind, ref = ("primary", "19") if number == 0 else ("secondary", str(349 + 2 * number))
        for ends in pairwise(line):
            if frozenset(ends) not in seen:
                seen.add(frozenset(ends))
                yield highlands.road(*ends), {"highway": kind, "ref": ref, "maxspeed": "80"}


def _roads_out(dice: random.Random) -> Iterator[tuple[list[Place], Tags]]:
    """Yields roads that lead outwards. No vehicle takes them, but they keep the map's edge out of the first view."""
    for number, (town, bearing) in enumerate(_WAYS_OUT.items()):
        way = [highlands.TOWNS[town]]
        for _step in range(26):
            way.append(_moved(way[-1], cmath.rect(600, math.radians(90 - bearing + dice.gauss(0, 16)))))
        yield way, {"highway": "tertiary", "ref": str(3501 + number)}


def _town(name: str, dice: random.Random) -> Iterator[tuple[list[Place], Tags]]:
    """Yields a bent grid of streets that meets the main roads in its middle, and numbered houses along the streets."""
    centre = highlands.TOWNS[name]
    reach = 4 if name in _LARGE else 2
    turn = cmath.rect(_BLOCK_M, dice.uniform(0, math.pi))
    bend = cmath.rect(0.035, dice.uniform(0, 7))
    names = iter(dice.sample(_STREETS, len(_STREETS)))
    roads = [way for way, _tags in _main_roads() if centre in (way[0], way[-1])]
    on_roads = [
        (a[0] + (b[0] - a[0]) * n / 12, a[1] + (b[1] - a[1]) * n / 12)
        for way in roads
        for a, b in pairwise(way)
        for n in range(12)
    ]
    on_roads = [place for place in on_roads if distance_m(*place, *centre) < 2 * reach * _BLOCK_M]

    def at(block: complex) -> Place:
        return _moved(centre, turn * (block + bend * block * block))

    for along in (1, 1j):
        for row in range(1 - reach, reach):
            street = next(names)
            half = reach - abs(row) // 2
            yield (
                [at(along * (n + 1j * row)) for n in range(-half, half + 1)],
                {"highway": "residential", "name": street},
            )
            lots = [
                n + share + 1j * (row + side)
                for n in range(-half, half)
                for share in (0.35, 0.65)
                for side in (0.16, -0.16)
            ]
            for number, lot in enumerate(lots, 1):
                if dice.random() < 0.8 and all(distance_m(*at(along * lot), *place) > 22 for place in on_roads):
                    corners = [
                        at(along * (lot + corner))
                        for corner in (0.06 + 0.04j, -0.06 + 0.04j, -0.06 - 0.04j, 0.06 - 0.04j)
                    ]
                    yield (
                        [*corners, corners[0]],
                        {"building": "house", "addr:street": street, "addr:housenumber": str(number)},
                    )


def _countryside(dice: random.Random) -> Iterator[tuple[list[Place], Tags]]:
    on_roads = [place for way in highlands.roads() for place in way[::2]]
    for _ in range(420):
        middle = dice.uniform(49.37, 49.80), dice.uniform(15.73, 16.47)
        to_town, to_road = (
            min(distance_m(*middle, *place) for place in each) for each in (highlands.TOWNS.values(), on_roads)
        )
        if to_road > 700 and dice.random() < 0.22:
            yield _blob(middle, dice.uniform(120, 330), dice), {"natural": "water"}
            flow = cmath.rect(150, dice.uniform(0, 7))
            course = [middle]
            for _step in range(25):
                flow *= cmath.rect(1, dice.gauss(0, 0.35))
                course.append(_moved(course[-1], flow))
            yield course, {"waterway": "stream"}
        elif to_town > 1_600:
            yield (
                _blob(middle, dice.uniform(350, min(1_500, to_town - 1_100)), dice),
                {"landuse": dice.choice(["forest"] * 4 + ["meadow"])},
            )


def _write(path: Path, ways: Iterable[tuple[list[Place], Tags]]) -> None:
    import osmium

    ways = list(ways)
    towns = {
        place: {"place": "town" if name in _LARGE else "village", "name": name}
        for name, place in highlands.TOWNS.items()
    }
    ids = {
        place: number for number, place in enumerate(dict.fromkeys(place for way, _tags in ways for place in way), 1)
    }
    header = osmium.io.Header()
    header.set("generator", f"{OWN_CREDIT}{CREDIT}")
    with osmium.SimpleWriter(str(path), header=header, overwrite=True) as writer:
        for place, number in ids.items():
            writer.add_node(osmium.osm.mutable.Node(id=number, location=place[::-1], tags=towns.get(place, {})))
        for number, (way, tags) in enumerate(ways, 1):
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=[ids[place] for place in way], tags=tags))


def write(path: Path) -> Path:
    """Writes the extract, which is the same on every run. Needs the `maps` extra."""
    dice = random.Random(1)
    _write(
        path,
        [
            *_main_roads(),
            *_roads_out(dice),
            *(way for name in highlands.TOWNS for way in _town(name, dice)),
            *_countryside(dice),
        ],
    )
    return path
