"""Maps OpenStreetMap's tags to the Protomaps drawing schema, and to Morsefleet's classes of roads and towns."""

from typing import NamedTuple

from tracking.places.building.address_tags import NUMBER_KEYS


class Highway(NamedTuple):
    kind: str
    min_zoom: int
    road_class: str = ""  # chooses the road's time limit for treatment; empty if no car can use it
    is_public: bool = False  # whether road work is expected to cover it


_ROADS = {
    "motorway": Highway("highway", 5, "major", True),
    "trunk": Highway("major_road", 6, "major", True),
    "primary": Highway("major_road", 7, "major", True),
    "secondary": Highway("major_road", 8, "secondary", True),
    "tertiary": Highway("major_road", 9, "secondary", True),
}
HIGHWAYS = {
    **_ROADS,
    **{f"{name}_link": road._replace(min_zoom=11) for name, road in _ROADS.items()},
    **dict.fromkeys(("unclassified", "residential", "living_street", "road"), Highway("minor_road", 12, "minor", True)),
    "service": Highway("minor_road", 13, "minor"),
    "track": Highway("path", 13, "minor"),
    **dict.fromkeys(("pedestrian", "busway", "footway", "cycleway", "path", "steps", "bridleway"), Highway("path", 14)),
}


class Town(NamedTuple):
    min_zoom: int
    population_rank: int
    radius_m: int  # A position within this distance is in the town. It is 0 for a part of a town.


TOWNS = {
    "city": Town(4, 12, 5_000),
    "town": Town(7, 10, 1_500),
    "village": Town(9, 6, 700),
    "hamlet": Town(12, 3, 300),
    "suburb": Town(12, 4, 0),
}
# These land uses have the same name in OpenStreetMap and in Protomaps.
_SAME = (
    "forest",
    "wood",
    "scrub",
    "grassland",
    "grass",
    "sand",
    "beach",
    "park",
    "cemetery",
    "golf_course",
    "industrial",
)
LANDUSE = {name: name for name in (*_SAME, "hospital", "school", "university", "aerodrome", "allotments", "playground")}
LANDUSE |= {"meadow": "grass", "heath": "scrub"}
ACCESS_KEYS = ("access", "vehicle", "motor_vehicle", "motorcar")
AREA_KEYS = ("landuse", "natural", "leisure", "amenity", "aeroway")
WATERS = ("water", "reservoir", "basin")
KEYS = (
    *AREA_KEYS,
    "highway",
    "railway",
    "waterway",
    "building",
    "place",
    "boundary",
    *NUMBER_KEYS,
)
