"""Today is worked out as it happens, and always equals what would be worked out afresh."""

import random

import pytest
from django.db import transaction
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from tests.harness.datagrams import NO_RADIO, east, north, rec, square
from tests.harness.history import DAY, HOUR, compact, drive
from tests.harness.trackers import IMEI, avl, carrying, tell
from tracking.domain.instants import BEGINNING, END, instant
from tracking.domain.story import Narrator
from tracking.fleet import radios
from tracking.history import derived, open_days, records, retention, storing
from tracking.history.timeline import Timeline
from tracking.models import Activity, Assignment, InputProfile, Site, Vehicle
from tracking.roadwork import work
from tracking.timekeeping import redating
from tracking.worker.history_upkeep import METHODS

UNIT = f"teltonika:{IMEI}"


def moments(start, seed):
    """Yields, without end, a time, a place, a speed and the inputs: drives, creeping, stops, strays and silences."""
    dice, at, metres = random.Random(seed), start, 0
    while True:
        speed, inputs = dice.choice([0, 0, 3, 40, 40, 70]), dice.randrange(4)
        has_fix, ahead = dice.random() < 0.9, -1 if metres > 6000 else 1 if metres < 0 else dice.choice([-1, 1])
        for _ in range(dice.choice([2, 9, 50])):
            at, metres = at + 30, metres + ahead * speed / 3.6 * 30
            place = east(dice.gauss(0, 3) + 9000 * (dice.random() < 0.02), north(metres + dice.gauss(0, 3)))
            yield at, place if has_fix else None, speed, inputs | (speed > 0)
        at += dice.choice([0, 0, 0, 400, HOUR])


def values(vehicle):
    fresh = Vehicle.objects.get(pk=vehicle.pk)
    return [list(derived.read(method, fresh, BEGINNING, END)) for method in (*METHODS, work.METHOD)]


def afresh(vehicle):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(open_days, "_days", {})
        patch.setattr(open_days, "MOST_RECORDS", 0)
        return values(vehicle)


EVENTS = [
    "live",
    "live",
    "live",
    "one",
    "one",
    "hold back",
    "hold back",
    "backlog",
    "backlog",
    "remove",
    "zone",
    "swap",
]


@settings(max_examples=12)
@given(st.lists(st.tuples(st.sampled_from(EVENTS), st.integers(1, 99)), min_size=8, max_size=14), st.integers(1, 999))
def test_today_equals_what_is_worked_out_afresh_after_any_events(air, events, seed):
    open_days.forget_all()
    with transaction.atomic():
        is_tracker = seed % 2
        profile = InputProfile.objects.create(name="Wiring", ignition=0)
        truck = carrying(air, UNIT) if is_tracker else air.vehicle(profile=profile)
        Activity.objects.create(name="Salting", input=1)
        zone, address, held_back = air.zone(north(3000), 2000), truck.address, []
        stream = moments((air.now // DAY + 1) * DAY - seed % 5 * HOUR, seed)  # Most go on over UTC midnight.

        def send(some):
            if is_tracker:
                told = ({239: lines & 1, 1: lines >> 1} if at % 90 == 0 else {} for at, _, _, lines in some)
                tell(
                    air,
                    UNIT,
                    *(avl(place, at, speed, io) for (at, place, speed, _), io in zip(some, told, strict=True)),
                )
            else:
                air.send(
                    address, *(rec(at // 30, at, place, speed, 0, lines, NO_RADIO) for at, place, speed, lines in some)
                )

        for event, number in [("live", 40), *events]:
            if event in ("live", "one", "hold back"):
                some = [next(stream) for _ in range(1 if event == "one" else number)]
                air.clock.move_to(some[-1][0] + 1)
                held_back.append(some) if event == "hold back" else send(some)
            elif event == "backlog" and held_back:
                send(held_back.pop(number % len(held_back)))
            elif event == "remove":
                states = radios.lock([address])
                storing.remove(list(records.read(address, BEGINNING, END))[-number:][:3], states)
                radios.save(states, {address: None})
            elif event == "zone":
                zone.geometry = square(north(number * 50), 2000)
                zone.save()
            elif event == "swap":
                Assignment.objects.filter(vehicle=truck).update(started_at=instant(air.now - number * 200))
            assert values(truck) == afresh(truck), event
        transaction.set_rollback(True)


@pytest.fixture
def told(monkeypatch):
    """The times of the records that narrators have taken."""
    times, take = [], Narrator.take

    def noting(self, reports):
        reports = list(reports)
        times.extend(report.at for report in reports)
        take(self, reports)

    monkeypatch.setattr(Narrator, "take", noting)
    return times


def test_only_new_records_are_read_and_a_late_one_reopens_only_the_time_since(air, told):
    truck, start = air.vehicle(), air.now - 8 * HOUR
    day = drive(start, 8 * HOUR - 60, flags=NO_RADIO)
    late = day.pop(-15)
    air.send(truck, *day[:-1])
    compact()
    told.clear()
    Timeline(truck, start, END)
    assert told == []
    air.send(truck, day[-1])
    assert (Timeline(truck, start, END).trips[0].end.at, told) == (air.now - 60, [air.now - 60])
    told.clear()
    air.send(truck, late)
    Timeline(truck, start, END)
    assert 15 <= len(told) <= 25


def test_a_backlog_of_last_week_leaves_today_alone(air, told):
    truck = air.vehicle()
    air.send(truck, *drive(air.now - DAY, 600, 500, flags=NO_RADIO), *drive(air.now - HOUR, 600, 900, flags=NO_RADIO))
    Timeline(truck, air.now - HOUR, END)
    air.send(truck, *drive(air.now - 7 * DAY, 600, flags=NO_RADIO))
    told.clear()
    assert (len(Timeline(truck, air.now - HOUR, END).trips), told) == (1, [])


def test_today_forgets_the_place_from_which_it_began_once_retention_has_deleted_that(air):
    truck = air.vehicle()
    air.send(truck, rec(1, air.now - 9 * DAY, flags=NO_RADIO), rec(2, air.now - 60, None))
    Site(pk=1, retention_days=5).save()
    assert Timeline(truck, air.now - HOUR, END).stops
    list(iter(lambda: retention.prune_step(air.now), 0))
    assert not Timeline(truck, air.now - HOUR, END).stops


def test_memory_is_bounded_and_those_left_out_get_the_same_answer(air, monkeypatch):
    monkeypatch.setattr(open_days, "MOST_RECORDS", 5000)
    fleet = [air.vehicle() for _ in range(4)]
    for truck in fleet:
        air.send(truck, *drive(air.now - HOUR, 600, flags=NO_RADIO))
    assert [Timeline(truck, air.now - HOUR, END).trips[0].distance_m for truck in fleet] == [6000] * 4
    assert len(open_days._days) == 2


def test_changed_settings_leave_no_folds_behind_to_crowd_out_other_vehicles(air):
    truck, zone = air.vehicle(), air.zone(north(3000))
    air.send(truck, *drive(air.now - HOUR, 600, flags=NO_RADIO))
    held = []
    for number in range(3):
        zone.geometry = square(north(number * 50), 2000)
        zone.save()
        truck.period_s = 600 + number
        truck.save()
        values(truck)
        held.append(sum(day.records for day in open_days._days.values()))
    assert held == [22] * 3


def test_a_key_that_is_touched_after_a_trip_gives_that_trip_the_same_driver_as_after_a_restart(air):
    van, start = carrying(air, UNIT), air.now - HOUR
    speeds = [54] * 3 + [0] * 8 + [54] * 3 + [0] * 8 + [54] * 6
    for n, speed in enumerate(speeds):
        key = {78: 0xA1} if n in (0, len(speeds) - 1) else {}
        tell(air, UNIT, avl(north(sum(speeds[:n]) / 3.6 * 30), start + 30 * n, speed, wide=key))
        assert values(van) == afresh(van)


def test_records_are_not_missed_after_the_latest_was_redated_to_an_earlier_day(air):
    truck, now = air.vehicle(), air.now
    air.send(truck, *drive(now - DAY, 600, 100, flags=NO_RADIO), *drive(now - HOUR, 600, flags=NO_RADIO))
    air.clock.shift(2 * HOUR)
    air.send(truck, rec(50, air.now, north(6000)))
    values(truck)
    [wrong] = records.read(truck.address, now, END)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(redating, "_changed_records", lambda *_: [(wrong, replace(wrong, at=now - 9 * DAY))])
        redating._redate(truck.address, now, END, None)
    air.clock.move_to(now)
    air.send(truck, *drive(now - 1200, 600, 60, from_m=6000, flags=NO_RADIO))
    assert values(truck) == afresh(truck)


def test_a_failure_in_the_middle_of_a_fold_spoils_no_later_answer(air):
    truck = air.vehicle()
    day = drive(air.now - HOUR, 3000, flags=NO_RADIO)
    air.send(truck, *day[:20])
    values(truck)
    air.send(truck, *day[20:])
    take = Narrator.take
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Narrator, "take", lambda self, reports: take(self, reports) or 1 / 0)
        values(truck)
    assert values(truck) == afresh(truck)
