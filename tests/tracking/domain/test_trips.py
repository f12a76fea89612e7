import math
import random

import pytest

from tests.harness.datagrams import HERE
from tracking.domain.trips import Fix, find_trips


def fix(at, east, north, speed_kmh):
    return Fix(at, HERE[0] + north / 111_195, HERE[1] + east / 111_195 / math.cos(math.radians(HERE[0])), speed_kmh)


def drive(kind, seed, seconds=4 * 3600):
    """A fix a second with wandering GPS error, parked for ten minutes at each end; and the true length."""
    dice, fixes = random.Random(seed), []
    east = north = speed = heading = length = error_east = error_north = target = turning = 0.0
    change = 600
    for at in range(seconds + 1200):
        if at >= change and kind == "town":
            target = 0 if target and dice.random() < 0.3 else dice.uniform(8, 14)
            heading += dice.choice([-1, 0, 0, 0, 1]) * math.pi / 2
            change = at + dice.uniform(25, 90) * (1 if target else 0.5)
        elif at >= change:
            target, turning, change = dice.uniform(25, 36), dice.gauss(0, 0.006), at + dice.uniform(30, 120)
        speed += max(-2, min(1.2, (target if at < seconds + 600 else 0) - speed))
        heading += turning
        east, north, length = east + speed * math.sin(heading), north + speed * math.cos(heading), length + speed
        error_east, error_north = (0.98 * error + dice.gauss(0, 0.8) for error in (error_east, error_north))
        fixes.append(fix(at, east + error_east, north + error_north, round(speed * 3.6)))
    return fixes, length


@pytest.mark.parametrize("kind", ["town", "motorway"])
@pytest.mark.parametrize("period_s", [1, 5, 10, 30, 60, 120])
def test_distance_holds_at_any_period(kind, period_s):
    drives = [drive(kind, seed) for seed in range(3)]
    found = sum(trip.distance_m for fixes, _ in drives for trip in find_trips(fixes[::period_s]))
    # In town, fixes a minute or more apart catch only a sample of the stops and starts.
    tolerance = 0.05 if kind == "town" and period_s >= 60 else 0.02
    assert found == pytest.approx(sum(length for _, length in drives), rel=tolerance)


@pytest.mark.parametrize("period_s", [1, 10, 120])
@pytest.mark.parametrize("drift_m", [5, 20])
def test_a_night_of_drift_with_wild_fixes_is_no_trip(period_s, drift_m):
    dice = random.Random(1)
    night = [
        fix(at, dice.gauss(0, drift_m), dice.gauss(0, drift_m), dice.choice([0, 0, 2, 4]))
        for at in range(0, 30_000, period_s)
    ]
    for index, metres in [(50, 400), (100, 3000), (150, 900_000)]:
        night[index] = fix(night[index].at, metres, 0, 90)
    assert list(find_trips(night)) == []


def straight(start, seconds, east, speed_kmh=72, period_s=10):
    return [fix(start + at, east + at * speed_kmh / 3.6, 0, speed_kmh) for at in range(0, seconds, period_s)]


def parked(start, seconds, east):
    return straight(start, seconds, east, 0)


@pytest.mark.parametrize("index", [0, 30, 59])
@pytest.mark.parametrize("aside_m", [5000, 2_000_000])
def test_one_wild_fix_adds_no_distance(index, aside_m):
    fixes = straight(0, 600, 0)
    fixes[index] = fix(fixes[index].at, 200 * index, aside_m, 72)
    assert [trip.distance_m for trip in find_trips(fixes)] == [pytest.approx(11_800, abs=210)]


def test_a_stop_divides_trips_and_a_red_light_does_not():
    fixes = [
        *parked(0, 600, 0), *straight(600, 300, 0), *parked(900, 90, 6000), *straight(990, 300, 6000),
        *parked(1290, 600, 12_000), *straight(1890, 100, 12_000),
    ]  # fmt: skip
    trips = [(t.start.at, t.end.at, round(t.distance_m, -1), t.max_speed_kmh, t.under_way) for t in find_trips(fixes)]
    assert trips == [(590, 1290, 12_000, 72, False), (1880, 1980, 1800, 72, True)]


def test_a_dead_zone_is_bridged_but_a_night_switched_off_is_a_stop():
    assert len(list(find_trips(straight(0, 300, 0) + straight(1500, 300, 30_000)))) == 1
    evening, morning = find_trips(straight(0, 300, 0) + straight(40_000, 300, 6500))
    assert (evening.end.at, morning.start.at) == (290, pytest.approx(40_000, abs=90))


def test_speeds_that_disagree_with_a_straight_road_add_nothing():
    fixes = [each._replace(speed_kmh=200) for each in straight(0, 3600, 0, period_s=60)]
    assert sum(trip.distance_m for trip in find_trips(fixes)) == pytest.approx(70_800, rel=0.001)
