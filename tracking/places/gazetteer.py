"""Reverse geocoding: finds the address, road or town at a position. It works in memory, so never waits for a disk."""

from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from tracking.domain.geometry import METRES_PER_DEGREE
from tracking.places.folder import Box
from tracking.places.grid import Degrees, Grid

# These are the search radii for an address, a named road, a town and any road that a car can use.
ADDRESS_M = 50
ROAD_M = 100
TOWN_M = 10_000
DRIVABLE_M = 1_000
SEGMENT_M = 100  # Roads are cut into segments of at most this length.
GRIDS = ("addresses", "roads", "towns", "drivable")
Arrays = dict[str, NDArray[Any]]


class Spot(Struct, gc=False):
    street: str | None = None  # or the village, where houses are numbered without streets
    number: str | None = None
    road_number: str | None = None
    town: str | None = None
    distance_m: int | None = None  # to the address, or else the road, or else the town
    from_town: tuple[float, float] | None = None  # kilometres and bearing from the town, if outside it


class Gazetteer:
    """Looks up many positions at once. Besides the arrays of each grid, `arrays` has:

    - `words`: every text, one to a line. The first is empty, and the other arrays hold line numbers.
    - `address_words`: each address's street, house number and town.
    - `road_facts`: each segment's name and road number, and the index of its town, or -1.
    - `town_words`, `town_places` and `town_radii`: each town's name, centre, and radius in metres.
    """

    def __init__(self, arrays: Arrays, box: Box) -> None:
        self._arrays = arrays
        self._box = box
        self._words = np.array([word or None for word in arrays["words"].tobytes().decode().split("\n")], dtype=object)
        self._grids = {name: Grid(*(arrays[f"{name}_{part}"] for part in Grid._fields)) for name in GRIDS}

    @classmethod
    def load(cls, path: Path, box: Box) -> "Gazetteer":
        with np.load(path) as file:
            return cls(dict(file), box)

    def is_near_a_road(self, lats: Degrees, lons: Degrees) -> NDArray[np.bool_]:
        return self._grids["drivable"].nearest(lats, lons, DRIVABLE_M)[0] >= 0

    def spots(self, lats: Degrees, lons: Degrees) -> list[Spot | None]:
        """Returns what is at each position, or None if the position is off the map or nothing is near."""
        found: list[Spot | None] = [None] * len(lats)
        west, south, east, north = self._box
        asked = np.flatnonzero((south <= lats) & (lats <= north) & (west <= lons) & (lons <= east))
        addresses, metres = self._grids["addresses"].nearest(lats[asked], lons[asked], ADDRESS_M)
        has_one = addresses >= 0
        words = self._words[self._arrays["address_words"][addresses[has_one]]].tolist()
        for index, (street, number, town), away in zip(
            asked[has_one].tolist(), words, metres[has_one].tolist(), strict=True
        ):
            found[index] = Spot(street, number, None, town, round(away))
        others = asked[~has_one]
        for index, spot in zip(others.tolist(), self._by_road_and_town(lats[others], lons[others]), strict=True):
            found[index] = spot
        return found

    def _by_road_and_town(self, lats: Degrees, lons: Degrees) -> list[Spot | None]:
        """Returns the nearest road and town for positions that have no address."""
        arrays = self._arrays
        roads, road_m = self._grids["roads"].nearest(lats, lons, ROAD_M)
        on_road = roads >= 0
        facts = np.tile([0, 0, -1], (len(lats), 1))
        facts[on_road] = arrays["road_facts"][roads[on_road]]
        towns = facts[:, 2]
        towns[~on_road] = self._grids["towns"].nearest(lats[~on_road], lons[~on_road], TOWN_M, arrays["town_radii"])[0]
        has_town = towns >= 0
        names = np.zeros(len(lats), dtype=int)
        offsets = np.zeros(len(lats), dtype=complex)  # metres from the town: north is real, east is imaginary
        centres = arrays["town_places"][towns[has_town]]
        eastwards = (lons[has_town] - centres[:, 1]) * np.cos(np.radians(lats[has_town]))
        offsets[has_town] = (lats[has_town] - centres[:, 0] + 1j * eastwards) * METRES_PER_DEGREE
        names[has_town] = arrays["town_words"][towns[has_town]]
        is_outside = has_town.copy()
        is_outside[has_town] = np.abs(offsets[has_town]) > arrays["town_radii"][towns[has_town]]
        columns = (
            *self._words[facts[:, :2]].T,
            self._words[names],
            np.where(on_road, road_m, np.abs(offsets)),
            is_outside,
            np.abs(offsets) / 1000,
            np.degrees(np.angle(offsets)) % 360,
        )
        return [
            Spot(street, None, number, town, round(away), (km, bearing) if outside else None)
            if street or number or town
            else None
            for street, number, town, away, outside, km, bearing in zip(
                *(each.tolist() for each in columns), strict=True
            )
        ]
