import csv
import io
import json
from datetime import date
from xml.etree import ElementTree

import gpxpy
import openpyxl
import pytest

from tests.harness.datagrams import HERE, LOST, NO_RADIO, north, rec
from tests.harness.history import compact, drive, report
from tracking.administration import assignments
from tracking.domain.instants import BEGINNING, END, instant
from tracking.files import tables
from tracking.history import retention, trips
from tracking.models import (
    Alert,
    Assignment,
    CoverageBatch,
    CoverageHour,
    Derived,
    InputProfile,
    RadioDay,
    Record,
    SealedDay,
    Site,
)
from tracking.reader import HistoryReader
from tracking.reports.days import Days


def test_a_backlog_that_fills_a_gap_mends_the_trip(air):
    truck, start = air.vehicle(), air.now - 7200
    out = drive(start, 1200)
    back = [rec(30 + n, start + 1260 + 60 * n, north(12_000 - 600 * (n + 1)), speed=36) for n in range(20)]
    air.send(truck, *out[:3], *back[-3:])
    before = sum(trip.distance_m for trip in trips.starting(truck, BEGINNING, END))
    air.send(truck, *back, *out)
    assert before < 3000
    assert [trip.distance_m for trip in trips.starting(truck, BEGINNING, END)] == [pytest.approx(24_000, rel=0.01)]


def test_a_long_trip_is_whole_and_belongs_to_the_period_it_starts_in(air):
    truck, start = air.vehicle(), air.now - 86_400
    air.send(truck, *drive(start, 10 * 3600))
    assert [trip.end.at for trip in trips.starting(truck, start, start + 60)] == [start + 10 * 3600]
    assert trips.starting(truck, start + 6 * 3600, air.now) == []


@pytest.mark.parametrize(("day", "hours"), [(date(2026, 3, 29), 23), (date(2025, 10, 26), 25), (date(2026, 1, 5), 24)])
def test_days_are_cut_in_the_sites_zone(air, day, hours):
    wiring = InputProfile.objects.create(name="Wiring", names=["Pump", "Door", *[""] * 7], inverted=0b10)
    truck, days = air.vehicle(profile=wiring), Days(day, day)
    air.send(truck, *drive(days.start - 7200, (hours + 4) * 3600, inputs=0b11))
    assert [row[:5] for row in report("daily", [truck], day)] == [
        ("Truck", day, pytest.approx(36 * hours, abs=0.1), hours, 0)
    ]
    assert [row[2:] for row in report("inputs", [truck], day)] == [
        ("Pump", hours, hours, pytest.approx(36 * hours, abs=0.1)),
        ("Door", 0, hours, 0),
    ]


def test_trip_zone_and_alert_reports(air, login):
    truck, start, today = air.vehicle(), air.now - 3600, date(2026, 6, 10)
    air.send(truck, *drive(start, 1200), LOST)
    air.zone(HERE, name="Yard")
    air.zone(north(6000), 3000, name="Town")
    air.wait(42)
    login("dispatcher").post(
        f"/api/v1/alerts/{Alert.objects.get().pk}/acknowledge", {"note": "rang"}, "application/json"
    )

    def rows(kind):
        return [row[1:] for row in report(kind, [truck], today)]

    assert rows("trips") == [
        (instant(start), instant(start + 1200), "Yard", None, 20, 12, 36, *HERE, 49.66792, 16.07, 12, 20, "")
    ]
    assert rows("zones") == [
        ("Yard", None, instant(start + 60), 1),
        ("Town", instant(start + 480), instant(start + 780), 5),
    ]
    assert rows("alerts") == [("GPS lost", instant(start + 3600), None, None, "dispatcher", 42, "rang")]


def test_mending_an_assignments_dates_moves_history_between_vehicles(air, admin):
    old, start = air.vehicle("Old", address=5), air.now - 7200
    air.send(5, *drive(start, 3600))
    assignments.assign(old, None)
    new = air.vehicle("New", address=5)

    def kilometres():
        return [round(sum(t.distance_m for t in trips.starting(each, BEGINNING, END)) / 1000) for each in (old, new)]

    def mend(vehicle, **dates):
        body = {name: instant(at).isoformat() for name, at in dates.items()}
        return admin.patch(
            f"/api/v1/assignments/{Assignment.objects.get(vehicle=vehicle).pk}", body, "application/json"
        )

    assert (kilometres(), air.state(new).lat) == ([36, 0], None)
    assert mend(new, started_at=start + 600).status_code == 409
    assert mend(old, ended_at=start + 600).status_code == mend(new, started_at=start + 600).status_code == 200
    assert kilometres() == [5, 30]
    assert air.state(new).position[0] == start + 3600
    found = admin.get("/api/v1/whereabouts", {"at": instant(start + 1230).isoformat()}).json()["items"]
    assert [(each["name"], each["position"]["time"][11:19]) for each in found] == [
        ("Old", "08:09:00"),
        ("New", "08:20:00"),
    ]


NAME = "=1+1 <&> Žďár"


@pytest.fixture
def export(air, admin):
    truck = air.vehicle(NAME)
    air.send(truck, *drive(air.now - 30_000, 27_000), LOST)
    return lambda kind: admin.get(f"/api/v1/vehicles/{truck.pk}/export?format={kind}")


def test_each_export_opens_whole_in_another_reader_and_a_name_stays_text(export):
    rows = list(csv.DictReader(io.StringIO(b"".join(export("csv")).decode("utf-8-sig"))))
    assert (len(rows), rows[0]["time"], rows[0]["lat"], rows[0]["vehicle"]) == (
        451,
        "2026-06-10T03:40:00+02:00",
        "49.56",
        f"'{NAME}",
    )
    sheet = openpyxl.load_workbook(io.BytesIO(b"".join(export("xlsx")))).active
    assert (sheet.max_row, sheet.title, sheet["A2"].value.hour, sheet["B2"].value) == (452, "Europe Prague", 3, 49.56)
    assert (sheet["K2"].value, sheet["K2"].data_type) == (NAME, "s")
    gpx = gpxpy.parse(b"".join(export("gpx")).decode())
    assert (gpx.get_points_no(), gpx.tracks[0].name, round(gpx.length_2d(), -4)) == (451, NAME, 270_000)
    kml = ElementTree.fromstring(b"".join(export("kml")))
    assert (len(kml.findall(".//{*}Point")), kml.findtext(".//{*}coordinates")) == (451, "16.0700000,49.5600000,600.0")
    features = json.loads(b"".join(export("geojson")))["features"]
    assert (len(features), features[0]["geometry"]["coordinates"]) == (451, [16.07, 49.56])


def test_a_period_too_big_for_xlsx_is_refused_before_it_starts(export, monkeypatch):
    monkeypatch.setattr(tables, "XLSX_ROWS", 450)
    assert export("xlsx").status_code == 422
    assert "shorter period" in export("xlsx").json()["detail"]


def test_a_thinned_track_keeps_its_ends_gaps_and_input_changes(air):
    truck, start = air.vehicle(), air.now - 50_000
    numbers = [n for n in range(2000) if not 700 < n < 800]
    air.send(
        truck,
        *(rec(n, start + 10 * n, north(100 * n), 36, inputs=n == 333, flags=NO_RADIO * (n == 1501)) for n in numbers),
    )
    shown = HistoryReader.unrestricted().of(truck).track(BEGINNING, END, most=100)
    points = {(row[0] - start) // 10: dict(zip(shown["fields"], row, strict=True)) for row in shown["points"]}
    assert (len(points) <= 100, shown["simplified"]) == (True, True)
    assert {0, 334, 700, 1502, 1999} <= points.keys()
    assert (points[333]["lines"], points[800]["gap"], points[1501]["radio_down"]) == (1, True, True)


def test_retention_is_off_by_default_and_then_prunes_in_steps(air, monkeypatch):
    truck = air.vehicle()
    air.send(truck, *drive(air.now - 3600, 3540, flags=NO_RADIO), LOST)
    air.clock.shift(3 * 86_400)
    air.send(truck, rec(1000))
    assert retention.prune_step(air.now) == 0
    Site(pk=1, retention_days=2).save()
    monkeypatch.setattr(retention, "STEP_ROWS", 25)
    assert max(iter(lambda: retention.prune_step(air.now), 0)) == 25
    assert (Record.objects.count(), CoverageBatch.objects.count()) == (1, 1)
    assert Alert.objects.count() == 1  # nobody has acknowledged it


def test_retention_takes_sealed_days_and_all_that_was_made_of_them(air):
    truck, start = air.vehicle(), air.now - 3600
    air.send(truck, *drive(start, 600, flags=NO_RADIO))
    air.clock.shift(3 * 86_400)
    compact()
    Site(pk=1, retention_days=2).save()
    list(iter(lambda: retention.prune_step(air.now), 0))
    assert [model.objects.count() for model in (SealedDay, RadioDay, Derived, CoverageHour)] == [0] * 4
    Site(pk=1).save()
    air.send(truck, *drive(start + 660, 600, 20))  # on the day that ingest still takes for its radio's latest
    assert len(trips.starting(truck, BEGINNING, END)) == 1
