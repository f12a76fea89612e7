import pytest
from h3.api import basic_int as h3

from gateway.simulator.field import DeadZone, Field, Mast
from gateway.simulator.modem import Modem, Settings, Surroundings
from gateway.simulator.routes import Roads, Wanderer
from tests.harness.air import dated
from tests.harness.datagrams import BASE, HERE, NO_RADIO, north, rec, rss
from tracking.coverage import cells
from tracking.domain.geometry import distance_m
from tracking.domain.instants import BEGINNING, END, instant
from tracking.ingest.pipeline import ingest


def test_the_map_recovers_the_field_that_emulated_vehicles_drive_through(air):
    dead = DeadZone(49.58, 16.09, 700)
    field = Field([Mast(BASE, 49.56, 16.06), Mast(BASE + 1, 49.60, 16.12)], [dead])
    lats, lons = ([round(first + n / 100, 2) for n in range(7)] for first in (49.55, 16.06))
    roads = Roads([[(lat, lon) for lon in lons] for lat in lats] + [[(lat, lon) for lat in lats] for lon in lons])
    start, reports = air.now - 4000, []
    for number in range(12):
        route, modem = Wanderer(roads, number, 50), Modem(Settings("rec", 10, rss_period_s=30), start)
        for now in range(start, start + 3600, 10):
            reading = route.reading(now - start, now)
            sent = modem.step(now, Surroundings(reading, field.signal(reading.lat, reading.lon))).sent
            reports += [dated(number + 1, payload, now + index / 100) for index, payload in enumerate(sent)]
    ingest(reports)

    checked = {"dead": 0, "alive": 0}
    for cell in cells.features(BEGINNING, END, None):
        centre, found = h3.cell_to_latlng(int(cell["id"], 16)), cell["properties"]
        from_edge = distance_m(*centre, dead.lat, dead.lon) - dead.radius_m
        if from_edge < -250:
            assert (found["rss_dbm"], found["no_signal"]) == (None, found["samples"])
            checked["dead"] += 1
        elif from_edge > 250:
            true = field.signal(*centre)
            assert (found["rss_dbm"], found["no_signal"]) == (pytest.approx(true.rss_dbm, abs=5), 0)
            near, far = sorted(distance_m(*centre, mast.lat, mast.lon) for mast in field.masts)
            assert far - near < 500 or found["base"] == f"{true.base:08X}"
            checked["alive"] += 1
    assert checked["dead"] >= 3
    assert checked["alive"] >= 100


def test_repeats_count_once_late_signal_not_at_all_and_filters_hold(air, admin):
    truck, strong = air.vehicle(), rss(dbm=-60)
    air.send(truck, strong, strong, rss(at=air.now + 1, dbm=-90, base=BASE + 1), rec(9, dbm=-60))
    air.send(truck, rec(8, air.now - 5, north(9000)), rec(1, air.now - 7200, north(500), flags=NO_RADIO))

    def found(**query):
        return [cell["properties"] for cell in admin.get("/api/v1/coverage", query).json()["features"]]

    since = {"from": instant(air.now).isoformat()}
    assert found(**since) == [{"samples": 3, "rss_dbm": -70, "dq": 28.3, "no_signal": 0, "base": "690F8101"}]
    assert [cell["rss_dbm"] for cell in found(base="690F8102")] == [-90]
    assert sorted(cell["no_signal"] for cell in found()) == [0, 1]
    [coarse] = admin.get("/api/v1/coverage", {"resolution": 4}).json()["features"]
    assert (int(coarse["id"], 16), coarse["properties"]["samples"]) == (
        h3.cell_to_parent(h3.latlng_to_cell(*HERE, 9), 4),
        4,
    )
    assert found(bbox="0,0,1,1") == []
    assert [base["address"] for base in admin.get("/api/v1/bases").json()["items"]] == ["690F8101", "690F8102"]
    assert "Truck −75 dBm" not in admin.get("/network/bases").text
    assert "Truck −90 dBm" in admin.get("/network/bases").text


def test_completeness_is_kept_apart_across_a_reformatted_recorder(air, admin):
    truck, start = air.vehicle(), air.now - 1000
    air.send(truck, *(rec(no, start + no, recorder=100) for no in (5, 6, 9)))
    air.send(truck, *(rec(no, start + 500 + no, recorder=200) for no in (1, 2, 5, 4, 2)))
    air.send(truck, rec(7, start + 7, recorder=100))
    found = admin.get(f"/api/v1/vehicles/{truck.pk}/recorder").json()
    assert (found["received"], found["missing"], found["gaps"]) == (4, 1, [{"first": 3, "last": 3}])
    assert [(each["received"], each["gaps"]) for each in found["earlier"]] == [(4, [{"first": 8, "last": 8}])]
    assert "Truck" in admin.get("/network/recorders").text
