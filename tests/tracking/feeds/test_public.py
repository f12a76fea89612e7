"""GTFS-Realtime and shared links."""

import json
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import pytest
import requests
from django.test import Client
from django.utils import timezone
from google.transit.gtfs_realtime_pb2 import FeedMessage

from tests.harness.air import driving
from tests.harness.datagrams import HERE, basic, north
from tests.harness.waiting import until
from tracking.feeds import gtfs
from tracking.models import BaseLayer, Group, Share

GTFS = "/api/v1/gtfs-rt/vehicle-positions"
TIMETABLE = {
    "agency": "agency_id,agency_name,agency_url,agency_timezone\na,Buses,https://example.org,Europe/Prague",
    "routes": "route_id,agency_id,route_short_name,route_long_name,route_type\nr,a,1,Line,3",
    "trips": "route_id,service_id,trip_id\nr,s,t",
    "stops": "stop_id,stop_name,stop_lat,stop_lon\n1,One,49.55,16.06\n2,Two,49.57,16.08",
    "stop_times": "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
    "t,10:00:00,10:00:00,1,1\nt,10:05:00,10:05:00,2,2",
    "calendar_dates": "service_id,date,exception_type\ns,20260610,1",
}


@pytest.fixture(autouse=True)
def new_process(monkeypatch):
    monkeypatch.setattr(gtfs, "_latest_header", 0)


def test_gtfs_has_a_groups_current_vehicles_and_a_time_that_never_falls(air, admin):
    buses = Group.objects.create(name="Buses")
    old, bus, van = air.vehicle("Old", group=buses), air.vehicle("Bus", group=buses), air.vehicle("Van")
    air.send(old, basic())
    air.clock.shift(700)
    for vehicle in (bus, van):
        air.send(vehicle, basic(at=air.now + 4, speed=36, azimuth=64))
    feed = FeedMessage.FromString(admin.get(f"{GTFS}?group=Buses").content)
    [shown] = [entity.vehicle for entity in feed.entity]
    assert (shown.vehicle.label, shown.position.speed, shown.position.bearing) == ("Bus", 10, 90)
    assert shown.timestamp == feed.header.timestamp == air.now
    air.clock.shift(-30)
    assert FeedMessage.FromString(admin.get(GTFS).content).header.timestamp == feed.header.timestamp


def share(admin, **fields):
    body = {"name": "Town <b>hall", "expires_at": (timezone.now() + timedelta(hours=1)).isoformat()} | fields
    return admin.post("/api/v1/shares", body, "application/json")


def test_a_link_shows_names_and_positions_alone_until_it_ends(air, admin):
    group = Group.objects.create(name="Secret group")
    for vehicle in (air.vehicle("Plough", group=group, plate="Secret"), air.vehicle("Secret van")):
        air.send(vehicle, basic(speed=42))
    BaseLayer.objects.create(name="Secret map", url="https://inside.example.org/{z}/{x}/{y}")
    url, visitor = share(admin, group=group.name).json()["url"], Client()
    [feature] = visitor.get(f"{url}/positions.geojson").json()["features"]
    assert feature["geometry"]["coordinates"] == [HERE[1], HERE[0]]
    assert feature["properties"] == {"name": "Plough", "time": "2026-06-10T10:00:00Z"}
    page = visitor.get(url)
    assert ("Secret" in page.text, "Town &lt;b&gt;hall" in page.text, page.cookies) == (False, True, {})
    assert ("X-Frame-Options" in page, "frame-ancestors *" in page["Content-Security-Policy"]) == (False, True)
    assert "still used by: Town" in admin.post("/admin/groups", {"action": "remove", "id": group.pk}, follow=True).text
    air.clock.shift(3600)
    assert [visitor.get(url + end).status_code for end in ("", "/positions.geojson")] == [404, 404]


def test_a_delayed_link_shows_the_past(air, admin):
    truck = air.vehicle()
    url = share(admin, vehicles=[truck.pk], delay_s=300).json()["url"] + "/positions.geojson"
    air.play(truck, driving(0, 1500))
    assert Client().get(url).json()["features"] == []
    air.play(truck, driving(1350, 5250))
    assert Client().get(url).json()["features"][0]["geometry"]["coordinates"][1] == pytest.approx(north(600)[0])


@pytest.mark.parametrize(
    "fields", [{}, {"vehicles": [999]}, {"group": "None"}, {"group": "Buses", "expires_at": "2020-01-01T00:00:00Z"}]
)
def test_a_bad_link_is_refused(air, admin, fields):
    Group.objects.create(name="Buses")
    assert (share(admin, **fields).status_code, Share.objects.count()) == (422, 0)


def test_the_validator_passes_gtfs_and_a_crowd_shares_answers_until_the_link_is_revoked(site, tmp_path):
    bus, address = site.serve().vehicle("Bus")
    site.send(address, basic(speed=36, azimuth=64))
    until(site.records)
    (tmp_path / "positions.pb").write_bytes(site.call("GET", GTFS).content)
    with zipfile.ZipFile(tmp_path / "gtfs.zip", "w") as timetable:
        for name, text in TIMETABLE.items():
            timetable.writestr(f"{name}.txt", text + "\n")
    validator = [Path(sys.executable).with_name("gtfs-rt-validator"), "-gtfs", "gtfs.zip", "-rt", "positions.pb"]
    subprocess.run([*validator, "--out", "reports", "--fail-on-error"], cwd=tmp_path, check=True)
    assert json.loads((tmp_path / "reports/report.json").read_text())["summary"]["messagesValidated"] == 1

    link = site.api("/shares", {"name": "Town", "vehicles": [bus], "expires_at": "2100-01-01T00:00:00Z"})
    url = f"{link['url']}/positions.geojson"
    with ThreadPoolExecutor(20) as crowd:
        assert {answer.status_code for answer in crowd.map(requests.get, [url] * 100)} == {200}

    def is_from_memory():
        """A change that the product is not told of shows only in an answer that is made anew."""
        before = site.http.get(url).content
        with site.database() as database:
            database.execute("UPDATE tracking_vehicle SET name = name || '.'")
        return site.http.get(url, headers={"Host": "localhost:1"}).content == before

    until(is_from_memory)
    with site.database() as database:  # as another web process would
        database.execute("UPDATE tracking_share SET expires_at = '2020-01-01 00:00:00'")
    assert [site.http.get(each).status_code for each in (url, link["url"])] == [404, 404]


def test_a_delayed_link_does_not_show_where_a_slow_clock_is_now(air, admin):
    truck = air.vehicle()
    url = share(admin, vehicles=[truck.pk], delay_s=1800).json()["url"] + "/positions.geojson"
    air.play(truck, driving(0, 300), clock_error_s=-3600)
    assert Client().get(url).json()["features"] == []
