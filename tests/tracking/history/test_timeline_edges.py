"""The timeline where features meet: garages, swaps, private trips, and the UTC days in which it is kept."""

from datetime import date

import pytest

from tests.harness.datagrams import HERE, east, north, rec
from tests.harness.history import DAY, HOUR, drive, report, stand
from tests.harness.trackers import IMEI, avl, carrying, query, tell
from tests.tracking.office.test_logbook import keep_up
from tracking.administration import assignments
from tracking.domain.address import parse_address
from tracking.domain.instants import instant
from tracking.models import Driver, InputProfile

PHONE = "phone:anna"
UNIT = f"teltonika:{IMEI}"
NINE = 1_780_297_200  # 09:00 in Prague on 1 June 2026.
MORNING = NINE + 22 * HOUR


def wired(air):
    return air.vehicle(profile=InputProfile.objects.create(name="Wiring", ignition=0), period_s=60)


def period(start, end):
    return {"from": instant(start).isoformat(), "to": instant(end).isoformat()}


def track(client, van):
    return client.get(f"/api/v1/vehicles/{van.pk}/track").json()


def trips(client, van):
    return client.get(f"/api/v1/vehicles/{van.pk}/trips").json()["items"]


def metres_north(stop):
    return round((stop["lat"] - HERE[0]) * 111_195)


def who_was_here(client, place, start, end):
    return client.get("/api/v1/visits", {"lat": place[0], "lon": place[1]} | period(start, end)).json()["items"]


def lost_and_found_next_morning(air):
    """It is lost at 6 km, is found standing at 30 km next morning, and then drives on to 32 km."""
    van = air.vehicle(period_s=60)
    air.send(van, *drive(NINE, 600))
    air.send(van, *stand(MORNING, 240, 20, at_m=30_000), *drive(MORNING + 300, 120, 30, from_m=30_600))
    air.send(van, *stand(MORNING + 480, 600, 40, at_m=32_000))
    return van


def test_a_lost_vehicle_is_not_parked_at_a_place_that_it_reaches_next_day(air, admin):
    van = lost_and_found_next_morning(air)
    assert [metres_north(stop) for stop in track(admin, van)["stops"] if stop["from_ts"] < MORNING] == []


def test_a_loss_shows_a_viewer_no_place_of_next_days_private_trip(air, admin, login):
    van = lost_and_found_next_morning(air)
    private = {"at": trips(admin, van)[-1]["started_at"], "private": True}
    assert admin.post(f"/api/v1/vehicles/{van.pk}/trips/note", private, "application/json").status_code == 200
    keep_up()
    assert [metres_north(stop) for stop in track(login("viewer"), van)["stops"] if metres_north(stop) > 30_000] == []


@pytest.mark.parametrize("device", ["radio", "teltonika"])
def test_who_was_here_finds_a_vehicle_whose_ignition_went_off_in_a_garage(air, admin, device):
    if device == "radio":
        van = wired(air)
        air.send(van, *drive(NINE, 540, inputs=1), rec(11, NINE + 600, north(6000), 12, inputs=1))
        air.send(van, rec(12, NINE + 640, None))
    else:
        van = carrying(air, UNIT)
        tell(air, UNIT, *(avl(north(600 * n), NINE + 60 * n, 36 * (n < 10), {239: 1}) for n in range(11)))
        tell(air, UNIT, avl(None, NINE + 640, 0, {239: 0}))
    assert [metres_north(stop) for stop in track(admin, van)["stops"]] == [6000]
    assert len(who_was_here(admin, north(6000), NINE + 9 * HOUR, NINE + 12 * HOUR)) == 1


def cold_start(air, van):
    """It sets off from 6 km, and has no fix for seven minutes."""
    places = (north(6000 + 900 * n) if n >= 7 else None for n in range(30))
    air.send(van, *(rec(50 + n, MORNING + 60 * n, place, 54, inputs=1) for n, place in enumerate(places)))


def test_a_visit_that_ends_in_a_garage_lasts_as_long_as_its_stop(air, admin):
    van = wired(air)
    air.zone(north(6000), 400)
    air.send(van, *drive(NINE, 540, inputs=1), rec(11, NINE + 600, north(6000), 12, inputs=1))
    air.send(van, rec(12, NINE + 640, None))
    cold_start(air, van)
    assert track(admin, van)["stops"][0]["to_ts"] == MORNING
    assert [row[3] for row in report("zones", [van], date(2026, 6, 1), date(2026, 6, 2))] == [instant(MORNING)]


@pytest.mark.parametrize("last_kmh", [12, 30])
def test_a_trip_starts_at_the_key_also_if_the_modem_lost_power_while_rolling_in(air, admin, last_kmh):
    van = wired(air)
    air.send(van, *drive(NINE, 540, inputs=1), rec(11, NINE + 600, north(6000), last_kmh, inputs=1))
    cold_start(air, van)
    assert track(admin, van)["trips"][-1]["from_ts"] - MORNING == 0


def test_a_key_does_not_outlast_a_night_in_which_the_unit_had_no_power(air, admin):
    van = carrying(air, UNIT)
    Driver.objects.create(name="Anna", key="A1")
    for start, from_m, key in [(NINE, 0, 0xA1), (NINE + 20 * HOUR, 9000, 0)]:
        for n in range(11):
            place = north(from_m + 900 * n)
            tell(air, UNIT, avl(place, start + 60 * n, 54 * (0 < n < 10), {239: 1}, wide={78: key * (n == 0)}))
    assert [trip["driver"] for trip in trips(admin, van)] == ["Anna", None]


def test_a_key_that_stays_in_the_reader_until_the_ignition_is_off_serves_no_later_trip(air, admin):
    van = carrying(air, UNIT)
    Driver.objects.create(name="Anna", key="A1")
    tell(air, UNIT, *(avl(north(900 * n), NINE + 60 * n, 54 * (n < 10), {239: 1}, wide={78: 0xA1}) for n in range(11)))
    tell(air, UNIT, avl(north(9000), NINE + 630, 0, {239: 0}, wide={78: 0xA1}))
    tell(air, UNIT, avl(north(9000), NINE + 640, 0, {239: 0}, wide={78: 0}))
    for n in range(11):
        tell(air, UNIT, avl(north(9000 + 900 * n), NINE + 1300 + 60 * n, 54 * (0 < n < 10), {239: 1}, wide={78: 0}))
    assert [trip["driver"] for trip in trips(admin, van)] == ["Anna", None]


@pytest.mark.parametrize(
    "masts",
    [
        [(2600, 0, 1200), (1800, 0, 1200), (700, 0, 1200)],
        [(0, 2500, 800), (0, -2500, 800), (300, -2400, 800), (-300, -2300, 800)],
    ],
)
def test_a_phone_that_is_set_up_indoors_makes_no_trip_between_masts(air, admin, masts):
    van = carrying(air, PHONE, period_s=300)
    fixes = [*masts, *[(0, 0, 15)] * 5]
    tell(air, PHONE, *(query(east(x, north(y)), NINE + 300 * n, accuracy=m) for n, (x, y, m) in enumerate(fixes)))
    assert [trip["distance_m"] for trip in trips(admin, van)] == []


def refitted(air):
    """Its radio is taken out, and 20 days later it gets another, 80 km away. Returns it and a day in between."""
    van = air.vehicle()
    taken_out = air.now
    air.send(van, *stand(taken_out - 600, 600))
    assignments.assign(van, None)
    air.clock.shift(20 * DAY)
    assignments.assign(van, 0x690F8099)
    air.clock.shift(700)
    air.send(0x690F8099, *stand(air.now - 600, 600, at_m=80_000))
    return van, taken_out + 10 * DAY


def test_a_vehicle_is_not_said_to_be_parked_while_it_carried_no_device(air, login):
    _van, between = refitted(air)
    assert who_was_here(login("admin"), HERE, between, between + DAY) == []


def test_a_vehicle_drives_no_trip_while_it_carried_no_device(air, login):
    van, _between = refitted(air)
    assert [trip["distance_m"] for trip in trips(login("admin"), van)] == []


def test_days_under_a_roof_are_one_stay_whatever_the_utc_day(air, admin):
    van = air.vehicle(period_s=600)
    air.send(van, *drive(NINE, 540), rec(11, NINE + 600, north(6000), 12))
    air.send(van, *(rec(20 + n, NINE + 1200 + HOUR * n, None) for n in range(100)))
    air.send(van, *stand(NINE + 101 * HOUR, 600, 200, at_m=12_000))
    found = track(admin, van)
    starts = [each["from_ts"] - NINE for each in found["stops"] + found["unknown"]]
    assert [start for start in starts if start < 100 * HOUR] == [600]


@pytest.mark.parametrize("kmh", [5, 10])
def test_a_sweepers_trip_with_no_fix_at_first_starts_at_the_key(air, admin, kmh):
    van = wired(air)
    air.send(van, *stand(NINE - 10 * HOUR, 600))
    places = (north(kmh / 3.6 * 30 * n) if n >= 14 else None for n in range(40))
    air.send(van, *(rec(50 + n, NINE + 30 * n, place, kmh, inputs=1) for n, place in enumerate(places)))
    assert [trip["from_ts"] - NINE for trip in track(admin, van)["trips"]] == [0]


def test_a_swap_makes_no_trip_to_the_bench_on_which_the_new_unit_was_tried(air, admin):
    van, start = air.vehicle(), air.now
    air.send(van, *stand(start - 600, 600))
    air.clock.shift(HOUR)
    tell(air, UNIT, *(avl(north(50_000), start + 600 + 60 * n, io={239: 0}) for n in range(10)))
    assignments.assign(van, parse_address(UNIT))
    air.clock.shift(HOUR)
    tell(air, UNIT, *(avl(at=air.now - 600 + 60 * n, io={239: 0}) for n in range(10)))
    assert [trip["distance_m"] for trip in trips(admin, van)] == []


def test_a_key_that_is_sent_only_when_touched_serves_each_trip_before_which_it_is_touched(air, admin):
    van = carrying(air, UNIT)
    Driver.objects.create(name="Anna", key="A1")
    for start, from_m in [(NINE, 0), (NINE + 3 * HOUR, 9000)]:
        tell(air, UNIT, avl(north(from_m), start - 20, 0, {239: 0}, wide={78: 0xA1}))
        tell(air, UNIT, *(avl(north(from_m + 900 * n), start + 60 * n, 54 * (n < 10), {239: 1}) for n in range(11)))
        tell(air, UNIT, avl(north(from_m + 9000), start + 630, 0, {239: 0}))
    assert [trip["driver"] for trip in trips(admin, van)] == ["Anna", "Anna"]


def test_no_period_shows_a_viewer_a_place_of_a_private_trip_as_the_fix_before_it(air, admin, login):
    van, viewer = lost_and_found_next_morning(air), login("viewer")
    private = {"at": trips(admin, van)[-1]["started_at"], "private": True}
    assert admin.post(f"/api/v1/vehicles/{van.pk}/trips/note", private, "application/json").status_code == 200
    keep_up()
    for start in (*range(MORNING - 60, MORNING + 1200, 90), MORNING + DAY):
        found = viewer.get(f"/api/v1/vehicles/{van.pk}/track", period(start, start + 60)).json()
        assert [each for each in (found["before"], *found["stops"]) if each and metres_north(each) > 30_000] == []
