"""A state holds until something says otherwise. The simulation plays whole days, and these are the edges."""

import csv
import io
from datetime import date

import pytest

from tests.harness.datagrams import HERE, NO_RADIO, east, north, rec
from tests.harness.history import DAY, HOUR, compact, drive, report, stand
from tests.harness.trackers import IMEI, avl, carrying, query, tell
from tracking.administration import assignments
from tracking.domain.address import parse_address
from tracking.domain.instants import BEGINNING, END, instant
from tracking.history import trips
from tracking.history.timeline import Timeline
from tracking.models import Assignment, Driver, InputProfile, Vehicle
from tracking.reports.days import Days

PHONE = "phone:anna"
UNIT = f"teltonika:{IMEI}"
JUNE_1 = date(2026, 6, 1)
MIDNIGHT = Days(JUNE_1, JUNE_1).start
NINE = MIDNIGHT + 9 * HOUR


def timeline(vehicle, start=BEGINNING, end=END):
    return Timeline(Vehicle.objects.get(pk=vehicle.pk), start, end)


def kilometres(vehicle):
    return [round(trip.distance_m / 1000, 1) for trip in timeline(vehicle).trips]


def engine_minutes(vehicle):
    return int(timeline(vehicle).use.engine.seconds_between(BEGINNING, END)) / 60


def wired(air):
    return air.vehicle(profile=InputProfile.objects.create(name="Wiring", ignition=0), period_s=60)


@pytest.mark.parametrize("sealed", [False, True])
def test_a_vehicle_that_has_been_parked_for_weeks_is_on_the_fleets_map(air, admin, sealed):
    van, lost = wired(air), air.vehicle("Lost")
    air.send(van, *drive(air.now - 30 * DAY, 600, inputs=1), rec(20, air.now - 30 * DAY + 610, north(6050), 12))
    air.send(lost, *drive(air.now - 30 * DAY, 600))
    if sealed:
        compact()
    found = admin.get("/api/v1/whereabouts", {"at": instant(air.now - HOUR).isoformat()}).json()["items"]
    assert [(each["vehicle"], each["status"]) for each in found] == [(van.pk, "parked")]


def test_a_stop_ends_when_the_vehicles_last_device_is_taken_out(air):
    van = air.vehicle()
    air.send(van, *stand(NINE, 600))
    taken_out = air.now
    assignments.retire(van)
    air.clock.shift(DAY)
    assert [(stop.start, stop.end) for stop in timeline(van).stops] == [(NINE, taken_out)]


@pytest.mark.parametrize(("back_kmh", "is_stop"), [(36, False), (0, True)])
def test_hours_in_a_valley_with_no_signal_are_no_stop_at_its_mouth(air, back_kmh, is_stop):
    van = air.vehicle()
    air.send(van, *drive(NINE, 600), rec(50, NINE + 5 * HOUR, north(5900), back_kmh))
    found = timeline(van, NINE + HOUR, NINE + 2 * HOUR)
    assert (len(found.stops), list(found.unknown)) == ((1, []) if is_stop else (0, [(NINE + HOUR, NINE + 2 * HOUR)]))


def test_a_lost_vehicles_visit_ends_where_it_was_lost(air, admin):
    van = air.vehicle()
    air.zone(north(6000), name="Pass")
    air.send(van, *drive(NINE, 600), *stand(NINE + 8 * HOUR, 600, 100, at_m=46_000))
    [visit] = admin.get("/api/v1/visits", dict(zip(("lat", "lon"), north(6000), strict=True))).json()["items"]
    assert (visit["left_at"], visit["lost"]) == ("2026-06-01T07:10:00Z", True)
    assert [row[3] for row in report("zones", [van], JUNE_1)] == [instant(NINE + 600)]
    assert report("overview", [van], JUNE_1)[0][-1] == pytest.approx(6.83, abs=0.01)


def test_the_seconds_since_the_last_report_are_neither_a_stop_nor_unknown(air):
    moving, halted = air.vehicle(), air.vehicle("At the lights")
    air.send(moving, *drive(air.now - 620, 600))
    air.send(halted, *drive(air.now - 630, 600), rec(20, air.now - 20, north(6050)))
    assert [(timeline(van).stops, list(timeline(van).unknown)) for van in (moving, halted)] == [([], [])] * 2
    air.clock.shift(300)
    assert [(len(timeline(van).stops), len(list(timeline(van).unknown))) for van in (moving, halted)] == [
        (0, 1),
        (1, 0),
    ]


@pytest.mark.parametrize("kind", ["trips", "logbook"])
def test_a_trip_over_midnight_is_divided_and_marked_on_pages_and_in_files(air, admin, kind):
    van = air.vehicle()
    air.send(van, *drive(MIDNIGHT - 300, 900), *stand(MIDNIGHT + 660, 600, 50, at_m=9000))
    for day, km, whole, remark in [("2026-05-31", 3, 9, "Goes on after"), ("2026-06-01", 6, 0, "Began before")]:
        period = f"first={day}&last={day}"
        text = b"".join(admin.get(f"/reports?kind={kind}&{period}&format=csv")).decode("utf-8-sig")
        [row] = csv.DictReader(io.StringIO(text))
        assert (float(row["Distance in the period (km)"]), float(row["Distance (km)"])) == (km, whole)
        assert remark in row["Remark"]
        pages = [admin.get(f"/reports?kind={each}&{period}").text for each in (kind, "daily")]
        assert [(f"<dd>{km}.00" in page, 'class="remark"' in page) for page in pages] == [(True, True)] * 2
        answer = admin.get(f"/api/v1/reports/{kind}?{period}").json()
        assert (answer["totals"][0]["period_distance_km"], len(answer["items"])) == (km, int(whole > 0))
    by_day = admin.get(f"/api/v1/reports/{kind}?first=2026-05-31&last=2026-06-01&by=day").json()["items"]
    assert [(each["count"], each["period_distance_km"]) for each in by_day] == [(1, 3), (0, 6)]


def test_an_inputs_kilometres_and_hours_hold_for_any_period(air, admin):
    van = air.vehicle(profile=InputProfile.objects.create(name="Wiring", names=["", "Blade", *[""] * 7]))
    air.send(van, *(rec(n, NINE + 10 * n, north(100 * n), 36, inputs=2 * (13 <= n < 44)) for n in range(90)))
    period = {"from": instant(NINE + 200).isoformat(), "to": instant(NINE + 777).isoformat()}
    [row] = admin.get("/api/v1/reports/inputs", period).json()["items"]
    assert (row["on_km"], row["on_h"], row["observed_h"]) == (2.4, 0.07, 0.16)


@pytest.mark.parametrize("masts", [[(2400, 0), (-600, 2300)], [(900, 0), (0, 2300), (-3600, 0)], [(4500, 0)]])
def test_a_parked_phone_between_masts_goes_nowhere_even_over_midnight(air, masts):
    van = carrying(air, PHONE)
    air.rule(kind="zone_exit", zone=air.zone(HERE, 400))
    indoors = [query(east(x, north(y)), accuracy=1400) for x, y in masts for _ in range(3)]
    for text in [query(accuracy=15)] * 5 + indoors * (110 // len(indoors)) + [query(accuracy=15)] * 5:
        air.clock.shift(600)
        tell(air, PHONE, f"timestamp={air.now}&{text.partition('&')[2]}")
    [stop] = timeline(van).stops
    assert (kilometres(van), air.alerts("zone_exit"), stop.place.lat) == ([], [], HERE[0])


@pytest.mark.parametrize("accuracy", [150, 600, 2000])
@pytest.mark.parametrize("speed", [{}, {"speed_kmh": 0}, {"speed_kmh": 54}])
def test_a_first_drive_that_begins_with_coarse_fixes_is_whole(air, accuracy, speed):
    van = carrying(air, PHONE)
    tell(
        air,
        PHONE,
        *(query(north(150 * n), NINE + 10 * n, accuracy=accuracy if n < 20 else 9, **speed) for n in range(61)),
    )
    assert kilometres(van) == [9]


def test_a_phone_that_always_says_zero_drives_there_and_back_with_no_top_speed(air):
    van = carrying(air, PHONE, period_s=300)
    way = [0] * 4 + [4000, 8000, 4000] + [0] * 4
    tell(air, PHONE, *(query(north(metres), NINE + 300 * n, speed=0) for n, metres in enumerate(way)))
    assert [(trip.distance_m, trip.max_speed_kmh) for trip in timeline(van).trips] == [(16_000, None)]


def test_an_ignition_that_was_told_hours_before_midnight_holds_on_the_next_day(air):
    van, start = carrying(air, UNIT), (MIDNIGHT // DAY + 1) * DAY - 5 * HOUR
    Driver.objects.create(name="Anna", key="A1")
    tell(air, UNIT, avl(at=start - 60, io={239: 0}, wide={78: 0xA1}), avl(at=start, io={239: 1}))
    tell(air, UNIT, *(avl(at=start + 1800 * n) for n in range(1, 14)))
    tell(air, UNIT, *(avl(north(900 * n), start + 7 * HOUR + 60 * n, 54) for n in range(11)))
    tell(air, UNIT, avl(north(9000), start + 8 * HOUR, io={239: 0}))
    compact()
    assert (engine_minutes(van), [trip.driver_key for trip in timeline(van).trips]) == (480, ["00000000000000A1"])


@pytest.mark.parametrize(("repeats", "after", "minutes"), [(1, 0, 600), (1, 1, 0), (3, 0, 2)])
def test_a_unit_that_loses_power_with_the_ignition_on_counts_no_night(air, repeats, after, minutes):
    van = carrying(air, UNIT)
    tell(air, UNIT, *(avl(at=NINE + 60 * n, io={239: 1}) for n in range(repeats)))
    tell(air, UNIT, avl(at=NINE + 10 * HOUR, io={239: after}))
    assert engine_minutes(van) == minutes


@pytest.mark.parametrize(("off_s", "second_key"), [(10, "00000000000000A1"), (60, None)])
def test_a_key_outlasts_a_stalled_engine_but_not_a_stop_with_the_ignition_off(air, off_s, second_key):
    van = carrying(air, UNIT)
    way = [avl(north(900 * n), NINE + 60 * n, 54, {239: 1}, wide={78: 0xA1 * (n == 0)}) for n in range(6)]
    stop = [avl(north(4500), NINE + 310 + at, 0, {239: on}) for at, on in [(0, 1), (300, 0), (300 + off_s, 1)]]
    on = [avl(north(4500 + 900 * n), NINE + 700 + 60 * n, 54, {239: 1}) for n in range(1, 6)]
    tell(air, UNIT, *way, *stop, *on)
    assert [trip.driver_key for trip in timeline(van).trips] == ["00000000000000A1", second_key]


@pytest.mark.parametrize("has_ignition", [True, False])
@pytest.mark.parametrize("kmh", [25, 54, 90])
def test_a_trip_with_no_fix_at_first_starts_when_the_modem_wakes(air, has_ignition, kmh):
    van = wired(air) if has_ignition else air.vehicle()
    air.send(van, *stand(NINE - 10 * HOUR, 600))
    places = (north(kmh / 3.6 * 30 * n) if n >= 14 else None for n in range(40))
    air.send(van, *(rec(50 + n, NINE + 30 * n, place, kmh, 0, 1, NO_RADIO) for n, place in enumerate(places)))
    [trip] = trips.starting(van, BEGINNING, END)
    assert (trip.start.at, trip.distance_m) == (NINE, pytest.approx(kmh / 3.6 * 30 * 39, abs=2))


def test_each_device_keeps_its_wiring_through_later_swaps_and_an_admin_can_mend_it(air, admin):
    van = air.vehicle()
    air.send(van, *stand(NINE, HOUR, inputs=0))
    assignments.assign(van, parse_address("690F8099"))
    radio = InputProfile.objects.create(name="Radio", ignition=2, inverted=4, names=["", "", "Engine", *[""] * 6])
    path = f"/api/v1/vehicles/{van.pk}"
    admin.patch(path, {"profile": radio.pk}, "application/json")
    air.play(parse_address("690F8099"), [{}] * 11, 60)
    assert engine_minutes(van) == 70
    air.clock.shift(60)
    admin.patch(path, {"profile": None, "address": UNIT}, "application/json")
    assert engine_minutes(van) == 70
    assert [row[2:4] for row in report("inputs", [van], JUNE_1)] == [("Engine", 1)]
    first = Assignment.objects.order_by("pk").first()
    assert admin.patch(f"/api/v1/assignments/{first.pk}", {"profile": None}, "application/json").status_code == 200
    assert engine_minutes(van) == 10


def test_road_work_goes_on_between_two_changes_of_a_trackers_input(air, admin):
    carrying(air, UNIT)
    admin.post("/api/v1/activities", {"name": "Salting", "input": 1}, "application/json")
    told = {0: {239: 1, 1: 0}, 10: {1: 1}, 40: {1: 0}}
    tell(air, UNIT, *(avl(north(150 * n), NINE + 10 * n, 54, told.get(n)) for n in range(60)))
    [totals] = admin.get("/api/v1/reports/roadwork?first=2026-06-01&last=2026-06-01").json()["totals"]
    assert totals["unmatched_km"] == 4.5
