"""What holds across the cuts in a trip that never stops."""

import random

import pytest

from tests.harness.datagrams import NO_RADIO, north, rec
from tests.harness.history import DAY, HOUR
from tests.harness.trackers import IMEI, avl, carrying, tell
from tests.tracking.office.test_logbook import keep_up, note, post
from tests.tracking.office.test_logbook import trips as listed
from tracking.domain.instants import BEGINNING, END
from tracking.domain.story import Narrator
from tracking.fleet.roster import Roster
from tracking.history import chapters, long_trip_cutting, privacy, records, trips
from tracking.history.timeline import Timeline
from tracking.reader import HistoryReader
from tracking.roadwork import work


@pytest.fixture(autouse=True)
def cut_soon(monkeypatch):
    monkeypatch.setattr(long_trip_cutting, "MOST_FIXES", 30)


def midnight_of(air):
    return (air.now // DAY - 8) * DAY


def way(midnight, since, until, step=120, **fields):
    """North at 36 km/h, in seconds from midnight."""
    return [
        rec(10_000 + s // step, midnight + s, north(200_000 + 10 * s), speed=36, flags=NO_RADIO, **fields)
        for s in range(since, until + 1, step)
    ]


def parked(midnight, since):
    place = north(200_000 + 10 * since)
    return [rec(20_000 + n, midnight + since + 60 * n, place, flags=NO_RADIO) for n in range(1, 20)]


def seen_by(client, van):
    return client.get(f"/api/v1/vehicles/{van.pk}/positions").json()["items"]


def test_a_private_trip_stays_private_past_a_cut(air, admin, login):
    van, midnight, viewer = air.vehicle(), midnight_of(air), login("viewer")
    air.send(van, *way(midnight, -3 * HOUR, -600))
    note(admin, van, listed(admin, van)[0], private=True)
    air.send(van, *way(midnight, -480, HOUR), *parked(midnight, HOUR))
    keep_up()
    assert ([t["end"] for t in listed(viewer, van) if t["end"]], len(seen_by(viewer, van))) == ([], 0)


def test_a_private_trip_stays_private_when_its_start_comes_late(air, admin, login):
    van, midnight, viewer = air.vehicle(), midnight_of(air), login("viewer")
    air.send(van, *way(midnight, 600, HOUR), *parked(midnight, HOUR))
    note(admin, van, listed(admin, van)[0], private=True)
    air.send(van, *way(midnight, -3 * HOUR, 480))
    keep_up()
    assert ([t["start"] for t in listed(viewer, van) if t["start"]], len(seen_by(viewer, van))) == ([], 0)


def test_no_fix_shows_between_two_private_parts(air, admin, login):
    van, midnight, viewer = air.vehicle(), midnight_of(air), login("viewer")
    air.send(van, *way(midnight, -3 * HOUR, HOUR), *parked(midnight, HOUR))
    for trip in listed(admin, van):
        note(admin, van, trip, private=True)
    keep_up()
    hidden = privacy.of_vehicles([van.pk])[van.pk]
    assert (seen_by(viewer, van), hidden.leaves(midnight - 600, midnight + 600)) == ([], [])


def test_a_key_told_once_holds_past_a_cut(air, admin):
    van, midnight = carrying(air, unit := f"teltonika:{IMEI}"), midnight_of(air)
    post(admin, "/drivers", name="Keyed", key="ab01")
    first = -3 * HOUR
    sent = (
        avl(north(200_000 + 10 * s), midnight + s, 36, wide={78: 0xAB01 * (s == first)})
        for s in range(first, HOUR, 120)
    )
    tell(air, unit, *sent)
    assert {trip["driver"] for trip in listed(admin, van)} == {"Keyed"}


def test_road_work_loses_nothing_at_a_cut(air, monkeypatch):
    monkeypatch.setattr(work, "activities_of", lambda *_: ((1, 0, True),))
    van, midnight = air.vehicle(), midnight_of(air)
    air.send(van, *way(midnight, -3 * HOUR + 7, HOUR + 7, inputs=1))
    treated = sum(each.metres for piece in work.pieces(van, BEGINNING, END) for each in piece.unmatched)
    assert treated == pytest.approx(144_000, abs=100)


def test_the_track_of_a_utc_day_lists_only_its_own_part(air):
    van, midnight = air.vehicle(), midnight_of(air)
    air.send(van, *way(midnight, -3 * HOUR + 7, HOUR + 7))
    assert [
        t["distance_m"]
        for t in HistoryReader.unrestricted().of(van).track(midnight, midnight + DAY)["trips"]
        if t["to_ts"] <= midnight
    ] == []


def test_a_stop_just_after_a_cut_makes_no_trip_of_nothing(air):
    van, midnight = air.vehicle(), midnight_of(air)
    air.send(van, *way(midnight, -3 * HOUR + 7, 7), *parked(midnight, 7))
    assert [t for t in trips.starting(van, BEGINNING, END) if t.distance_m < 150] == []


@pytest.mark.parametrize("seed", range(4))
def test_the_days_agree_with_the_whole(air, seed):
    dice, van, at, metres, sent = random.Random(seed), air.vehicle(), midnight_of(air) - 15 * DAY + 18 * HOUR, 0, []
    for _ in range(9):
        kind = dice.choice(["drive", "drive", "to midnight", "no fix", "gap", "stop"])
        seconds = dice.choice([HOUR, 5 * HOUR, 30 * HOUR])
        if kind == "to midnight":
            seconds = -at % DAY + dice.choice([-60, 0, 1, 60, 2000])
        until = at + max(seconds, 1)
        while at < until:
            step = min(until - at, 10**9 if kind == "gap" else 900)
            at, metres = at + step, metres + 2.5 * step * (kind != "stop")
            place = None if kind == "no fix" else north(metres)
            sent.append(rec(len(sent) + 1, at, place, speed=9 * (kind not in ("stop", "no fix")), flags=NO_RADIO))
    air.send(van, *sent)
    narrator = Narrator(chapters.setup_of(van, Roster.current()))
    narrator.take(records.of_vehicle(van, BEGINNING, END))
    story = narrator.finish()
    wanted = chapters._parts(story, BEGINNING, END)
    found, use = trips.starting(van, BEGINNING, END), Timeline(van, BEGINNING, END).use
    assert [(t.start.at, t.end.at) for t in found] == [(t.start.at, t.end.at) for t in wanted]
    assert use.metres_by(END) == pytest.approx(sum(t.distance_m for t in found), abs=20)
    assert sum(t.distance_m for t in story.trips) == pytest.approx(sum(t.distance_m for t in found), abs=200)


@pytest.mark.parametrize("reports_meanwhile", [False, True], ids=["silent", "no_fix"])
def test_days_with_no_fix_inside_a_trip(air, reports_meanwhile):
    van, midnight = air.vehicle(), midnight_of(air)
    times = [*range(-12 * HOUR + 7, -HOUR, 900), *range(3 * DAY + HOUR, 3 * DAY + 9 * HOUR, 900)]
    air.send(
        van, *(rec(n, midnight + s, north(200_000 + 2.5 * s), speed=9, flags=NO_RADIO) for n, s in enumerate(times))
    )
    if reports_meanwhile:
        air.send(van, *(rec(999 + n, midnight + n * HOUR, None, flags=NO_RADIO) for n in range(72)))
    found = trips.starting(van, BEGINNING, END)
    km = [(round(t.distance_m / 1000), round((t.end.lat - t.start.lat) * 111.195)) for t in found]
    assert km == [(835, 835)]


def test_an_admin_makes_all_the_parts_public_again(air, admin, login):
    van, midnight, viewer = air.vehicle(), midnight_of(air), login("viewer")
    air.send(van, *way(midnight, -3 * HOUR, DAY + HOUR, step=240))
    first, _middle, last = listed(admin, van)
    note(admin, van, first, private=True)
    assert [trip["end"] for trip in listed(viewer, van)] == [None] * 3
    note(admin, van, last, private=False)
    assert all(trip["end"] for trip in listed(viewer, van)) and seen_by(viewer, van)
