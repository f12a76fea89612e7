"""The demo's region: real towns around Nové Město na Moravě, with invented roads, masts and a valley with no signal."""

import math
import random
from functools import cache
from itertools import pairwise
from typing import Any

from gateway.simulator.field import DeadZone, Field, Mast
from gateway.simulator.routes import Place

TOWNS: dict[str, Place] = {
    "Nové Město na Moravě": (49.5614, 16.0742),
    "Žďár nad Sázavou": (49.5626, 15.9392),
    "Bystřice nad Pernštejnem": (49.5229, 16.2615),
    "Jimramov": (49.6372, 16.2263),
    "Sněžné": (49.6453, 16.1247),
    "Svratka": (49.7107, 16.0321),
    "Fryšava": (49.6293, 16.0444),
    "Bobrová": (49.4789, 16.1189),
    "Ostrov nad Oslavou": (49.4871, 15.9893),
    "Dolní Rožínka": (49.4777, 16.2106),
    "Dalečín": (49.5910, 16.2440),
    "Škrdlovice": (49.6342, 15.9260),
}
(CENTRE, ZDAR, BYSTRICE, JIMRAMOV, SNEZNE, SVRATKA, FRYSAVA, BOBROVA, OSTROV, ROZINKA, DALECIN, SKRDLOVICE) = TOWNS
LINES = [
    (ZDAR, CENTRE, BYSTRICE),
    (CENTRE, SNEZNE, SVRATKA),
    (CENTRE, BOBROVA, ROZINKA, BYSTRICE),
    (CENTRE, JIMRAMOV, DALECIN, BYSTRICE),
    (BOBROVA, OSTROV, ZDAR, SKRDLOVICE),
    (CENTRE, FRYSAVA, SVRATKA),
    (SKRDLOVICE, FRYSAVA, SNEZNE, JIMRAMOV),
]
MASTS = {
    "Harusův kopec": Mast(0x690F8101, 49.5700, 16.0417),
    "Karasín": Mast(0x690F8102, 49.5560, 16.2740),
    "Buchtův kopec": Mast(0x690F8103, 49.6596, 16.1337),
}
_STEPS = 40  # segments in a road


@cache
def road(start: str, end: str) -> list[Place]:
    """Returns a winding road between two towns, which is the same on every run and in either direction."""
    if start > end:
        return road(end, start)[::-1]
    (lat0, lon0) = TOWNS[start]
    (lat1, lon1) = TOWNS[end]
    dice = random.Random(start + end)
    waves = [(turns, dice.uniform(-0.09, 0.09) / turns) for turns in (1, 2, 3, 5, 8)]
    places = []
    for step in range(_STEPS + 1):
        share = step / _STEPS
        aside = sum(size * math.sin(math.pi * turns * share) for turns, size in waves)
        lat = lat0 + (lat1 - lat0) * share + (lon1 - lon0) * aside * 0.65
        places.append((round(lat, 5), round(lon0 + (lon1 - lon0) * share - (lat1 - lat0) * aside / 0.65, 5)))
    return places


def roads() -> list[list[Place]]:
    return [road(*pair) for pair in sorted({tuple(sorted(pair)) for line in LINES for pair in pairwise(line)})]


VALLEY_ROAD = road(JIMRAMOV, DALECIN)[14:27]
FIELD = Field(list(MASTS.values()), [DeadZone(*VALLEY_ROAD[6], 500)])


def altitude_m(lat: float, lon: float) -> float:
    return 620 + 90 * math.sin(lat * 60) + 50 * math.cos(lon * 45)


def overlay() -> dict[str, Any]:
    def feature(kind: str, coordinates: object, **properties: str) -> dict[str, Any]:
        return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}

    lines = [feature("LineString", [[lon, lat] for lat, lon in places]) for places in roads()]
    towns = [feature("Point", [lon, lat], name=name) for name, (lat, lon) in TOWNS.items()]
    return {"type": "FeatureCollection", "features": lines + towns}
