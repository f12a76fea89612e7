"""Trips, as history finds them in a vehicle's reports."""

import cmath
import math
import random
from functools import cache

import pytest

from tests.harness.datagrams import HERE
from tracking.domain.inputs import Setup, Wiring
from tracking.domain.report import REC, UNITS_PER_DEGREE, Report
from tracking.domain.story import Narrator
from tracking.domain.trips import GAP_S, Fix, find_trips

IGNITION_ON_DI0 = Setup(Wiring(inverted=0, ignition=0), (), holds_s=GAP_S, silence_s=GAP_S)


def as_report(fix):
    lat, lon = round(fix.lat * UNITS_PER_DEGREE), round(fix.lon * UNITS_PER_DEGREE)
    return Report(REC, at=fix.at, lat=lat, lon=lon, speed_kmh=fix.speed_kmh, inputs=0 if fix.key_off else 1)


def trips_of(fixes):
    narrator = Narrator(IGNITION_ON_DI0)
    narrator.take(map(as_report, fixes))
    return narrator.finish().trips


def fix(at, east, north, speed_kmh):
    return Fix(at, HERE[0] + north / 111_195, HERE[1] + east / 111_195 / math.cos(math.radians(HERE[0])), speed_kmh)


@cache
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
    found = sum(trip.distance_m for fixes, _ in drives for trip in trips_of(fixes[::period_s]))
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
    assert trips_of(night) == []


def straight(start, seconds, east, speed_kmh=72, period_s=10):
    return [fix(start + at, east + at * speed_kmh / 3.6, 0, speed_kmh) for at in range(0, seconds, period_s)]


def parked(start, seconds, east):
    return straight(start, seconds, east, 0)


@pytest.mark.parametrize("index", [0, 30, 59])
@pytest.mark.parametrize("aside_m", [5000, 2_000_000])
def test_one_wild_fix_adds_no_distance(index, aside_m):
    fixes = straight(0, 600, 0)
    fixes[index] = fix(fixes[index].at, 200 * index, aside_m, 72)
    assert [trip.distance_m for trip in trips_of(fixes)] == [pytest.approx(11_800, abs=210)]


def test_a_stop_divides_trips_and_a_red_light_does_not():
    fixes = [
        *parked(0, 600, 0), *straight(600, 300, 0), *parked(900, 90, 6000), *straight(990, 300, 6000),
        *parked(1290, 600, 12_000), *straight(1890, 100, 12_000),
    ]  # fmt: skip
    trips = [(t.start.at, t.end.at, round(t.distance_m, -1), t.max_speed_kmh, t.under_way) for t in trips_of(fixes)]
    assert trips == [(600, 1290, 12_000, 72, False), (1890, 1980, 1800, 72, True)]


def test_a_dead_zone_is_bridged_but_a_night_switched_off_is_a_stop():
    assert len(trips_of(straight(0, 300, 0) + straight(1500, 300, 30_000))) == 1
    evening, morning = trips_of(straight(0, 300, 0) + straight(40_000, 300, 6500))
    assert (evening.end.at, morning.start.at) == (290, pytest.approx(40_000, abs=90))


def test_speeds_that_disagree_with_a_straight_road_add_nothing():
    fixes = [each._replace(speed_kmh=200) for each in straight(0, 3600, 0, period_s=60)]
    assert sum(trip.distance_m for trip in trips_of(fixes)) == pytest.approx(70_800, rel=0.001)


def worked(speeds_kmh, period_s=10, drift_m=3, seed=0, turn=lambda metres: 0.0):
    """Parked for ten minutes at each end, with a speed for each second between. Returns the fixes and the length."""
    dice, fixes, place, length, error = random.Random(seed), [], 0j, 0.0, 0j
    for at, speed in enumerate([0] * 600 + list(speeds_kmh) + [0] * 600):
        place, length = place + cmath.rect(speed / 3.6, turn(length)), length + speed / 3.6
        error = 0.99 * error + complex(dice.gauss(0, drift_m / 10), dice.gauss(0, drift_m / 10))
        if at % period_s == 0:
            fixes.append(fix(at, (place + error).real, (place + error).imag, round(speed)))
    return fixes, length


SLOW_WORK = {
    "sweeper": [3] * 3600,
    "mower": [1.5] * 3600,
    "refuse round": ([8] * 14 + [0] * 50) * 60,
    "queue": [50] * 300 + [2] * 1350 + [50] * 300,
    "ending at walking pace": [30] * 120 + [4] * 200,
}


@pytest.mark.parametrize("work", SLOW_WORK)
@pytest.mark.parametrize("period_s", [1, 10, 30, 60])
def test_slow_work_is_one_trip_of_its_whole_length(work, period_s):
    for seed in range(3):
        fixes, length = worked(SLOW_WORK[work], period_s, seed=seed)
        assert [trip.distance_m for trip in trips_of(fixes)] == [pytest.approx(length, rel=0.04)], seed


MOSTLY_STANDING = {
    "short hops": ([6] * 10 + [0] * 100) * 90,
    "long stops": ([10] * 20 + [0] * 240) * 40,
    "stop and go": [50] * 300 + ([7] * 15 + [0] * 100) * 25 + [50] * 300,
}


@pytest.mark.parametrize("work", MOSTLY_STANDING)
@pytest.mark.parametrize("period_s", [1, 10, 30, 60])
def test_work_that_is_mostly_standing_keeps_nine_tenths_of_its_length(work, period_s):
    for seed in range(3):
        fixes, length = worked(MOSTLY_STANDING[work], period_s, seed=seed)
        assert 0.89 < sum(trip.distance_m for trip in trips_of(fixes)) / length < 1.03, seed


def test_work_within_one_yard_is_distance():
    fixes, length = worked([6] * 3600, period_s=5, turn=lambda metres: metres / 45)
    assert [trip.distance_m for trip in trips_of(fixes)] == [pytest.approx(length, rel=0.04)]


def test_a_break_in_slow_work_is_a_stop():
    fixes, _ = worked([3] * 1200 + [0] * 300 + [3] * 1200)
    assert [trip.distance_m for trip in trips_of(fixes)] == [pytest.approx(1000, rel=0.04)] * 2


def wandering(seconds, period_s, drift_m, memory_s, seed, start=0, east=0):
    dice, error, kept = random.Random(seed), 0j, math.exp(-period_s / memory_s)
    for at in range(start, start + seconds, period_s):
        error = kept * error + complex(dice.gauss(0, 1), dice.gauss(0, 1)) * drift_m * math.sqrt(1 - kept**2)
        yield fix(at, east + error.real, error.imag, dice.choice([0, 0, 0, 1, 2, 3, 4]))


@pytest.mark.parametrize("period_s", [5, 30, 120])
@pytest.mark.parametrize(("drift_m", "memory_s"), [(10, 30), (15, 30), (25, 600), (25, 3000)])
def test_a_night_of_wandering_drift_is_no_trip_and_adds_little_to_those_around_it(period_s, drift_m, memory_s):
    for seed in range(3):
        night = list(wandering(30_000, period_s, drift_m, memory_s, seed, 600, 12_000))
        assert trips_of(night) == []
        trips = trips_of([*straight(0, 600, 0), *night, *straight(30_600, 610, 12_000)])
        assert [trip.distance_m for trip in trips] == [pytest.approx(12_000, abs=300)] * 2, seed
        assert (trips[0].end.at < 1200, trips[1].start.at > 30_000) == (True, True), seed


@pytest.mark.parametrize("period_s", [1, 10, 60, 300])
@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.parametrize("off_m", [400, 2000])
def test_a_few_fixes_far_off_a_parked_vehicle_are_no_trip(period_s, count, off_m):
    offs = [0] * 200 + [off_m] * count + [0] * 200
    trips = trips_of(fix(n * period_s, east, 0, 0) for n, east in enumerate(offs))
    assert trips == [] or period_s * (count - 1) >= 180  # so long, it may have been a call


def test_one_speed_that_the_positions_contradict_is_not_the_top_speed():
    fixes = straight(0, 600, 0)
    fixes[30] = fixes[30]._replace(speed_kmh=190)
    assert [trip.max_speed_kmh for trip in trips_of(fixes)] == [72]


def test_nine_minutes_with_the_modem_off_are_a_stop_but_not_for_a_sweeper_in_a_dead_zone():
    assert len(trips_of(straight(0, 300, 0) + straight(840, 300, 6100))) == 2
    assert len(trips_of(straight(0, 900, 0, 3) + straight(1440, 900, 1200, 3))) == 1


@pytest.mark.parametrize(("off_s", "count"), [(20, 1), (60, 2)])
def test_turning_the_key_ends_a_trip_unless_the_engine_has_only_stalled(off_s, count):
    stop = [each._replace(key_off=True) for each in parked(300, off_s, 6000)]
    trips = trips_of([*straight(0, 300, 0), *stop, *straight(300 + off_s, 310, 6000)])
    assert (len(trips), sum(trip.distance_m for trip in trips)) == (count, pytest.approx(12_000, rel=0.01))


def test_being_towed_is_not_driving():
    towed = [each._replace(key_off=True) for each in parked(300, 60, 6000) + straight(360, 300, 6000)]
    trips = trips_of([*straight(0, 300, 0), *towed, *parked(660, 60, 12_000), *straight(720, 110, 12_000)])
    assert [trip.distance_m for trip in trips] == [pytest.approx(6000, abs=10), pytest.approx(2100, abs=110)]


@pytest.mark.parametrize("period_s", [1, 2, 5])
def test_a_spike_with_noisy_positions(period_s):
    missed = 0
    for seed in range(30):
        dice = random.Random(seed)
        fixes = [
            fix(n * period_s, 22 * n * period_s + dice.gauss(0, 3), dice.gauss(0, 3), 190 if n == 20 else 80)
            for n in range(60)
        ]
        missed += max(t.max_speed_kmh for t in trips_of(fixes)) == 190
    assert missed == 0


@pytest.mark.parametrize("period_s", [1, 10])
@pytest.mark.parametrize("street_m", [100, 140, 250])
def test_a_sweeper_going_up_and_down_one_street(period_s, street_m):
    fixes, length = worked([3] * 3600, period_s, turn=lambda m: math.pi * (m // street_m % 2))
    assert sum(t.distance_m for t in trips_of(fixes)) == pytest.approx(length, rel=0.25)  # each turn loses a step


@pytest.mark.parametrize("period_s", [10, 30, 60])
def test_a_refuse_round_up_a_street_and_back(period_s):
    fixes, length = worked(([8] * 14 + [0] * 50) * 16, period_s, turn=lambda m: math.pi * (m > 250))
    assert sum(t.distance_m for t in trips_of(fixes)) == pytest.approx(length, rel=0.2)


def test_nine_minutes_with_the_modem_off_between_two_slow_fixes():
    before = [*straight(0, 300, 0), fix(300, 5900, 0, 3)]
    after = [fix(870, 6100, 0, 3), *straight(880, 300, 6200)]
    assert len(trips_of(before + after)) == 2


def test_the_released_find_trips_still_drops_a_wild_fix_and_measures_the_rest():
    fixes = straight(0, 600, 0)
    fixes[30] = fix(300, 6000, 5000, 72)
    assert [trip.distance_m for trip in find_trips(fixes)] == [pytest.approx(11_800, abs=1)]
