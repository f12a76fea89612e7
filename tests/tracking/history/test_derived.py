"""What is stored is what would be worked out afresh, whatever has happened since."""

import hashlib
import random
from datetime import date

import pytest
from django.db import transaction
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.harness.datagrams import LOST, NO_RADIO, east, north, rec, square
from tests.harness.history import DAY, HOUR, compact, drive, report, stand
from tracking.administration import assignments
from tracking.domain.instants import BEGINNING, END, instant
from tracking.domain.report import UNITS_PER_DEGREE
from tracking.domain.trips import Fix, trips_of_believed
from tracking.history import believed, chapters, derived, open_days, records, trips
from tracking.models import Assignment, Derived, InputProfile, Site, Vehicle, Zone
from tracking.reader import HistoryReader
from tracking.worker.history_upkeep import METHODS, Upkeep

WEEK = date(2026, 6, 3), date(2026, 6, 12)


def journey(start, seed, hours=30, step_s=120):
    """Drives, stops, gaps and strays, with noise, up and down a road to the north."""
    dice, at, metres, made = random.Random(seed), start, 0, []
    while at < start + hours * HOUR:
        speed, ahead = (
            dice.choice([0, 0, 40, 70]),
            dice.choice([-1, 1]) if abs(metres) < 9000 else -metres / abs(metres),
        )
        inputs, flags = dice.randrange(4) | bool(speed), NO_RADIO * (dice.random() < 0.2)
        for _ in range(dice.randint(2, 25)):
            at, metres = at + step_s, metres + ahead * speed / 3.6 * step_s
            place = east(dice.gauss(0, 3) + 90_000 * (dice.random() < 0.01), north(metres + dice.gauss(0, 3)))
            made.append(rec(at - start, at, place, speed, inputs=inputs, flags=flags, recorder=seed))
        at += dice.choice([0, 0, 0, 900, 5 * HOUR, 26 * HOUR * (dice.random() < 0.3)])
    return made


def everything(vehicles):
    fresh = Vehicle.objects.filter(pk__in=[each.pk for each in vehicles]).order_by("pk")
    return [list(derived.read(method, vehicle, BEGINNING, END)) for method in METHODS for vehicle in fresh]


def afresh(vehicles):
    with transaction.atomic(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(open_days, "_days", {})
        patch.setattr(open_days, "MOST_RECORDS", 0)
        Derived.objects.all().delete()
        found = everything(vehicles)
        transaction.set_rollback(True)
    return found


@pytest.fixture
def worked_out(monkeypatch):
    """The days for which a method has had to read records."""
    days, begin = [], derived.Reader.__init__

    def noting(self, vehicle, stretch, *more):
        days.append(stretch.day)
        begin(self, vehicle, stretch, *more)

    monkeypatch.setattr(derived.Reader, "__init__", noting)
    return days


EVENTS = ["backlog", "backlog", "newest", "live", "swap", "zone", "wiring", "period", "worker", "worker", "midnight"]


@settings(max_examples=6)
@given(st.lists(st.tuples(st.sampled_from(EVENTS), st.integers(0, 999)), min_size=4, max_size=9), st.integers(1, 99))
def test_stored_answers_equal_fresh_ones_after_any_events(air, events, seed):
    open_days.forget_all()
    with transaction.atomic():
        wiring = InputProfile.objects.create(name="Wiring", ignition=0)
        pair = truck, spare = air.vehicle(profile=wiring), Vehicle.objects.create(name="Spare")
        zone, address, start, upkeep = air.zone(north(3000), 2000), truck.address, air.now - 4 * DAY, Upkeep()
        made = journey(start, seed, 60, 300)
        pieces = [made[n : n + 15] for n in range(0, len(made), 15)]
        air.send(address, *(payload for piece in pieces[:-1:2] for payload in piece))
        compact(upkeep)
        for event, number in events:
            if event in ("backlog", "newest"):
                air.send(address, *pieces[number % len(pieces) if event == "backlog" else -1])
            elif event == "live":
                air.play(address, [{"place": north(number * 9), "inputs": number % 4}] * 2, 1 + number)
            elif event == "swap":
                Assignment.objects.filter(address=address).delete()
                moment = instant(start + number * 200)
                Assignment.objects.create(vehicle=truck, address=address, ended_at=moment)
                assignments.save_dated(Assignment(vehicle=spare, address=address, started_at=moment))
            elif event == "zone":
                zone.geometry = square(north(number * 9 - 4000), 2000)
                zone.save()
            elif event == "wiring":
                wiring.inverted, wiring.ignition = number % 4, [None, 0, 1][number % 3]
                wiring.save()
            elif event == "period":
                Site(pk=1, silence_grace_s=3 + 9 * number).save()
            elif event == "midnight":
                air.clock.shift(DAY)
            if event in ("worker", "midnight"):
                assert compact(upkeep).status[:2] == (0, [])
            assert everything(pair) == afresh(pair)
        transaction.set_rollback(True)


@pytest.mark.parametrize("seed", range(1, 7))
def test_trips_kept_by_the_day_are_those_of_the_whole_history_at_once(air, seed):
    truck = air.vehicle()
    air.send(truck, *journey(air.now - 6 * DAY, seed, 110))
    compact()
    fixes = (
        Fix(r.at, r.lat / UNITS_PER_DEGREE, r.lon / UNITS_PER_DEGREE, None if r.speed_doubtful else r.speed_kmh)
        for r in believed.fixes(believed.marked(records.of_vehicle(truck, BEGINNING, END)))
    )
    whole = [(t.start.at, t.end.at, round(t.distance_m), t.under_way) for t in trips_of_believed(fixes)]
    kept = trips.starting(truck, BEGINNING, END)
    assert [(t.start.at, t.end.at, t.distance_m, t.under_way) for t in kept] == whole != []
    [(_name, km, hours, count)] = report("daily", [truck], *WEEK, by="vehicle")
    assert (km, count) == (pytest.approx(sum(t.distance_m for t in kept) / 1000, abs=0.006), len(kept))
    assert hours == round(sum(t.end.at - t.start.at for t in kept) / HOUR, 2)


def test_closed_days_are_not_read_again_for_live_traffic_or_another_time_zone(air, worked_out, settings):
    truck = air.vehicle()
    air.zone(north(0))
    air.send(truck, *stand(air.now - 4 * DAY, 4 * DAY, step=600), *drive(air.now - 2 * DAY + 11 * HOUR + 1, 540, 900))
    compact()
    air.play(truck, [{}] * 3)
    air.vehicle("Another")
    worked_out.clear()
    by_zone = {}
    for zone in ("Europe/Prague", "Asia/Kathmandu"):
        settings.TIME_ZONE = zone
        rows = report("daily", [truck], date(2026, 6, 7), date(2026, 6, 9))
        by_zone[zone] = [bool(row[2]) for row in rows]
        assert report("zones", [truck], date(2026, 6, 7), date(2026, 6, 9))
    HistoryReader.unrestricted().of(truck).track(air.now - 4 * DAY, air.now - DAY)
    assert (by_zone, worked_out) == (
        {"Europe/Prague": [False, True, False], "Asia/Kathmandu": [False, False, True]},
        [],
    )


@pytest.mark.parametrize("change", ["backlog", "zone", "assignment", "version", "damage"])
def test_a_running_worker_brings_each_change_up_to_date(air, worked_out, monkeypatch, change):
    truck, start = air.vehicle(), air.now - 100 * DAY
    zone = air.zone(north(3000))
    air.send(truck, *drive(start, 600), *drive(start + 90 * DAY, 600, 50))
    upkeep, before = compact(), list(Derived.objects.values_list("basis", "data"))
    if change == "backlog":
        air.send(truck, *drive(start + 660, 600, 20, from_m=6600))
    elif change == "zone":
        zone.delete()
    elif change == "assignment":
        held = Assignment.objects.get()
        held.started_at = instant(start + DAY)
        assignments.save_dated(held)
    elif change == "version":
        monkeypatch.setattr(derived, "VERSION", derived.VERSION + 1)
        upkeep = Upkeep()  # it comes with a restart
    else:
        Derived.objects.update(data=b"spoilt")
        assert everything([truck]) == afresh([truck])
        return
    compact(upkeep)
    assert list(Derived.objects.values_list("basis", "data")) != before
    assert Derived.objects.count() == (2 if change == "assignment" else 4)
    worked_out.clear()
    everything([truck])
    assert worked_out == []


def test_a_record_that_comes_while_its_day_is_worked_out_leaves_it_stale_and_not_wrong(air):
    truck, start = air.vehicle(), air.now - 3 * DAY
    air.send(truck, *drive(start, 600))
    steps = derived.update([chapters.METHOD], truck, 0, END // DAY, pytest.fail)
    next(steps)
    air.send(truck, *drive(start + 660, 600, 20, from_m=6600))
    list(steps)
    assert [round(trip.distance_m, -2) for trip in trips.starting(truck, BEGINNING, END)] == [12_600]


def test_weeks_in_a_garage_are_one_stop_and_one_visit_and_settle(air, worked_out):
    truck = air.vehicle()
    air.zone(north(6000), name="Depot")
    air.send(truck, *drive(air.now, 0))
    air.play(truck, [{"place": north(600 * n), "speed": 36} for n in range(1, 11)], 60)
    for _ in range(40):
        air.clock.shift(6 * HOUR)
        air.send(truck, LOST)
    air.play(truck, [{"place": north(6000)}] * 9, 600)
    air.clock.shift(2 * DAY)
    compact()
    worked_out.clear()
    assert report("zones", [truck], date(2026, 6, 14)) == [("Truck", "Depot", None, None, 1440)]
    assert report("stops", [truck], date(2026, 6, 14))[0][1:6] == (None, None, 1440, None, "Depot")
    assert worked_out == []


def test_a_change_to_a_method_comes_with_a_new_version(air):
    """If it fails, raise `derived.VERSION`, or sites would keep the old results. Then put the new sum here."""
    truck = air.vehicle(profile=InputProfile.objects.create(name="Wiring", ignition=0))
    Zone.objects.create(pk=7, name="Town", geometry=square(north(3000), 2000))
    air.send(truck, *journey(air.now - 6 * DAY, 1, 100, 30))
    rows = [report(kind, [truck], *WEEK) for kind in ("overview", "trips", "stops", "inputs", "zones")]
    track = HistoryReader.unrestricted().of(truck).track(BEGINNING, END)
    del track["private"]  # no method works that out
    found = repr([rows, track]).encode()
    assert (derived.VERSION, hashlib.sha256(found).hexdigest()[:12]) == (5, "e946cc720b5b")
