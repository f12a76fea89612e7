import io
import re
from datetime import date, timedelta
from itertools import pairwise

import openpyxl
import pytest
from django.test import Client
from django.utils import timezone

from tests.harness.air import driving, parked
from tests.harness.datagrams import NO_RADIO, north, rec
from tests.harness.trackers import IMEI, avl, carrying, tell
from tracking.domain.instants import instant
from tracking.models import AuditEntry, Driver, InputProfile, Service, Share, Shift
from tracking.office.upkeep import OfficeUpkeep

FAR = 9000  # metres north, where only the private trips go


def post(client, path, **body):
    return client.post(f"/api/v1{path}", body, "application/json")


def trips(client, van):
    return client.get(f"/api/v1/vehicles/{van.pk}/trips").json()["items"]


def note(client, van, trip, **change):
    return post(client, f"/vehicles/{van.pk}/trips/note", at=trip["started_at"], **change)


def go(air, van, *stops_m):
    air.play(van, parked(stops_m[0], 25))
    for start, end in pairwise(stops_m):
        air.play(van, driving(start, end) + parked(end, 25))


def keep_up():
    list(OfficeUpkeep().steps())


def test_a_trip_has_the_driver_of_its_time(air, admin):
    van, (early, late) = air.vehicle(), (Driver.objects.create(name=name) for name in ("Early", "Late"))
    go(air, van, 0, 1500, 3000, 4500, 6000)
    first, second, third, fourth = (trip["started_at"] for trip in trips(admin, van))
    post(admin, f"/vehicles/{van.pk}/shifts", driver=late.pk, started_at=third, ended_at=fourth)
    post(admin, f"/vehicles/{van.pk}/shifts", driver=early.pk, started_at=second)
    assert [trip["driver"] for trip in trips(admin, van)] == [None, "Early", "Late", "Early"]
    assert (
        post(admin, f"/vehicles/{van.pk}/shifts", driver=early.pk, started_at=second, ended_at=first).status_code == 422
    )
    assert "still used by" in admin.delete(f"/api/v1/drivers/{early.pk}").text


def test_a_key_outranks_the_shift_for_one_trip(air, admin):
    van = carrying(air, unit := f"teltonika:{IMEI}")
    post(admin, "/drivers", name="Keyed", key="ab:01")
    assert post(admin, "/drivers", name="Twin", key="00AB01").status_code == 422
    Shift.objects.create(vehicle=van, driver=Driver.objects.create(name="Rostered"), started_at=timezone.now())
    for number, step in enumerate(
        parked(0, 25) + driving(0, 1500) + parked(1500, 25) + driving(1500, 3000) + parked(3000, 25)
    ):
        air.clock.shift(10)
        tell(air, unit, avl(**step, wide={78: 0xAB01 * (number == 10)}))
    assert [trip["driver"] for trip in trips(admin, van)] == ["Keyed", "Rostered"]


def test_the_logbook_adds_up_and_keeps_a_purpose_as_text(air, admin):
    van = air.vehicle()
    Shift.objects.create(vehicle=van, driver=Driver.objects.create(name="Driver 1"), started_at=timezone.now())
    go(air, van, 0, 3000)
    post(admin, f"/vehicles/{van.pk}/readings", odometer_km=1000)
    go(air, van, 3000, 9000)
    note(admin, van, trips(admin, van)[1], purpose="=<b>Salt")
    sheet = openpyxl.load_workbook(io.BytesIO(b"".join(admin.get("/reports?kind=logbook&format=xlsx")))).active
    header, *rows = sheet.values
    wanted = [header.index(name) for name in ("Distance (km)", "Odometer (km)", "Driver", "Purpose")]
    assert [[row[n] or "" for n in wanted] for row in rows] == [
        [3, 1000, "Driver 1", ""],
        [6, 1006, "Driver 1", "=<b>Salt"],
    ]
    assert "<b>" not in admin.get("/reports?kind=logbook").text
    assert AuditEntry.objects.get(subject="tripnote").changes == {"purpose": ["", "=<b>Salt"]}


def test_a_note_outlives_trips_being_joined_and_split(air, admin, login):
    van, start, viewer = air.vehicle(), air.now, login("viewer")
    steps = parked(0, 25) + driving(0, 3000) + parked(3000, 25) + driving(3000, 6000) + parked(6000, 25)
    made = [rec(n, start + 10 * n, flags=NO_RADIO, **step) for n, step in enumerate(steps)]
    air.clock.shift(3000)
    air.send(van, *made[:40])
    note(admin, van, trips(admin, van)[0], purpose="Doctor", private=True)
    air.send(van, *made[75:])
    air.send(van, *made[40:75])
    keep_up()
    first, second = trips(viewer, van)
    assert [(t["purpose"], t["private"], t["end"]) for t in (first, second)] == [
        ("", True, None),
        ("", False, pytest.approx(north(6000))),
    ]
    shown = viewer.get(f"/api/v1/vehicles/{van.pk}/positions").json()["items"]
    assert (second["start"], shown[0]["lat"]) == (None, pytest.approx(north(3600)[0]))
    assert trips(admin, van)[0]["purpose"] == "Doctor"


def test_a_private_trip_keeps_its_distance_and_shows_its_places_to_admins_alone(air, admin, login):
    van, dispatcher, began = air.vehicle(), login("dispatcher"), air.now
    air.rule("At the clinic", kind="zone_enter", zone=air.zone(north(FAR), 400, "Clinic"))
    go(air, van, 0, 3000, FAR)
    at_the_clinic = instant(air.now).isoformat().replace("+00:00", "Z")
    go(air, van, FAR, 3000, 0)
    share = Share.objects.create(
        name="Town", expires_at=timezone.now() + timedelta(days=1), delay_s=air.now - began - 1300
    )
    share.vehicles.add(van)
    paths = [
        *(f"/api/v1/vehicles/{van.pk}/{end}" for end in ("positions", "trips", "track")),
        *(f"/api/v1/vehicles/{van.pk}/export?format={kind}" for kind in ("csv", "gpx", "kml", "geojson")),
        *(f"/api/v1/reports/{kind}" for kind in ("trips", "logbook", "stops", "zones", "alerts")),
        *(
            f"/reports?kind={kind}{end}"
            for kind in ("trips", "logbook", "stops", "zones")
            for end in ("", "&format=csv")
        ),
        *("/alerts", "/alerts?format=csv", "/api/v1/alerts", f"/api/v1/whereabouts?at={at_the_clinic}"),
    ]

    def tells(client, path):
        """A latitude beyond the business trips', or the zone's name."""
        text = b"".join(client.get(path)).decode()
        return "linic" in text or any(float(lat) > north(3100)[0] for lat in re.findall(r"49\.\d{3,}", text))

    def passes(client):
        return client.get("/api/v1/visits", {"lat": north(6000)[0], "lon": 16.07}).json()["count"]

    assert tells(Client(), f"{share.path}/positions.geojson")
    before = trips(dispatcher, van)
    for trip in before[1:3]:
        assert note(dispatcher, van, trip, private=True).json() == {"purpose": "", "private": True}
    assert [path for path in paths if tells(dispatcher, path) or not tells(admin, path)] == []
    assert (passes(dispatcher), passes(admin), tells(Client(), f"{share.path}/positions.geojson")) == (0, 2, False)
    after = trips(dispatcher, van)
    assert [trip["distance_m"] for trip in after] == [trip["distance_m"] for trip in before]
    assert after[::3] == [before[0] | {"end": None}, before[3] | {"start": None}]
    assert dispatcher.get("/api/v1/reports/logbook").json()["totals"][0]["private_km"] == pytest.approx(12, abs=0.1)
    assert [note(client, van, before[1], private=False).status_code for client in (dispatcher, admin)] == [403, 200]
    assert tells(dispatcher, paths[0])


def test_the_meters_run_on_and_a_service_falls_due_and_repeats(air, admin, login):
    van = air.vehicle(profile=InputProfile.objects.create(name="Wiring", ignition=0))
    assert admin.get(f"/api/v1/vehicles/{van.pk}").json()["odometer_km"] is None
    service = post(
        admin, f"/vehicles/{van.pk}/services", name="Oil", due_km=15_000, every_km=10_000, every_months=12
    ).json()
    assert "Type a reading first" in post(admin, f"/services/{service['id']}/done").text
    post(admin, f"/vehicles/{van.pk}/readings", odometer_km=14_497, engine_h=100)
    upkeep = OfficeUpkeep()
    list(upkeep.steps())
    assert air.alerts() == []
    air.play(van, parked(0, 50, inputs=1) + driving(0, 6000, inputs=1) + parked(6000, 1, inputs=1) + parked(6000, 30))
    for _ in range(2):
        list(upkeep.steps())
    shown = admin.get(f"/api/v1/vehicles/{van.pk}").json()
    assert (shown["odometer_km"], shown["engine_h"]) == (14_503, 100.25)
    [alert] = admin.get("/api/v1/alerts").json()["items"]
    assert (alert["kind"], alert["title"], alert["explanation"]) == (
        "service_due",
        "Service due: Oil",
        "Due: 15000 km.",
    )
    login("dispatcher").post(f"/vehicles/{van.pk}", {"done": service["id"]})
    list(upkeep.steps())
    assert list(Service.objects.values_list("due_km", "due_on")) == [(24_503, date(2027, 6, 10))]
    assert [bool(each.cleared_at) for each in air.alerts()] == [True]
    air.clock.shift(timedelta(days=352))
    list(upkeep.steps())
    assert [bool(each.cleared_at) for each in air.alerts()] == [True, False]
    Service.objects.all().delete()
    list(upkeep.steps())
    assert air.alerts(cleared_at=None) == []


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("readings", {}),
        ("readings", {"odometer_km": -1}),
        ("readings", {"engine_h": 1, "at": "2100-01-01T00:00:00Z"}),
        ("services", {"name": "Oil"}),
    ],
)
def test_bad_readings_and_services_are_refused(air, admin, path, body):
    assert post(admin, f"/vehicles/{air.vehicle().pk}/{path}", **body).status_code == 422
