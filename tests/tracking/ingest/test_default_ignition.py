"""With no input profile, alerts, trips, reports and meters agree on what a vehicle's ignition is."""

import pytest

from tests.harness.air import driving, parked
from tests.harness.datagrams import north
from tests.harness.trackers import IMEI, avl, carrying, query, tell
from tracking.administration import assignments
from tracking.domain.address import parse_address
from tracking.fleet.roster import Roster
from tracking.history import trips
from tracking.models import Vehicle

PHONE = "phone:anna"
UNIT = f"teltonika:{IMEI}"
IDLE_THEN_DRIVE = [(0, 0)] * 60 + [(150 * step, 54) for step in range(1, 61)] + [(9000, 0)]  # ten minutes of each


def send(air, written, steps, ignition):
    """Each step is metres to the north, and km/h. With None for the ignition, the device does not report it."""
    for metres, speed in steps:
        air.clock.shift(10)
        if written == PHONE:
            tell(
                air, PHONE, query(north(metres), speed_kmh=speed, **{} if ignition is None else {"ignition": ignition})
            )
        else:
            tell(air, UNIT, avl(north(metres), speed=speed, io={1: 0} if ignition is None else {239: ignition}))


def start_the_meter(admin, vehicle):
    answer = admin.post(f"/api/v1/vehicles/{vehicle.pk}/readings", {"engine_h": 0}, "application/json")
    assert answer.status_code < 300, answer.text


def engine_and_idle_minutes(admin, vehicle):
    engine_h = admin.get(f"/api/v1/vehicles/{vehicle.pk}").json()["engine_h"]
    [row] = admin.get("/api/v1/reports/overview?first=2026-06-10&last=2026-06-10").json()["totals"]
    return round(engine_h * 60), None if row["idle_h"] is None else round(row["idle_h"] * 60)


@pytest.mark.parametrize(("written", "ignition"), [("690F8011", None), (PHONE, 0), (UNIT, 0), ("nmea:bus", None)])
def test_ingest_and_history_take_the_same_input(air, written, ignition):
    vehicle = carrying(air, written)
    assert (Roster().watch(vehicle.address).ignition, vehicle.wiring.ignition) == (ignition, ignition)


@pytest.mark.parametrize("written", [PHONE, UNIT])
@pytest.mark.parametrize(("ignition", "minutes"), [(1, (20, 10)), (None, (10, None))])
def test_the_ignition_counts_only_if_the_device_reports_it(air, admin, written, ignition, minutes):
    vehicle = carrying(air, written)
    start_the_meter(admin, vehicle)
    send(air, written, IDLE_THEN_DRIVE, ignition)
    assert engine_and_idle_minutes(admin, vehicle) == minutes


@pytest.mark.parametrize("written", [PHONE, UNIT])
def test_what_raises_towing_is_no_trip(air, written):
    vehicle = carrying(air, written)
    air.rule(kind="towing")
    began = air.now
    send(air, written, IDLE_THEN_DRIVE, ignition=0)
    assert (len(air.alerts("towing")), trips.starting(vehicle, began, air.now)) == (1, [])


@pytest.mark.parametrize("written", [PHONE, UNIT])
def test_an_earlier_radios_first_input_does_not_become_an_ignition(air, admin, written):
    vehicle = air.vehicle()
    start_the_meter(admin, vehicle)
    air.play(vehicle, parked(0, 60, inputs=1) + driving(0, 9150) + parked(9000, 1))
    air.clock.shift(10)
    assignments.assign(vehicle, parse_address(written))
    assert engine_and_idle_minutes(admin, vehicle) == (10, None)
    assert [each.wiring.names[0] for each in Vehicle.objects.get().devices(0, air.now + 5)] == ["DI0", "Ignition"]


def test_the_browser_is_given_each_kinds_input_names(air, admin):
    names = admin.get("/").context["page_settings"]["inputNames"]
    assert [name for name in names["teltonika"] if name] == ["Ignition", "DI1", "DI2", "DI3", "DI4"]
    assert [name for name in names["phone"] if name] == ["Ignition"]
