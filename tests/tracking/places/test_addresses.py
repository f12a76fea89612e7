"""Places in words, and finding them."""

import csv
from datetime import date

import numpy as np
import pytest
from django.utils import translation
from hypothesis import given
from hypothesis import strategies as st

from tests.harness.air import parked
from tests.harness.datagrams import rec
from tests.harness.history import report
from tests.harness.streets import along, at
from tracking.alerts import messages
from tracking.domain.geometry import distance_m
from tracking.models import Delivery, Destination
from tracking.places import folder, loaded, naming, valhalla
from tracking.places.grid import Grid

OFFSETS = st.lists(st.tuples(st.integers(-400, 400), st.integers(-400, 400)), max_size=30)


@given(OFFSETS, OFFSETS)
def test_the_grid_finds_what_trying_every_point_would(things, asked):
    things, asked = ([at(*each) for each in some] for some in (things, asked))
    _found, metres = Grid.of(np.array(things).reshape(-1, 2).T, 100).nearest(*np.array(asked).reshape(-1, 2).T, 99)
    for place, found_m in zip(asked, metres, strict=True):
        nearest_m = min((distance_m(*place, *each) for each in things), default=1000)
        assert min(found_m, 99) == pytest.approx(min(nearest_m, 99), abs=0.3)


@pytest.mark.parametrize(
    ("place", "english", "czech"),
    [
        ((105, 0), "Nádražní 1, Sněžné", None),
        ((200, 10), "Nádražní 123/4, Sněžné", None),
        ((-450, 20), "Nádražní, Sněžné", None),
        ((0, 3900), "Horní 7", None),
        ((5, 2100), "road 360, 2 km north of Sněžné", "silnice 360, 2 km severně od obce Sněžné"),
        ((2000, -1050), "Za Řekou, 2 km south-east of Sněžné", "Za Řekou, 2 km jihovýchodně od obce Sněžné"),
        ((-900, 900), "1 km north-west of Sněžné", "1 km severozápadně od obce Sněžné"),
        ((-9000, 0), None, None),
    ],
)
def test_an_address_comes_before_a_road_and_that_before_a_town(air, streets, place, english, czech):
    assert naming.Namer(streets).labels([at(*place)]) == [english]
    with translation.override("cs"):
        assert naming.Namer(streets).labels([at(*place)]) == [czech or english]


def test_the_smallest_zone_comes_first_and_a_large_one_keeps_the_address(air, streets, admin):
    air.zone(at(0, 0), 5000, "District")
    air.zone(at(100, 0), 80, "Depot")
    assert naming.Namer(streets).labels([at(100, 0), at(300, 0)]) == ["Depot", "District, Nádražní 12a, Sněžné"]
    assert naming.Namer(None).labels([at(300, 0)]) == ["District"]
    found = admin.get("/api/v1/places/at?lat={}&lon={}".format(*at(100, 0))).json()
    assert [found[name] for name in ("label", "street", "number", "town", "distance_m")] == [
        "Depot",
        "Nádražní",
        "1",
        "Sněžné",
        30,
    ]
    assert set(admin.get("/api/v1/places/at?lat=0&lon=0").json().values()) == {None}


@pytest.mark.parametrize(
    ("typed", "best"),
    [
        *(
            (typed, "Nádražní 1, Sněžné")
            for typed in ("Nádražní 1, Sněžné", "snez 1 NADR", "ul. nadrazni 1", "nadrazni 1 592 03 snezne")
        ),
        *((typed, "Nádražní 123/4, Sněžné") for typed in ("nadrazni 123", "nadrazni 4", "Nádražní 123/4")),
        *((typed, "Nádražní 12a, Sněžné") for typed in ("nadrazni 12a", "nadrazni 12 A")),
        *((typed, "Nádražní, Sněžné") for typed in ("nadr", "nadrazni 999", 'nadrazni" OR "')),
        *(
            (typed, "Nádražní 12a, Sněžné")
            for typed in ("ul. Nádražní č. 12a", "Nádražní 12a, 592 03 Sněžné, Česká republika")
        ),
        *((typed, "road 360, Sněžné") for typed in ("silnice II/360", "road 360, 1 km north of Sněžné")),
        *((typed, "Sněžné") for typed in ("sne", "592 03 Sněžné")),
        ("Horní č. p. 7", "Horní 7"),
        ("nadrazni 123 4", "Nádražní 123/4, Sněžné"),
        ("N 49.5614, E 16.0742", "49.56140, 16.07420"),
        ("49°33'36\"N 16°4.2'W", "49.56000, -16.07000"),
        ("horni 7", "Horní 7"),
        ("silnice 360", "road 360, Sněžné"),
        ("dep", "Depot <b>"),
        ("49,56 16,07", "49.56000, 16.07000"),
        *((typed, None) for typed in ("", "*", "praha", "99.0, 16.0")),
    ],
)
def test_a_place_is_found_as_people_type_it(air, streets, admin, typed, best):
    air.zone(at(0, 0), name="Depot <b>")
    found = admin.get("/api/v1/places", {"q": typed}).json()["items"]
    assert (found[0]["label"] if found else None) == best


def test_what_the_map_lacks_is_never_another_house_and_is_marked(air, streets, admin):
    def found(typed):
        return [(each["label"], each["exact"]) for each in admin.get("/api/v1/places", {"q": typed}).json()["items"]]

    assert found("Školní 1, Sněžné") == found("Plough 7") == []
    assert found("Nádražní 99")[0] == ("Nádražní, Sněžné", False)


def test_every_position_that_is_told_has_its_place(air, streets, admin):
    truck = air.vehicle()
    air.rule("Panic", kind="input", input=0)
    Destination.objects.create(name="Duty", url="json://127.0.0.1:9/", language="cs")
    air.play(truck, along((0, 1000), (0, 0), (300, 0)) + parked(0, 20, place=at(300, 0), inputs=1))
    own, there = f"/api/v1/vehicles/{truck.pk}", "Nádražní 12a, Sněžné"
    [trip], [alert] = (admin.get(path).json()["items"] for path in (f"{own}/trips", "/api/v1/alerts"))
    assert (trip["start_place"], trip["end_place"]) == ("Vedlejší, 1 km north of Sněžné", there)
    assert (
        admin.get(own).json()["place"]
        == alert["place"]
        == admin.get(f"{own}/track").json()["stops"][0]["place"]
        == there
    )
    for kind in ("trips", "stops", "alerts"):
        assert there in report(kind, [truck], date(2026, 6, 10))[0]
    for page in ("/alerts", "/reports?kind=trips", "/reports?kind=stops"):
        assert (there in (text := admin.get(page).text), f"Map data: {folder.OSM_CREDIT}" in text) == (True, True)
    header, row = csv.reader(b"".join(admin.get("/reports?kind=trips&format=csv")).decode().splitlines())
    assert (header[9:14], row[12:14]) == (
        ["End longitude", "Time zone", "Start place", "End place", "Map data"],
        [there, folder.OSM_CREDIT],
    )
    text = messages.about(Delivery.objects.get())
    assert (f"Place: {there}" in text.body, folder.OSM_CREDIT in text.body) == (True, True)
    assert "Nadrazni 12a, Snezne" in text.within(160)


def test_an_alarm_gets_out_whatever_the_map_does(air, streets, admin, monkeypatch):
    air.rule("Panic", kind="input", input=0)
    Destination.objects.create(name="Duty", url="json://127.0.0.1:9/")
    with monkeypatch.context() as patch:
        patch.setattr(folder, "current_id", lambda: pytest.fail("an alarm has waited for the disk"))
        air.send(air.vehicle(), rec(1, place=at(100, 0), inputs=1))
        assert "Nádražní 1" in messages.about(Delivery.objects.get()).body
        patch.setattr(streets.gazetteer, "spots", lambda *position: 1 / 0)
        assert "49.56000" in messages.about(Delivery.objects.get()).body
        assert admin.get("/api/v1/alerts").json()["items"][0]["place"] is None


def test_a_damaged_build_is_told_and_the_last_good_one_stays(air, streets, admin):
    (streets.path / folder.DATABASE).unlink()
    assert "cannot be read" in admin.get("/admin/street-map").text
    assert admin.get("/api/v1/places?q=nadr").status_code == 503
    (folder.imported() / "current").write_bytes(b"\xff")
    assert loaded.current() is streets
    assert "cannot be read" in admin.get("/admin/street-map").text


def test_without_routing_the_nearest_is_by_straight_line_and_says_so(air, admin, request, monkeypatch):
    air.send(air.vehicle(), rec(1, place=at(300, 400)))

    def ask():
        found = admin.get("/api/v1/nearest?lat={}&lon={}".format(*at(0, 0))).json()
        return found["problem"][:20], [(each["distance_m"], each["drive_s"]) for each in found["items"]]

    assert ask() == ("No street map has be", [(500, None)])
    request.getfixturevalue("streets")
    monkeypatch.setattr(valhalla, "is_installed", lambda: False)
    assert ask() == ("Routing needs Python", [(500, None)])
