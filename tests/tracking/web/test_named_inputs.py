"""Exports name their inputs, and Czech files are Czech throughout."""

import csv
import io
import json

import openpyxl
import pytest

from tests.harness.datagrams import rec
from tests.harness.trackers import IMEI, avl, carrying, tell
from tracking.administration import importing, lists
from tracking.domain.address import parse_address
from tracking.domain.instants import instant
from tracking.models import Assignment, Group, InputProfile

UNIT = f"teltonika:{IMEI}"
RELEASED = [
    "time",
    "lat",
    "lon",
    "speed_kmh",
    "azimuth_deg",
    "altitude_m",
    "inputs",
    "source",
    "rts",
    "radio_down",
    "vehicle",
    "doubtful",
]
EXTRAS = ["battery_pct", "supply_v", "accuracy_m", "satellites", "odometer_m", "driver_key"]


def wiring(*names, inverted=0):
    return InputProfile.objects.create(name="Wiring", names=[*names, *[""] * (9 - len(names))], inverted=inverted)


def export(client, vehicle, kind, query=""):
    return b"".join(client.get(f"/api/v1/vehicles/{vehicle.pk}/export?format={kind}{query}"))


def table(client, vehicle, kind="csv", query="", delimiter=","):
    text = export(client, vehicle, kind, query).decode("utf-8-sig")
    return list(csv.reader(io.StringIO(text), delimiter=delimiter))


def test_named_inputs_follow_the_released_columns_with_active_low_applied(air, admin):
    truck = air.vehicle(profile=wiring("Blade", "", "Door", *[""] * 5, "Panic", inverted=0b100))
    air.send(truck, rec(1, air.now - 20, inputs=0b101), rec(2, air.now - 10, inputs=0b010, flags=1))
    header, *rows = table(admin, truck)
    assert header == [*RELEASED, "Blade", "Door", "Panic"]
    assert [[row[6], *row[12:]] for row in rows] == [["5", "1", "0", "0"], ["2", "0", "1", "1"]]
    first = json.loads(export(admin, truck, "geojson"))["features"][0]["properties"]
    assert [first[name] for name in ("inputs", "Blade", "Door", "Panic")] == [5, 1, 0, 0]


def test_an_input_that_a_tracker_did_not_report_is_blank_though_it_is_active_low(air, admin):
    van = carrying(air, UNIT, profile=wiring("Key", "Door", inverted=0b10))
    tell(air, UNIT, avl(io={239: 1}))
    header, row = table(admin, van)
    assert (header, row[-2:]) == ([*RELEASED, *EXTRAS, "Key", "Door"], ["1", ""])


def test_a_radios_input_is_not_called_ignition_because_a_tracker_came_later(air, admin):
    truck = air.vehicle()
    swapped_at = instant(int(air.now) - 100)
    air.send(truck, rec(1, air.now - 200, inputs=1))
    Assignment.objects.update(ended_at=swapped_at)
    Assignment.objects.create(vehicle=truck, address=parse_address(UNIT), started_at=swapped_at)
    tell(air, UNIT, avl(io={239: 0}))
    header, *rows = table(admin, truck)
    assert [(row[header.index("DI0")], row[header.index("Ignition")]) for row in rows] == [("1", ""), ("", "0")]
    before = table(admin, truck, query=f"&to={swapped_at:%FT%TZ}")[0]
    assert before == [*RELEASED, *(f"DI{line}" for line in range(8)), "Input RTS"]


def test_an_inputs_name_takes_no_other_columns_place_and_stays_text(air, admin):
    truck = air.vehicle(profile=wiring("Time", "Door", "door", "=1+1"))
    assert table(admin, truck)[0][12:] == ["Time (DI0)", "Door (DI1)", "door (DI2)", "'=1+1"]


def test_files_for_people_are_czech_and_those_for_programs_are_not(air, login):
    czech = login("viewer", language="cs")
    van = carrying(air, UNIT)
    tell(air, UNIT, avl(io={239: 1}))
    assert table(czech, van)[0][:19] == [*RELEASED, *EXTRAS, "Ignition"]
    header, row = table(czech, van, "csv-local", delimiter=";")
    assert (header[:3], header[18], row[11]) == (["Čas", "Šířka", "Délka"], "Zapalování", "NEPRAVDA")
    assert set(header).isdisjoint(RELEASED + EXTRAS)
    sheet = openpyxl.load_workbook(io.BytesIO(export(czech, van, "xlsx"))).active
    assert (sheet.title, next(sheet.values)) == ("Polohy", (*header, "Posun od UTC"))
    book = openpyxl.load_workbook(io.BytesIO(b"".join(czech.get("/reports?kind=logbook&format=xlsx"))))
    assert book.sheetnames == ["Kniha jízd"]


@pytest.mark.parametrize("kind", ["csv-local", "xlsx"])
def test_a_czech_fleet_list_is_read_back_whole(air, login, kind):
    air.vehicle("Pluh", plate="1J2 3456", group=Group.objects.create(name="Sever"), profile=wiring("Radlice"))
    sheet = lists.read(b"".join(login("admin", language="cs").get(f"/admin/export?format={kind}")))
    assert list(sheet.headings) == ["Název", "Adresa", "Skupina", "Perioda (s)", "SPZ", "Profil vstupů"]
    assert (tuple(sheet.headings.values()), importing.plan(sheet).unchanged) == (lists.COLUMNS, 1)
