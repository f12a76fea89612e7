"""Strays, zones and the rules on motion, with other periods, two streams, noise and dead places."""

import random
from datetime import time

import pytest

from tests.harness.air import driving, parked
from tests.harness.datagrams import HERE, NO_RADIO, basic, north, rec, rss
from tracking.ingest.live_state import Noise
from tracking.ingest.pipeline import ingest
from tracking.models import InputProfile

ON = {"inputs": 1}


@pytest.fixture
def truck(air):
    return air.vehicle(profile=InputProfile.objects.create(name="Wiring", ignition=0), in_service=False)


def watch(air, metres, **fields):
    zone = air.zone(HERE, metres)
    for kind in ("zone_enter", "zone_exit"):
        air.rule(kind=kind, zone=zone, **fields)


def raised(air):
    return [a.kind for a in air.alerts()]


@pytest.mark.parametrize("rss_every_s", [10, 30])
def test_driving_off_with_an_rss_stream_is_not_towing(air, truck, rss_every_s):
    air.rule(kind="towing")
    for second in range(1, 600):  # BASIC each minute; the key is turned at 302 s, and it drives off at 310 s
        air.clock.shift(1)
        place = north(max(0, second - 310) * 12)
        if second % 60 == 0:
            air.send(truck, basic(place, speed=43 * (second > 310), inputs=int(second > 302)))
        if second % rss_every_s == 5:
            air.send(truck, rss(place))
    assert raised(air) == []


@pytest.mark.parametrize("stray", [north(2000), (12.5, 31.0)], ids=["2 km", "Africa"])
def test_one_stray_fix_in_both_streams_does_not_bear_itself_out(air, truck, stray):
    watch(air, 200)
    for place in [HERE] * 6 + [stray] + [HERE] * 6:
        air.clock.shift(10)
        air.send(truck, basic(place), rss(place))
    assert raised(air) == []


@pytest.mark.parametrize(("period_s", "before", "stray"), [(60, 0, 20), (120, 0, 4), (120, 3, 0), (60, 0, None)])
def test_one_fix_2_km_off_a_parked_vehicle_at_longer_periods(air, truck, period_s, before, stray):
    watch(air, 200)
    air.rule(kind="towing")
    air.play(truck, parked(0, 5) + parked(0, 1, speed=before), period_s)
    air.clock.shift(period_s)
    air.send(truck, rss(north(2000)) if stray is None else basic(north(2000), speed=stray))
    air.play(truck, parked(0, 5), period_s)
    assert raised(air) == []


@pytest.mark.parametrize("period_s", [10, 30, 60])
def test_a_400_m_stray_with_a_noisy_speed_is_not_towing(air, truck, period_s):
    air.rule(kind="towing")
    air.play(truck, parked(0, 6) + parked(400, 1, speed=4) + parked(0, 6), period_s)
    assert raised(air) == []


def test_parked_before_the_hours_begin_is_not_used_at_night(air):
    air.rule(kind="moving", hours_from=time(12, 5), hours_to=time(6))  # it is 12:00
    air.play(air.vehicle(), driving(0, 2800) + parked(2800, 40))  # stands from 12:03:10
    assert raised(air) == []


def test_waking_with_no_fix_hours_after_a_drive_is_not_moving(air, truck):
    air.rule(kind="moving", hours_from=time(22), hours_to=time(6))
    air.play(truck, driving(0, 2800, **ON) + parked(2800, 3, **ON))
    air.clock.shift(11 * 3600)
    air.play(truck, [{"place": None} | ON] * 2 + parked(2800, 10, **ON))
    assert raised(air) == []


@pytest.mark.parametrize("kind", ["moving", "idling"])
def test_the_alert_ends_when_the_modem_goes_off(air, truck, kind):
    air.rule(kind=kind)
    air.play(truck, driving(0, 2800, **ON) + parked(2800, 40 if kind == "idling" else 3, **ON))
    air.wait(8 * 3600, 3600)
    assert [a.kind for a in air.alerts(cleared_at=None)] == []


@pytest.mark.parametrize(("step_s", "speed"), [(120, 60), (121, 60), (120, 130), (180, 50)])
def test_a_zone_crossed_between_two_fixes(air, truck, step_s, speed):
    watch(air, 400)
    stride = speed / 3.6 * step_s
    air.play(truck, [{"place": north((n + 0.5) * stride), "speed": speed} for n in range(-5, 4)], step_s)
    assert raised(air) == ["zone_enter", "zone_exit"]


@pytest.mark.parametrize("size_m", [80, 120, 1000])
def test_an_hour_on_an_edge_with_10_m_of_noise(air, truck, size_m):
    watch(air, size_m)
    dice = random.Random(1)
    air.play(truck, [{"place": north(-size_m / 2 - 5 + dice.gauss(0, 10))} for _ in range(360)])
    assert len(raised(air)) <= 1, raised(air)


def test_other_packets_each_minute_with_no_position_are_no_fix(air):
    air.play(van := air.vehicle(), driving(0, 900, speed=60))
    for _ in range(10):
        air.wait(60, 10)
        ingest([], [Noise(van.address, air.now, 0)])
    assert "no_fix" in raised(air), (raised(air), air.state(van).gps, air.state(van).speed_kmh)


DAY = (
    parked(0, 10)
    + parked(0, 70, **ON)
    + driving(0, 9000, speed=100, **ON)
    + parked(9000, 10, **ON)
    + driving(9000, 0, **ON)
    + parked(0, 70, **ON)
    + parked(0, 25)
    + driving(0, 9000)
    + parked(9000, 30)
)


@pytest.mark.parametrize("gap", [(20, 60), (50, 100), (90, 150), (130, 260), (270, 320)], ids=str)
@pytest.mark.parametrize("how", ["one batch", "tens backwards"])
def test_a_dead_zone_and_its_backlog_give_the_alerts_of_a_live_day(air, gap, how):
    profile = InputProfile.objects.create(name="Wiring", ignition=0)
    live, late = (air.vehicle(name, profile=profile, in_service=False) for name in "AB")
    watch(air, 400, for_s=120)
    for kind in ("idling", "towing", "moving"):
        air.rule(kind=kind)
    air.rule(kind="overspeed", speed_kmh=90)
    live_radio, late_radio = live.address, late.address
    kept = []
    for no, step in enumerate(DAY):
        air.clock.shift(10)
        air.send(live_radio, rec(no + 1, **step))
        if gap[0] <= no < gap[1]:
            kept.append(rec(no + 1, flags=NO_RADIO, **step))
        else:
            air.send(late_radio, rec(no + 1, **step))
        if no == gap[1] + 2:
            parts = [kept] if how == "one batch" else [kept[n : n + 10] for n in range(0, len(kept), 10)]
            for part in parts[:: -1 if "back" in how else 1]:
                air.send(late_radio, *part)
    live_kinds, late_kinds = (sorted(alert.kind for alert in air.alerts(vehicle=each)) for each in (live, late))
    assert (late_kinds, len(set(live_kinds))) == (live_kinds, 6)


@pytest.mark.parametrize("spike", [120, 190])
@pytest.mark.parametrize("rss_before_s", [0, 1, 5])
@pytest.mark.parametrize("period_s", [10, 60])
def test_a_speed_spike_beside_an_rss_stream(air, spike, rss_before_s, period_s):
    air.rule(kind="overspeed", speed_kmh=90)
    van, start = air.vehicle(), air.now
    for n in range(12):
        air.clock.shift(period_s - rss_before_s)
        air.send(van, rss(north(15 * (air.now - start))))
        air.clock.shift(rss_before_s)
        air.send(van, basic(north(15 * (air.now - start)), speed=spike if n == 7 else 54))
    assert air.alerts() == []


def test_a_real_rise_to_152_beside_an_rss_stream_of_the_same_second(air):
    air.rule(kind="overspeed", speed_kmh=90)
    van, metres, last = air.vehicle(), 0, 80
    for speed in [80] * 5 + [93, 152, 110, 80]:
        air.clock.shift(30)
        metres, last = metres + (speed + last) / 7.2 * 30, speed
        air.send(van, rss(north(metres)), basic(north(metres), speed=speed))
    assert [a.detail["max_speed_kmh"] for a in air.alerts()] == [152]
