"""Collects an extract's towns, addresses and roads, and writes the files for `gazetteer`, `search` and `roads`."""

import sqlite3
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from tracking.places import folder, gazetteer, roads
from tracking.places.building import search_index
from tracking.places.building.address_tags import Address
from tracking.places.building.tags import Highway, Town
from tracking.places.finding.entries import Entry
from tracking.places.folder import Box
from tracking.places.grid import Degrees, Grid, Indexes

_MARGIN = 0.01  # degrees around the outermost road or address that are still on the map
_DRIVABLE_CELLS_A_DEGREE = 400  # the resolution at which the presence of a road is noted
_NEAR_ENOUGH = 2e-5  # the tolerance in degrees, about 2 m, to which roads are simplified for naming positions
_AT_ONCE = 100_000
_SCHEMA = """
    PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF;
    CREATE TABLE roads (id INTEGER PRIMARY KEY, name TEXT, road_number TEXT, class TEXT NOT NULL, line BLOB NOT NULL);
    CREATE VIRTUAL TABLE public_roads USING rtree(id, west, east, south, north);
"""


def _table(numbers: "array[Any]", width: int) -> NDArray[Any]:
    return np.asarray(numbers).reshape(-1, width)


class Index:
    """Collects the map's data. A country has millions of items, so each text gets a number, kept in flat arrays."""

    def __init__(self, build: Path, within: Box | None) -> None:
        self._build = build
        self._within = within or (-180, -90, 180, 90)
        self._database = sqlite3.connect(build / folder.DATABASE)
        self._database.executescript(_SCHEMA + search_index.SCHEMA)
        self._words: dict[str, int] = {"": 0}
        self._towns: list[tuple[str, float, float, Town]] = []
        self._municipalities: list[tuple[int, shapely.Geometry]] = []
        self._address_words = array("i")  # the fields of each Address
        self._address_places = array("d")
        self._segment_words = array("i")  # name, road number
        self._segments = array("d")
        self._street_words = array("i")  # name, road number
        self._street_places = array("d")  # the middle of each named way
        self._streets_other_names: dict[int, list[str]] = {}  # by the way's row in those two
        self._towns_other_names = search_index.OtherNames()
        self._drivable: set[tuple[int, int]] = set()
        self.roads = 0

    @property
    def addresses(self) -> int:
        return len(self._address_places) // 2

    def _word(self, text: str | None) -> int:
        """Returns the number of a text. The empty text is 0."""
        return self._words.setdefault(" ".join(text.split()), len(self._words)) if text else 0

    def add_town(self, name: str, lat: float, lon: float, town: Town, other_names: Sequence[str] = ()) -> None:
        self._towns_other_names.add(name, list(other_names), lat, lon)
        self._towns.append((name, lat, lon, town))

    def add_municipality(self, name: str, outline: shapely.Geometry) -> None:
        self._municipalities.append((self._word(name), outline))

    def add_address(self, address: Address, *place: float) -> None:
        self._address_words.extend(map(self._word, address))
        self._address_places.extend(place)

    def add_road(
        self,
        way: int,
        name: str | None,
        number: str | None,
        highway: Highway,
        line: Indexes,
        other_names: Sequence[str] = (),
    ) -> None:
        """Adds a way. Each row of `line` is a longitude and a latitude, in units of 10⁻⁷ degrees."""
        number = number and number.split(";")[0]
        row = (way, name, number, highway.road_class or "minor", line.astype("<i4").tobytes())
        self._database.execute("INSERT OR IGNORE INTO roads VALUES (?, ?, ?, ?, ?)", row)
        if not (highway.road_class or name):
            return
        degrees = line / 1e7
        if highway.is_public:
            west, south = degrees.min(axis=0)
            east, north = degrees.max(axis=0)
            self._database.execute(
                "INSERT OR IGNORE INTO public_roads VALUES (?, ?, ?, ?, ?)", (way, west, east, south, north)
            )
        degrees = shapely.get_coordinates(
            shapely.simplify(shapely.linestrings(degrees), _NEAR_ENOUGH, preserve_topology=False)
        )
        along = roads.metres_along(degrees)
        marks = np.union1d(along, np.arange(0, along[-1], gazetteer.SEGMENT_M))
        lons, lats = (np.interp(marks, along, each) for each in degrees.T)
        if highway.road_class:
            self.roads += 1
            self._drivable.update(
                zip(*(np.rint(each * _DRIVABLE_CELLS_A_DEGREE).tolist() for each in (lats, lons)), strict=True)
            )
        if name or (number and highway.road_class):
            texts = self._word(name), self._word(number)
            self._segments.frombytes(np.column_stack([lats[:-1], lons[:-1], lats[1:], lons[1:]]).tobytes())
            self._segment_words.extend(texts * (len(marks) - 1))
            if name and other_names:
                self._streets_other_names[len(self._street_words) // 2] = list(other_names)
            self._street_words.extend(texts)
            self._street_places.extend(float(np.interp(along[-1] / 2, marks, each)) for each in (lats, lons))

    def _drivable_places(self) -> Degrees:
        return np.array(sorted(self._drivable), dtype=float).reshape(-1, 2) / _DRIVABLE_CELLS_A_DEGREE

    def box(self) -> Box | None:
        """Returns the map's bounding box, or None if there are no roads."""
        if not self._drivable:
            return None
        places = np.concatenate([self._drivable_places(), _table(self._address_places, 2)])
        south, west = (places.min(axis=0) - _MARGIN).tolist()
        north, east = (places.max(axis=0) + _MARGIN).tolist()
        limits = self._within
        return max(west, limits[0]), max(south, limits[1]), min(east, limits[2]), min(north, limits[3])

    def write(self) -> None:
        """Writes the gazetteer's arrays and the search index."""
        self._towns.sort(key=lambda each: (-each[3].population_rank, each[0]))
        whole = [each for each in self._towns if each[3].radius_m]
        arrays: gazetteer.Arrays = {
            "town_words": np.array([self._word(name) for name, *_ in whole], dtype=np.int32),
            "town_places": np.array([each[1:3] for each in whole], dtype=float).reshape(-1, 2),
            "town_radii": np.array([each[3].radius_m for each in whole], dtype=float),
        }
        towns = Grid.of(arrays["town_places"].T, gazetteer.TOWN_M)

        def town_at(places: Degrees) -> Indexes:
            return towns.nearest(places[:, 0], places[:, 1], gazetteer.TOWN_M, arrays["town_radii"])[0]

        def town_word_at(places: Degrees) -> Indexes:
            return np.r_[arrays["town_words"], 0][town_at(places)] if len(places) else np.zeros(0, dtype=int)

        addresses = _table(self._address_words, len(Address._fields))
        places = _table(self._address_places, 2)
        lacks_town = addresses[:, 2] == 0
        addresses[lacks_town, 2] = self._municipality_or(places[lacks_town], town_word_at(places[lacks_town]))
        segments = _table(self._segments, 4)
        streets = _table(self._street_places, 2)
        arrays["address_words"] = addresses[:, :3]
        arrays["road_facts"] = np.column_stack([_table(self._segment_words, 2), town_at(segments)]).astype(np.int32)
        arrays["words"] = np.frombuffer("\n".join(self._words).encode(), np.uint8)
        grids = {
            "addresses": Grid.of(places.T, gazetteer.ADDRESS_M),
            "roads": Grid.of(segments.T, gazetteer.ROAD_M + gazetteer.SEGMENT_M / 2),
            "towns": towns,
            "drivable": Grid.of(self._drivable_places().T, gazetteer.DRIVABLE_M),
        }
        arrays |= {f"{name}_{part}": values for name, grid in grids.items() for part, values in grid._asdict().items()}
        np.savez(self._build / folder.ARRAYS, **arrays)  # type: ignore[arg-type]
        self._write_search(self._municipality_or(streets, town_word_at(streets)))

    def _municipality_or(self, places: Degrees, otherwise: Indexes) -> Indexes:
        """Returns the text number of the municipality around each place, or else its value in `otherwise`."""
        if self._municipalities:
            names, outlines = zip(*self._municipalities, strict=True)
            for first in range(0, len(places), _AT_ONCE):
                points = shapely.STRtree(np.asarray(shapely.points(places[first : first + _AT_ONCE, ::-1])))
                holders, held = points.query(outlines, "contains")
                otherwise[first + held] = np.array(names)[holders]
        return otherwise

    def _entries(self, street_towns: Indexes) -> Iterator[Entry]:
        """Yields the search entries: towns, then streets, then addresses."""
        text = [word or None for word in self._words]
        for town_name, lat, lon, _town in self._towns:
            yield Entry(0, None, None, town_name, None, lat, lon)
        ways: dict[tuple[int, int, int], list[int]] = {}
        for row, (name, number, town) in enumerate(
            np.column_stack([_table(self._street_words, 2), street_towns]).tolist()
        ):
            for key in {(name, 0, town), (0, number, town)} - {(0, 0, town)}:
                ways.setdefault(key, []).append(row)
        middles = _table(self._street_places, 2)
        for (name, number, town), rows in sorted(ways.items(), key=lambda each: (-len(each[1]), each[0])):
            own = middles[rows]
            lat, lon = own[
                np.abs(own - own.mean(axis=0)).sum(axis=1).argmin()
            ].tolist()  # the street's most central way
            yield Entry(0, text[name], None, text[town], text[number], lat, lon)
        width = len(Address._fields)
        for row in range(self.addresses):
            address = Address(*(text[word] for word in self._address_words[width * row : width * (row + 1)]))
            lat, lon = self._address_places[2 * row : 2 * row + 2]
            yield Entry(id=0, road_number=None, lat=lat, lon=lon, **address._asdict())

    def _write_search(self, street_towns: Indexes) -> None:
        text = list(self._words)
        streets = search_index.OtherNames()
        for row, others in self._streets_other_names.items():
            lat, lon = self._street_places[2 * row : 2 * row + 2]
            streets.add(text[self._street_words[2 * row]], others, lat, lon, text[street_towns[row]] or None)
        named = (
            entry._replace(
                other_streets=streets.of_street(entry),
                other_villages=self._towns_other_names.of_town(entry.village, entry),
                other_towns=self._towns_other_names.of_town(entry.town, entry),
            )
            for entry in self._entries(street_towns)
        )
        search_index.write(self._database, named)

    def close(self) -> None:
        self._database.close()
