"""Reads an extract in one pass. Features to draw go to a file of GeoJSON lines, and the rest goes to the index."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import numpy as np
import osmium
import shapely

from tracking.places.building import address_tags, extract, tags
from tracking.places.building.index import Index

_TELL_EVERY = 20_000  # objects between two progress updates
_BUILDINGS_ZOOM = 14


class _Reader:
    def __init__(self, drawn: BinaryIO, index: Index) -> None:
        self._drawn = drawn
        self._index = index
        self._geojson = osmium.geom.GeoJSONFactory()

    def draw(self, layer: str, from_zoom: int, geometry: str, **properties: Any) -> None:
        feature = {
            "type": "Feature",
            "tippecanoe": {"layer": layer, "minzoom": from_zoom},
            "properties": {name: value for name, value in properties.items() if value is not None},
            "geometry": msgspec.Raw(geometry),
        }
        self._drawn.write(msgspec.json.encode(feature) + b"\n")

    def node(self, node: osmium.osm.Node) -> None:
        lat, lon = node.lat, node.lon
        tag = node.tags.get
        self._address(node.tags, lambda: (lat, lon))
        if (town := tags.TOWNS.get(tag("place") or "")) and (name := tag("name")):
            ranks = {"min_zoom": town.min_zoom, "population_rank": town.population_rank}
            point = self._geojson.create_point(node)
            self.draw("places", town.min_zoom - 1, point, kind="locality", name=name, **ranks)
            self._index.add_town(name, lat, lon, town, address_tags.other_names(tag))

    def way(self, way: osmium.osm.Way) -> None:
        tag = way.tags.get
        if highway := tags.HIGHWAYS.get(tag("highway") or ""):
            points = [(node.x, node.y) for node in way.nodes if node.location.valid()]  # An extract may cut a way.
            if len(points) > 1:
                line = np.array(points)
                name = tag("name")
                is_closed_to_the_public = (
                    bool({tag(key) for key in tags.ACCESS_KEYS} & {"private", "no"}) or tag("area") == "yes"
                )
                highway = highway._replace(is_public=highway.is_public and not is_closed_to_the_public)
                self._index.add_road(
                    way.id, name, tag("ref"), highway, line, address_tags.other_names(tag) if name else ()
                )
                geometry = msgspec.json.encode({"type": "LineString", "coordinates": (line / 1e7).tolist()}).decode()
                self.draw("roads", highway.min_zoom, geometry, kind=highway.kind, name=name or tag("ref"))
        elif tag("railway") in ("rail", "narrow_gauge", "tram"):
            self.draw("roads", 10, self._geojson.create_linestring(way), kind="rail")
        elif (water := tag("waterway")) in ("river", "canal", "stream"):
            self.draw(
                "water", 12, self._geojson.create_linestring(way), kind="stream" if water == "stream" else "river"
            )
        elif tag("boundary") == "administrative" and tag("admin_level") in ("2", "4"):
            self.draw("boundaries", 4, self._geojson.create_linestring(way), kind_detail=int(tag("admin_level") or 0))

    def area(self, area: osmium.osm.Area) -> None:
        tag = area.tags.get
        self._address(area.tags, lambda: _middle(area))
        if tag("building", "no") != "no":
            self.draw("buildings", _BUILDINGS_ZOOM, self._geojson.create_multipolygon(area))
            return
        values = [tag(key) for key in tags.AREA_KEYS]
        if tag("waterway") == "riverbank" or any(value in tags.WATERS for value in values):
            self.draw("water", 7, self._geojson.create_multipolygon(area), kind="water")
        elif kind := next((tags.LANDUSE[value] for value in values if value in tags.LANDUSE), None):
            self.draw(
                "landuse", 8 if kind in ("forest", "wood") else 11, self._geojson.create_multipolygon(area), kind=kind
            )
        elif tag("boundary") == "administrative" and tag("admin_level") == "8" and (name := tag("name")):
            self._index.add_municipality(name, shapely.from_geojson(self._geojson.create_multipolygon(area)))

    def _address(self, found: osmium.osm.TagList, place: Callable[[], tuple[float, float]]) -> None:
        if address := address_tags.address(found.get):
            self._index.add_address(address, *place())


def _middle(area: osmium.osm.Area) -> tuple[float, float]:
    ring = next(iter(area.outer_rings()), None)
    if ring is None:
        raise RuntimeError("an area with no outline")
    lats, lons = zip(*((node.lat, node.lon) for node in ring), strict=True)
    return (min(lats) + max(lats)) / 2, (min(lons) + max(lons)) / 2


def read(path: Path, work: Path, index: Index, tell: Callable[[int], None]) -> Path:
    """Returns the file of features to draw. Node locations are kept on disk, since a country has a hundred million."""
    things = osmium.FileProcessor(extract.opened(path)).with_locations(f"sparse_file_array,{work / 'nodes'}")
    things = things.with_areas(osmium.filter.KeyFilter(*tags.KEYS)).with_filter(osmium.filter.KeyFilter(*tags.KEYS))
    drawn = work / "features.geojsonl"
    with drawn.open("wb") as file:
        reader = _Reader(file, index)
        readers: dict[str, Callable[[Any], None]] = {"n": reader.node, "w": reader.way, "a": reader.area}
        for count, thing in enumerate(things, 1):
            with suppress(RuntimeError, osmium.InvalidLocationError):  # Skip a shape that is broken or cut.
                readers.get(thing.type_str(), id)(thing)
            if not count % _TELL_EVERY:
                tell(count)
        if box := index.box():
            reader.draw("earth", 0, shapely.to_geojson(shapely.box(*box)), kind="earth")
    return drawn
