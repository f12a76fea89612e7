"""Wrong clocks in combination with earlier history, long backlogs and repeats."""

import pytest

from tests.harness.air import driving, parked
from tests.harness.datagrams import COLD, NO_RADIO, north, rec, rss
from tracking.administration import assignments
from tracking.alerts import wording
from tracking.domain.instants import BEGINNING, END
from tracking.history import records, trips

HOUR, OLD, NEW = 3600, 1_400_000_000, 1_500_000_000


@pytest.fixture(autouse=True)
def panic(air):
    air.rule("Panic", kind="input", input=3)


def times(air, vehicle):
    return [r.at - air.now for r in records.of_vehicle(vehicle, BEGINNING, END)]


def presses(air):
    return [(a.vehicle.name, round(a.opened_at.timestamp()) - air.now) for a in air.alerts("input")]


@pytest.mark.parametrize("history", ["reformatted", "moved", "stepped"])
@pytest.mark.parametrize(("period_s", "slow_s"), [(10, 305), (2, 61)])
def test_one_held_press_on_a_slow_clock_with_history_behind_it(air, history, period_s, slow_s):
    truck = air.vehicle(address=1)
    air.play(1, parked(0, 40), period_s, recorder=OLD)
    air.clock.shift(1)
    if history == "moved":
        assignments.assign(truck, None)
        air.vehicle("New", address=1)
    air.play(
        1, parked(0, 6, inputs=8) + parked(0, 4), period_s, -slow_s, recorder=NEW if history == "reformatted" else OLD
    )
    assert presses(air) == [("New" if history == "moved" else "Truck", -9 * period_s)]


@pytest.mark.parametrize("slow_s", [20, 60, 300])
def test_a_reformatted_recorder_leaves_the_old_recorders_records_alone(air, slow_s):
    truck = air.vehicle()
    air.play(truck, parked(0, 40), recorder=OLD)
    air.play(truck, parked(0, 5), clock_error_s=-slow_s)
    assert times(air, truck) == list(range(-440, 10, 10))


def test_an_earlier_press_is_not_raised_again_after_a_reformat(air):
    truck = air.vehicle()
    air.play(truck, parked(0, 10) + parked(0, 1, inputs=8) + parked(0, 29), recorder=OLD)
    air.play(truck, parked(0, 5), clock_error_s=-305)
    assert presses(air) == [("Truck", -340)]


@pytest.mark.parametrize("slow_s", [HOUR, 26 * 365 * 86400])
def test_a_clock_reset_after_a_dead_zone_does_not_throw_the_backlog_into_the_future(air, slow_s):
    truck = air.vehicle()
    air.send(truck, rec(1))
    start = air.now
    air.clock.shift(110)
    air.send(truck, *(rec(1 + n, start + 10 * n, flags=NO_RADIO, inputs=8 * (n == 5)) for n in range(1, 11)))
    for no in range(12, 17):
        air.clock.shift(10)
        air.send(truck, rec(no, air.now - slow_s, flags=COLD * (no == 12)))
    assert (max(times(air, truck)), presses(air)) == (0, [("Truck", -110)])


def slow_backlog_then_live(air, truck):
    start = air.now - 2000
    backlog = [rec(n, start - HOUR + 10 * n, flags=NO_RADIO, inputs=8 * (n == 3)) for n in range(1, 91)]
    for payload in backlog:
        air.clock.shift(10)
        air.send(truck, payload)
    for no in range(400, 405):
        air.clock.shift(10)
        air.send(truck, rec(no, air.now - HOUR))
    return start, backlog


def test_a_slow_clocks_backlog_that_takes_a_quarter_of_an_hour_lands_at_its_true_time(air):
    start, _ = slow_backlog_then_live(air, truck := air.vehicle())
    assert times(air, truck)[:90] == [start + 10 * n - air.now for n in range(1, 91)]


def test_that_backlog_sent_again_is_not_doubled(air):
    _, backlog = slow_backlog_then_live(air, truck := air.vehicle())
    air.send(truck, *backlog)
    assert (len(times(air, truck)), len(presses(air))) == (95, 1)


@pytest.mark.parametrize("fast_s", [300, HOUR])
def test_a_fast_clocks_backlog_ahead_of_its_first_live_record_is_not_doubled(air, fast_s):
    truck = air.vehicle()
    backlog = [rec(n, air.now - 2 * HOUR + fast_s + 10 * n, flags=NO_RADIO, inputs=8 * (n == 3)) for n in range(1, 6)]
    air.send(truck, *backlog)
    for no in range(800, 805):
        air.clock.shift(10)
        air.send(truck, rec(no, air.now + fast_s))
    air.send(truck, *backlog)
    assert (len(times(air, truck)), len(presses(air))) == (10, 1)


@pytest.mark.parametrize(("period_s", "pace_s"), [(10, 9), (10, 11), (2, 2.5), (1, 0.8), (30, 32)])
def test_an_unflagged_backlog_whose_lag_keeps_changing_is_no_slow_clock(air, period_s, pace_s):
    truck = air.vehicle()
    air.send(truck, rec(1))
    start = air.now
    air.clock.shift(HOUR)
    for n in range(1, 40):
        air.clock.shift(pace_s)
        air.send(truck, rec(1 + n, start + period_s * n))
    assert (air.alerts("clock_wrong"), times(air, truck)[1]) == ([], start + period_s - air.now)


def test_a_drifting_clocks_records_sent_again_are_not_doubled(air):
    truck, sent = air.vehicle(period_s=1800), []
    for n in range(1, 100):  # it loses 0.9 s each half hour
        air.clock.shift(1800)
        sent.append(rec(n, air.now - 60 - round(0.9 * n), inputs=8 * (n == 5)))
        air.send(truck, sent[-1])
    air.send(truck, *sent)
    assert (len(times(air, truck)), len(presses(air))) == (99, 1)


@pytest.mark.parametrize("gmt", [0, 946_684_800, 2**32 - 100])
def test_extreme_clocks(air, gmt):
    truck = air.vehicle()
    air.play(truck, parked(0, 3), recorder=OLD)
    air.play(truck, parked(0, 2, inputs=8) + parked(30, 4), clock_error_s=gmt - air.now, recorder=min(gmt, NEW))
    assert (times(air, truck), presses(air)) == (list(range(-80, 10, 10)), [("Truck", -50)])


@pytest.mark.parametrize(("slow_s", "rss_before_s"), [(0, 2), (4, 2), (5, 3), (20, 2)])
def test_a_recorder_a_little_behind_its_rss_stream_adds_no_distance(air, slow_s, rss_before_s):
    truck, start = air.vehicle(), air.now
    for no in range(1, 61):
        air.clock.shift(10 - rss_before_s)
        air.send(truck, rss(north(20 * (air.now - start))))
        air.clock.shift(rss_before_s)
        air.send(truck, rec(no, air.now - slow_s, north(20 * (air.now - start)), speed=72))
    assert sum(t.distance_m for t in trips.overlapping(truck, start, air.now)) == pytest.approx(11_840, rel=0.04)


def test_a_press_in_a_swapped_in_slow_modems_dead_zone_is_raised(air):
    truck = air.vehicle(address=2)
    air.play(truck, parked(0, 3), recorder=OLD)
    air.clock.shift(1)
    assignments.assign(truck, 1)
    start = air.now
    air.clock.shift(900)
    for n in range(1, 91):
        air.clock.shift(10)
        air.send(1, rec(n, start - HOUR + 10 * n, flags=NO_RADIO, inputs=8 * (n == 3)))
    for no in range(400, 405):
        air.clock.shift(10)
        air.send(1, rec(no, air.now - HOUR))
    assert len(presses(air)) == 1


@pytest.mark.parametrize("kind", ["overspeed", "zone_enter"])
def test_a_moved_slow_modem_takes_back_an_alert_of_its_old_vehicle(air, kind):
    old = air.vehicle("Old", address=1)
    air.rule(kind=kind, speed_kmh=50, zone=air.zone(north(300), 200) if kind == "zone_enter" else None, vehicle=old)
    air.play(1, parked(0, 4))
    air.clock.shift(7200)
    assignments.assign(old, None)
    air.vehicle("New", address=1)
    air.play(1, driving(0, 2000), clock_error_s=-HOUR)
    assert [wording.explanation(alert)[:17] for alert in air.alerts(kind)] == ["Raised by mistake"]


def test_a_moved_slow_modems_press_is_not_left_with_the_old_vehicle_when_each_has_its_own_rule(air):
    old, new = air.vehicle("Old", address=1), air.vehicle("New", address=2)
    for each in (old, new):
        air.rule("Door", kind="input", input=2, vehicle=each)
    air.play(1, parked(0, 4))
    air.clock.shift(7200)
    assignments.assign(old, None)
    assignments.assign(new, 1)
    air.play(1, parked(0, 1, inputs=4) + parked(0, 6), clock_error_s=-HOUR)
    assert [a.vehicle.name for a in air.alerts("input")] == ["New"]
