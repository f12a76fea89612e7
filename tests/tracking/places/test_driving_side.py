"""Valhalla drives on the country's own side, though the extract has no boundary."""

from collections import Counter

import pytest

from tests.harness.streets import RING, make_older, xml
from tracking.places import importing, loaded, valhalla
from tracking.places.building import driving_side

LEFT = {
    "Dover": (51.13, 1.31),
    "Dublin": (53.35, -6.26),
    "Lerwick": (60.15, -1.15),
    "Jersey": (49.2, -2.1),
    "Valletta": (35.9, 14.5),
    "Nicosia": (35.17, 33.36),
    "Sapporo": (43.06, 141.35),
    "Fukuoka": (33.6, 130.4),
    "Delhi": (28.6, 77.2),
    "Colombo": (6.9, 79.9),
    "Bangkok": (13.75, 100.5),
    "Singapore": (1.35, 103.8),
    "Perth": (-31.95, 115.86),
    "Auckland": (-36.85, 174.76),
    "Cape Town": (-33.9, 18.4),
    "Nairobi": (-1.3, 36.8),
    "Kingston": (18, -76.8),
}
RIGHT = {
    "Prague": (50.08, 14.43),
    "Calais": (50.95, 1.86),
    "Cherbourg": (49.64, -1.62),
    "Tórshavn": (62, -6.8),
    "Gibraltar": (36.14, -5.35),
    "Busan": (35.1, 129.04),
    "Taipei": (25.03, 121.56),
    "Kabul": (34.5, 69.2),
    "Yangon": (16.8, 96.2),
    "Phnom Penh": (11.55, 104.9),
    "Manila": (14.6, 121),
    "Nouméa": (-22.27, 166.45),
    "Kigali": (-1.95, 30.06),
    "Antananarivo": (-18.9, 47.5),
    "Martinique": (14.6, -61.07),
    "Miami": (25.8, -80.2),
}


def test_an_extract_with_no_roundabouts_goes_by_its_place():
    places = LEFT | RIGHT
    boxes = {name: (lon - 0.01, lat - 0.01, lon + 0.01, lat + 0.01) for name, (lat, lon) in places.items()}
    assert {name for name, box in boxes.items() if driving_side.of_extract(box, Counter()) == "left"} == set(LEFT)


@pytest.mark.usefixtures("routing", "streets")
@pytest.mark.parametrize(
    ("town", "clockwise_rings", "side"), [("Prague", 1, "right"), ("Dublin", 0, "left"), ("Kabul", 3, "left")]
)
def test_valhalla_keeps_to_the_side_that_the_place_or_its_roundabouts_show(tmp_path, town, clockwise_rings, side):
    lat, lon = (LEFT | RIGHT)[town]
    ring = [(point.real, point.imag) for point in [*RING, RING[0]][::-1]]
    tags = {"highway": "tertiary", "junction": "roundabout"}
    ways = [([(x + 200 * n, y) for x, y in ring], tags) for n in range(clockwise_rings)]
    ways.append(([(0, 0), (1000, 0)], {"highway": "residential"}))
    (tmp_path / "map.osm").write_text(xml(ways, lambda x, y: (lat + y / 1e5, lon + x / 1e5)))
    assert importing.import_map(tmp_path / "map.osm").driving_side == side
    ends = [{"lat": lat, "lon": lon + east} for east in (0.002, 0.008)]
    route = valhalla.for_routes.ask(loaded.current(), "route", {"locations": ends, "costing": "auto", "format": "osrm"})
    assert route["routes"][0]["legs"][0]["steps"][0]["driving_side"] == side


def test_the_page_asks_for_a_new_import_only_of_an_older_map(streets, admin):
    page = admin.get("/admin/street-map").text
    assert ("to the right" in page, "An earlier release" in page) == (True, False)
    make_older(streets)
    assert "An earlier release" in admin.get("/admin/street-map").text
