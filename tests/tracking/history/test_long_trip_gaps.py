"""Trips that never stop, with long silences, sparse fixes or a pruned beginning."""

import pytest

from tests.harness.datagrams import NO_RADIO, north, rec
from tests.harness.history import DAY, HOUR, compact
from tests.tracking.history.test_long_trip_joining import midnight_of, parked, seen_by, way
from tests.tracking.office.test_logbook import keep_up, note
from tests.tracking.office.test_logbook import trips as listed
from tracking.domain.instants import BEGINNING, END
from tracking.history import long_trip_cutting, retention, trips
from tracking.models import Site
from tracking.office.upkeep import OfficeUpkeep


@pytest.fixture
def cut_soon(monkeypatch):
    monkeypatch.setattr(long_trip_cutting, "MOST_FIXES", 30)


def slowly(midnight, times, from_m=200_000):
    """North at 9 km/h, in seconds from midnight."""
    return [rec(10_000 + s // 60, midnight + s, north(from_m + 2.5 * s), speed=9, flags=NO_RADIO) for s in times]


def shown_to(viewer, van):
    return [trip["end"] for trip in listed(viewer, van) if trip["end"]], len(seen_by(viewer, van))


@pytest.mark.parametrize("most_reports", [30, long_trip_cutting.MOST_FIXES], ids=["cut", "plain"])
def test_a_private_trip_stays_private_when_its_first_day_is_pruned(air, admin, login, monkeypatch, most_reports):
    monkeypatch.setattr(long_trip_cutting, "MOST_FIXES", most_reports)
    van, midnight, viewer = air.vehicle(), midnight_of(air), login("viewer")
    air.send(van, *way(midnight, -3 * HOUR, -600))
    note(admin, van, listed(admin, van)[0], private=True)
    air.send(van, *way(midnight, -480, HOUR), *parked(midnight, HOUR))
    keep_up()
    assert shown_to(viewer, van) == ([], 0)
    Site(pk=1, retention_days=8).save()
    list(iter(lambda: retention.prune_step(air.now, OfficeUpkeep().before_pruning), 0))
    keep_up()
    assert seen_by(admin, van)
    assert shown_to(viewer, van) == ([], 0)


BEFORE = range(-12 * HOUR, -HOUR, 600)
SILENT_FROM_TEN_PAST = [*range(-HOUR, 601, 600), *range(2 * DAY + 6 * HOUR, 3 * DAY + 3 * HOUR, 600)]


def test_silence_from_just_after_a_cut_loses_no_distance(air, admin, cut_soon):
    van, midnight = air.vehicle(), midnight_of(air)
    air.send(van, *slowly(midnight, times := [*BEFORE, *SILENT_FROM_TEN_PAST]))
    compact()
    driven_m = 2.5 * (times[-1] - times[0])
    assert sum(trip["distance_m"] for trip in listed(admin, van)) == pytest.approx(driven_m, rel=0.01)


def test_silence_from_just_after_a_cut_keeps_a_trip_private(air, admin, login, cut_soon):
    van, midnight, viewer = air.vehicle(), midnight_of(air), login("viewer")
    air.send(van, *slowly(midnight, BEFORE))
    note(admin, van, listed(admin, van)[0], private=True)
    air.send(van, *slowly(midnight, SILENT_FROM_TEN_PAST))
    keep_up()
    assert shown_to(viewer, van) == ([], 0)


@pytest.mark.usefixtures("days_read_whole")
def test_a_month_of_hourly_fixes_is_listed_whole(air, admin):
    van, midnight = air.vehicle(), midnight_of(air) - 30 * DAY
    air.send(van, *slowly(midnight, times := range(HOUR // 2, 30 * DAY, HOUR), from_m=-5_000_000))
    found = trips.starting(van, BEGINNING, END)
    assert sum(trip.distance_m for trip in found) == pytest.approx(2.5 * (times[-1] - times[0]), rel=0.01)


@pytest.mark.usefixtures("days_read_whole")
def test_a_month_of_hourly_fixes_stays_private(air, admin, login):
    van, midnight, viewer = air.vehicle(), midnight_of(air) - 30 * DAY, login("viewer")
    sent = slowly(midnight, range(HOUR // 2, 30 * DAY, HOUR), from_m=-5_000_000)
    air.send(van, *sent[:10])
    note(admin, van, listed(admin, van)[0], private=True)
    air.send(van, *sent[10:])
    keep_up()
    assert shown_to(viewer, van) == ([], 0)


def test_a_trip_is_listed_in_one_week_only(air):
    van, midnight = air.vehicle(), midnight_of(air) - 28 * DAY
    air.send(van, *slowly(midnight, times := range(HOUR // 2, 28 * DAY, HOUR), from_m=-5_000_000))
    compact()
    weeks = [trips.starting(van, at, at + 7 * DAY) for at in range(midnight, midnight + 28 * DAY, 7 * DAY)]
    listed_m = sum(trip.distance_m for week in weeks for trip in week)
    assert listed_m == pytest.approx(2.5 * (times[-1] - times[0]), rel=0.01)
