"""What private trips hide as retention takes their days away."""

import random
from datetime import timedelta

import pytest
from django.db.models import F

from tests.harness.datagrams import NO_RADIO, north
from tests.harness.history import DAY, HOUR, compact, drive, stand
from tests.tracking.history.test_long_trip_gaps import shown_to, slowly
from tests.tracking.history.test_long_trip_joining import midnight_of, parked, seen_by, way
from tests.tracking.office.test_logbook import FAR, go, keep_up, note
from tests.tracking.office.test_logbook import trips as listed
from tracking.domain.instants import BEGINNING, END
from tracking.history import long_trip_cutting, retention, trips
from tracking.history.timeline import Timeline
from tracking.models import Alert, Site, TripNote
from tracking.office.upkeep import OfficeUpkeep


def prune(air, days):
    Site(pk=1, retention_days=days).save()
    office = OfficeUpkeep()
    list(iter(lambda: retention.prune_step(air.now, office.before_pruning), 0))
    keep_up()


def test_an_alert_that_outlasts_retention_keeps_a_private_place_hidden(air, admin, login):
    van = air.vehicle()
    air.rule("Arrival", kind="zone_enter", zone=air.zone(north(FAR), 400, "Clinic"))
    go(air, van, 0, FAR, 0, 1500)
    for trip in listed(admin, van)[:2]:
        note(admin, van, trip, private=True)
    keep_up()

    def places(name):
        return [alert["lat"] for alert in login("viewer", name).get("/api/v1/alerts").json()["items"]]

    assert places("before") == [None]
    air.clock.shift(timedelta(days=92))
    prune(air, 90)
    assert places("after") == [None]
    Alert.objects.update(acknowledged_at=F("cleared_at"))
    prune(air, 90)
    assert (Alert.objects.count(), TripNote.objects.count()) == (0, 0)


def a_private_trip_then_a_public_one(air, admin):
    van, start = air.vehicle(), midnight_of(air) - 4 * DAY + 8 * HOUR
    air.send(van, *drive(start, 600, flags=NO_RADIO), *stand(start + 660, HOUR, 100, at_m=6000, flags=NO_RADIO))
    air.send(van, *drive(start + 2 * HOUR, 600, 200, from_m=6000, flags=NO_RADIO))
    air.send(van, *stand(start + 2 * HOUR + 660, 12 * DAY - 11 * HOUR, 300, HOUR, at_m=12_000, flags=NO_RADIO))
    first, _second = listed(admin, van)
    note(admin, van, first, private=True, purpose="Doctor")
    keep_up()
    return van


def test_a_pruned_private_trip_hides_no_stop_after_a_later_public_trip(air, admin, login):
    van, viewer = a_private_trip_then_a_public_one(air, admin), login("viewer")
    assert seen_by(viewer, van)[-1] == seen_by(admin, van)[-1]
    for days in (13, 12, 11, 10, 9, 8, 7):  # as the days go by
        prune(air, days)
    assert len(seen_by(viewer, van)) == len(seen_by(admin, van)) > 0


def test_a_pruned_private_trips_note_is_pruned_too(air, admin):
    van = a_private_trip_then_a_public_one(air, admin)
    for day in range(8):
        start = midnight_of(air) + (day - 3) * DAY + 8 * HOUR + 900
        air.send(van, *drive(start, 600, 1000 + 20 * day, from_m=12_000, flags=NO_RADIO))
    air.clock.shift(-air.now % DAY + 60)  # a day is pruned just after midnight
    for days in (13, 12, 11, 10, 9, 8, 7):
        prune(air, days)
    assert list(TripNote.objects.values_list("purpose", flat=True)) == []


def test_the_rest_of_a_private_trip_comes_after_its_first_day_is_pruned(air, admin, login):
    van, midnight, viewer = air.vehicle(), midnight_of(air), login("viewer")
    air.send(van, *way(midnight, -3 * HOUR, -600))
    note(admin, van, listed(admin, van)[0], private=True)
    prune(air, 8)
    air.send(van, *way(midnight, -480, HOUR), *parked(midnight, HOUR))
    prune(air, 8)
    assert seen_by(admin, van)
    assert shown_to(viewer, van) == ([], 0)


@pytest.mark.parametrize("seed", range(2))
def test_silences_of_under_a_day_in_a_cut_trip(air, admin, login, monkeypatch, seed):
    monkeypatch.setattr(long_trip_cutting, "MOST_FIXES", 30)
    dice, van, midnight, viewer = random.Random(seed), air.vehicle(), midnight_of(air) - 8 * DAY, login("viewer")
    times = list(range(-12 * HOUR, -2 * HOUR, 900))
    air.send(van, *slowly(midnight, times))
    note(admin, van, listed(admin, van)[0], private=True)
    known = len(times)
    while times[-1] < 5 * DAY:
        times.append(times[-1] + dice.choice([1, 6, 11, 13, 18, 23]) * HOUR)
        times += [times[-1] + 900 * n for n in range(1, dice.choice([2, 4, 12, 30]))]
    air.send(van, *slowly(midnight, times[known:]))
    compact()
    keep_up()
    whole, days = trips.starting(van, BEGINNING, END), range(midnight - DAY, midnight + 8 * DAY, DAY)
    assert [trip for at in days for trip in trips.starting(van, at, at + DAY)] == whole
    summed_m = Timeline(van, BEGINNING, END).use.metres_by(END)
    driven_m = pytest.approx(2.5 * (times[-1] - times[0]), rel=0.01)
    assert (sum(trip.distance_m for trip in whole), summed_m) == (driven_m, driven_m)
    assert all(trip["private"] for trip in listed(admin, van))
    for kept in range(17, 11, -1):
        prune(air, kept)
        assert (kept, shown_to(viewer, van)) == (kept, ([], 0))
