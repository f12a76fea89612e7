"""Recorders whose clocks are wrong, and backlogs that only look so."""

import random

import pytest

from tests.harness.air import driving, parked
from tests.harness.datagrams import HERE, NO_RADIO, north, rec, rss
from tracking.administration import assignments
from tracking.alerts import wording
from tracking.domain.instants import BEGINNING, END
from tracking.history import records
from tracking.models import Delivery, Destination

HOUR, YEARS = 3600, 25 * 365 * 86_400


@pytest.fixture(autouse=True)
def panic(air):
    air.rule("Panic", kind="input", input=3)


def times(air, vehicle):
    """Of its records, in seconds from now."""
    return [report.at - air.now for report in records.of_vehicle(vehicle, BEGINNING, END)]


def presses(air):
    return [
        (alert.vehicle.name, round(alert.opened_at.timestamp()) - air.now, alert.late) for alert in air.alerts("input")
    ]


@pytest.mark.parametrize("error_s", [-20, -HOUR, -YEARS, 40, HOUR])
@pytest.mark.parametrize("period_s", [2, 10, 600])
def test_a_steady_error_is_taken_out_from_the_first_record_on_and_its_size_is_told(air, error_s, period_s):
    air.play(truck := air.vehicle(), parked(0, 6), period_s, error_s)
    assert times(air, truck) == [period_s * n for n in range(-5, 1)]
    [alert] = air.alerts()
    assert (alert.kind, alert.detail, alert.cleared_at) == ("clock_wrong", {"error_s": error_s}, None)
    assert ("slow" if error_s < 0 else "fast") in wording.explanation(alert)
    assert air.state(truck).position[0] == air.now


def test_the_airs_own_delays_neither_hide_a_slow_clock_nor_make_one(air):
    dice, right, slow = random.Random(1), air.vehicle("Right"), air.vehicle("Slow")
    for no in range(1, 30):
        air.clock.shift(10)
        air.send(right, rec(no, air.now - dice.randint(0, 9)))
        air.send(slow, rec(no, air.now - HOUR - dice.randint(0, 2)))
    assert [(alert.vehicle, alert.detail) for alert in air.alerts()] == [
        (slow, {"error_s": pytest.approx(-HOUR, abs=2)})
    ]


@pytest.mark.parametrize(
    ("pace_s", "flags", "live_first"),
    [(10, NO_RADIO, False), (1, 0, False), (7, 0, False), (15, 0, False), (10, 0, True)],
)
def test_a_backlog_is_no_slow_clock_at_any_pace(air, pace_s, flags, live_first):
    truck, start = air.vehicle(), air.now - HOUR
    if live_first:
        air.send(truck, rec(1000))
    for no in range(1, 40):
        air.clock.shift(pace_s)
        air.send(truck, rec(no, start + 10 * no, flags=flags))
    assert times(air, truck)[:39] == [start + 10 * no - air.now for no in range(1, 40)]
    assert air.alerts("clock_wrong") == []


@pytest.mark.parametrize("error_s", [-HOUR, HOUR])
@pytest.mark.parametrize("after_records", [1, 5])
def test_a_wrong_clocks_backlog_lands_at_its_true_time_and_once(air, error_s, after_records):
    truck, start = air.vehicle(), air.now
    backlog = [rec(no, start + error_s - 1000 + 10 * no, flags=NO_RADIO, inputs=8 * (no == 3)) for no in range(1, 6)]
    live = [rec(100 + n, start + error_s + 10 * n) for n in range(1, 7)]
    for count, payload in enumerate(live, 1):
        air.clock.shift(10)
        air.send(truck, payload, *backlog * (count == after_records))
    air.send(truck, *backlog, *live)
    assert times(air, truck) == [*range(-1050, -1000, 10), *range(-50, 10, 10)]
    assert presses(air) == [("Truck", -1030, True)]


@pytest.mark.parametrize("pressed", [[0], [1], [0, 1, 2, 3], [1, 2], [4]], ids=str)
@pytest.mark.parametrize("history", ["new", "swapped in", "moved", "reformatted"])
def test_a_press_before_the_clock_is_understood_is_told_at_once_and_ends_as_one_true_alert(
    air, webhook, history, pressed
):
    Destination.objects.create(name="Duty", url=webhook.url, kinds=["input"])
    truck = air.vehicle(address=1 if history != "swapped in" else 2)
    if history != "new":
        air.play(truck, parked(0, 3), recorder=1_400_000_000)
        air.clock.shift(1)
    if history == "swapped in":
        assignments.assign(truck, 1)
    elif history == "moved":
        truck.name = "Old"
        truck.save()
        assignments.assign(truck, None)
        truck = air.vehicle(address=1)
    for index in range(6):
        air.play(1, parked(40, 1, inputs=8 * (index in pressed)), clock_error_s=-HOUR)
        assert Delivery.objects.exists() == (index >= pressed[0])
        air.deliver()
    assert presses(air) == [("Truck", 10 * pressed[0] - 50, False)]
    assert ("Truck: Panic" in webhook.titles, air.alerts("input", cleared_at=None)) == (True, [])
    assert (air.state(1).position[0], air.state(1).lat) == (air.now, round(north(40)[0] * 6_000_000))


def test_a_modem_that_is_known_to_be_slow_is_right_at_once_in_its_next_vehicle(air):
    air.play(old := air.vehicle("Old", address=1), parked(0, 4), clock_error_s=-600)
    assignments.assign(old, None)
    air.vehicle("New", address=1)
    air.play(1, parked(0, 1, inputs=8), clock_error_s=-600)
    assert presses(air) == [("New", 0, False)]


@pytest.mark.parametrize("arrives_at", [1, 3, 12])
@pytest.mark.parametrize("slow_s", [3, 8, 20])
def test_a_recorder_that_trails_its_rss_stream_arrives_once(air, slow_s, arrives_at):
    truck, zone = air.vehicle(), air.zone(north(5000), 10_000)
    for kind in ("zone_enter", "zone_exit"):
        air.rule(kind=kind, zone=zone)
    for step in range(20):
        metres = 56 * (step - arrives_at) - 10
        air.play(truck, [{"place": north(metres), "speed": 100}], 1, -slow_s)
        air.clock.shift(1)
        air.send(truck, rss(north(metres + 28)))
    assert [alert.kind for alert in air.alerts() if alert.kind != "clock_wrong"] == ["zone_enter"]
    assert air.state(truck).doubted is None


def test_a_clock_that_steps_or_is_set_is_followed(air):
    truck = air.vehicle()
    for error_s, count in [(0, 3), (-HOUR, 4), (-2 * HOUR, 4), (-60, 4)]:
        air.play(truck, parked(0, count), clock_error_s=error_s)
    assert [(alert.detail, alert.cleared_at) for alert in air.alerts()] == [({"error_s": -60}, None)]
    air.play(truck, parked(0, 1))
    assert (times(air, truck), air.alerts(cleared_at=None)) == ([*range(-150, 10, 10)], [])


def test_correcting_a_clock_does_not_count_as_time_spent_speeding(air):
    air.rule(kind="overspeed", speed_kmh=50, for_s=120)
    air.play(air.vehicle(), driving(0, 1000), clock_error_s=-150)
    assert air.alerts("overspeed") == []


def test_a_record_with_no_number_is_timed_truly_too(air):
    truck = air.vehicle()
    for _ in range(4):
        air.clock.shift(10)
        air.send(truck, rec(0, air.now - HOUR, HERE)[:20])
    assert times(air, truck) == [-30, -20, -10, 0]
