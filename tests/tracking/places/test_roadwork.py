"""Treated roads, and tracks that follow the road."""

import random
from collections import Counter
from datetime import date
from itertools import islice

import pytest

from tests.harness.air import parked
from tests.harness.datagrams import basic, east, north, rec
from tests.harness.history import DAY, HOUR, compact, report
from tests.harness.streets import RING, along, at, make_older
from tracking.domain.instants import instant
from tracking.history import open_days
from tracking.history.privacy import NOTHING
from tracking.models import Activity, Derived, Group, InputProfile
from tracking.places import folder, matching, network, valhalla
from tracking.roadwork import logbook, treated
from tracking.worker import history_upkeep

pytestmark = pytest.mark.usefixtures("routing", "streets")
ON, TODAY = {"inputs": 2}, date(2026, 6, 10)


@pytest.fixture
def salting(air):
    return Activity.objects.create(name="Salting", input=1)


@pytest.fixture
def roads(admin, salting):
    def ask(client=admin, **query):
        found = client.get(f"/api/v1/activities/{salting.pk}/roads", query).json()
        ask.last = found
        return [feature["properties"] for feature in found["features"]]

    return ask


def metres(found, *keys):
    total = Counter()
    for each in found:
        total[each["name"] if not keys else tuple(each[key] for key in keys)] += each["length_m"]
    return {key: round(value, -1) for key, value in total.items()}


def test_only_what_is_driven_with_the_input_on_is_treated(air, roads):
    air.play(
        air.vehicle(),
        along((-600, 0), (-300, 0)) + along((-300, 0), (0, 0), (0, 700), **ON) + along((0, 700), (0, 1000)),
    )
    assert metres(roads()) == {"Nádražní": 300, "road 360": 700}
    assert {(each["road_class"], each["limit_h"]) for each in roads()} == {("minor", 12), ("secondary", 6)}


def test_each_stretch_is_there_once_with_its_passes_and_its_last_vehicle(air, roads):
    air.play(air.vehicle("First"), along((0, -1000), (0, 0), (0, -600), **ON) + along((0, -600), (0, -900)))
    air.clock.shift(HOUR)
    air.play(air.vehicle("Second"), along((0, -300), (0, 400), **ON) + along((0, 400), (0, 600)))
    assert metres(roads(), "passes", "vehicle_name") == {
        (1, "First"): 400,
        (2, "First"): 300,
        (3, "Second"): 300,
        (1, "Second"): 400,
    }
    assert metres(roads(**{"from": instant(air.now - 600).isoformat()})) == {"road 360": 700}


def test_turning_round_short_of_a_junction_does_not_treat_the_way_to_it(air, roads):
    air.play(air.vehicle(), along((0, -950), (0, -50), (0, -950), **ON))
    assert metres(roads(), "matched", "passes") == {(True, 1): 100, (True, 2): 800}


def test_a_roundabout_is_treated_where_it_was_driven(air, roads):
    ring = [(point.real, point.imag) for point in RING]
    air.play(air.vehicle(), along((-200, -1000), *ring, ring[0], (-200, -1000), step_m=30, **ON), 3)
    assert metres(roads(), "name", "passes")[None, 1] == pytest.approx(250, abs=10)


def test_a_way_that_the_map_lacks_is_drawn_as_driven_and_counted_apart(air, roads):
    truck = air.vehicle()
    air.play(truck, along((1500, -1000), (2000, -1000), (2000, -100), step_m=100, **ON))
    assert metres(roads(), "name", "matched") == {("Za Řekou", True): 500, (None, False): 800}
    rows = report("roadwork", [truck], TODAY)
    assert [(row[3], *row[6:]) for row in rows] == [
        ("Za Řekou, Sněžné", 0.5, 0, 0.01),
        ("Not matched to a road", 0, 0.8, 0.02),
    ]


def test_a_short_cut_between_two_roads_is_not_taken_for_the_long_way_round(air, roads):
    """Two fixes on roads, 900 m apart, which are 5 km apart by the bridge."""
    air.play(
        air.vehicle(period_s=90), along((1100, -1000), (2000, -1000), (2000, -117), (2900, -190), step_m=900, **ON), 90
    )
    assert "road 360" not in metres(roads())
    assert metres(roads())[None] == pytest.approx(890, abs=20)


def test_standing_with_the_input_on_treats_nothing_and_takes_no_hours(air, roads):
    truck, dice = air.vehicle(), random.Random(1)
    standing = [{"place": east(dice.gauss(0, 8), north(500 + dice.gauss(0, 8)))} | ON for _ in range(360)]
    air.play(truck, along((0, 100), (0, 500), **ON) + standing + along((0, 500), (0, 1000), **ON))
    [(_road, _activity, km, unmatched_km, hours)] = report("roadwork", [truck], TODAY, by="road")
    assert (km, unmatched_km, hours < 0.04) == (pytest.approx(0.8, abs=0.02), 0, True)


def test_noisy_fixes_every_half_minute_recover_the_road(air, roads):
    dice, steps = (
        random.Random(2),
        along((3000, -1000), (0, -1000), (0, 1000), (400, 1500), (0, 2000), (0, 4000), step_m=300, **ON),
    )
    air.play(
        air.vehicle(), [s | {"place": east(dice.gauss(0, 8), north(dice.gauss(0, 8), s["place"]))} for s in steps], 30
    )
    assert metres(roads()) == pytest.approx({"Za Řekou": 3000, "road 360": 5100}, abs=30)


def test_the_untreated_in_a_zone_are_the_rest_of_its_public_roads(air, roads):
    zone = air.zone(at(0, 0), 400)  # 400 m high, and about 520 wide
    air.play(air.vehicle(), along((0, -500), (0, 100), **ON) + along((0, 100), (0, 300)))
    assert metres(roads(zone=zone.pk), "name", "passes") == {
        ("road 360", 1): 600,
        ("road 360", 0): 100,
        ("Nádražní", 0): 520,
    }


def test_level_group_and_inversion(air, roads, salting, login):
    ours, theirs = (Group.objects.create(name=name) for name in ("Ours", "Theirs"))
    wiring = InputProfile.objects.create(name="Active low", inverted=2)
    air.play(air.vehicle(group=ours, profile=wiring), along((0, 0), (0, 600)))
    air.play(air.vehicle(group=theirs), along((0, -1000), (0, -600), **ON))
    assert (metres(roads()), metres(roads(login("viewer", groups=[theirs])))) == ({"road 360": 800}, {"road 360": 300})
    salting.group = ours
    salting.save()
    assert metres(roads()) == {"road 360": 500}
    salting.level = 0
    salting.save()
    assert roads() == []


def test_the_worker_matches_each_quarter_once_and_takes_a_backlog_in(air, roads, monkeypatch):
    truck, match, asked = air.vehicle(), matching.match, []
    monkeypatch.setattr(matching, "match", lambda imported, fixes: asked.append(len(fixes)) or match(imported, fixes))
    air.play(truck, along((0, -1000), (0, 0), **ON))
    air.clock.shift(HOUR)
    air.play(truck, along((0, 2000), (0, 2300), **ON))
    compact().status.save()
    asked.clear()
    air.play(truck, along((0, 2300), (0, 2600), **ON))
    with monkeypatch.context() as patch:  # A process with nothing in memory shows what the worker has stored.
        patch.setattr(open_days, "_days", {})
        assert (metres(roads()), asked) == ({"road 360": 1100}, [])
        assert roads.last["matched_to"] == f"{instant(air.now - 30):%FT%TZ}"
    assert (metres(roads()), asked, roads.last["matched_to"]) == ({"road 360": 1400}, [6], f"{instant(air.now):%FT%TZ}")
    assert (report("roadwork", [truck], TODAY, by="vehicle")[0][2], asked) == (1.4, [6])

    air.clock.shift(HOUR)
    air.play_late(truck, along((-600, 0), (0, 0), **ON))
    air.clock.shift(2 * DAY)
    compact()
    asked.clear()
    assert (metres(roads()), asked) == ({"road 360": 1400, "Nádražní": 500}, [])


def test_what_is_not_matched_yet_is_said_and_a_failure_is_never_kept(air, roads, monkeypatch, streets):
    make_older(streets)  # Matching asks Valhalla about such a map.
    air.play(air.vehicle(), along((0, 0), (0, 500), **ON))
    with monkeypatch.context() as patch:
        patch.setattr(treated, "_WORKS_FOR_S", -1)
        assert (roads(), roads.last["pending_vehicles"]) == ([], 1)
        patch.setattr(valhalla.for_matching, "_timeout_s", 0)
        assert "Valhalla" in compact().status.problems[0]
    assert (Derived.objects.count(), metres(roads())) == (0, {"road 360": 400})


def test_without_routing_all_is_drawn_as_driven(air, roads, admin, monkeypatch):
    monkeypatch.setattr(valhalla, "is_installed", lambda: False)
    air.play(air.vehicle(), along((0, 0), (0, 500), **ON))
    assert (metres(roads(), "matched"), "Python 3.12" in roads.last["problem"]) == ({(False,): 400}, True)
    assert "Python 3.12" in admin.get("/reports?kind=roadwork").text


def test_the_report_opens_in_every_sum(air, salting, admin):
    air.play(air.vehicle(), along((-600, 0), (0, 0), (0, 700), **ON))
    for by in ("", "vehicle", "group", "day", "month", "road"):
        text = admin.get(f"/reports?kind=roadwork&by={by}").text
        assert ("1.20 km" in text, "<rect" in text, "OpenStreetMap" in text) == (True, True, True)


def test_a_track_follows_the_road_on_request_and_nothing_else_changes(air, admin):
    truck = air.vehicle(period_s=60)
    air.play(
        truck,
        [{"place": at(*place), "speed": 36} for place in [(-400, 0), (0, 200), (0, 800)]]
        + parked(0, 1, place=at(900, 800), speed=36),
        60,
    )
    plain, following = (
        admin.get(f"/api/v1/vehicles/{truck.pk}/track?follow_roads={on}").json() for on in (False, True)
    )
    ways = dict(following.pop("roads"))
    assert (following, list(ways)) == (plain | {"roads_problem": None}, [1, 2])
    assert ways[1] == [pytest.approx(at(*place), abs=2e-5) for place in [(-400, 0), (0, 0), (0, 200)]]


def test_activities_by_api(air, admin):
    def post(**body):
        return admin.post("/api/v1/activities", {"name": "Mowing", "input": "rts"} | body, "application/json")

    assert [post(**bad).status_code for bad in ({"group": "None"}, {"limit_major_h": 0}, {"input": 9})] == [422] * 3
    made = post(limit_minor_h=720).json()
    assert (made["input"], made["limit_minor_h"], made["level"], post().status_code) == ("rts", 720, 1, 422)


def kilometres(truck):
    """On roads, and not."""
    rows = report("roadwork", [truck], TODAY, by="vehicle")
    return rows[0][2:4] if rows else (0, 0)


def test_reflections_and_a_restless_speed_treat_nothing(air, salting):
    dice, truck = random.Random(1), air.vehicle()
    places = (at(dice.gauss(0, 8), 500 + dice.gauss(0, 8) + 80 * (n % 30 == 29)) for n in range(240))
    air.play(truck, [{"place": place, "speed": dice.randint(0, 3)} | ON for place in places])
    assert kilometres(truck) == (0, 0)


def test_a_leap_is_no_work_and_nor_is_a_tunnel_with_the_input_off(air, salting):
    truck, far = air.vehicle(), {"place": at(30_000, 0), "speed": 36} | ON
    air.play(truck, [far, *along((0, -1000), (0, -500), **ON), far, far, *along((0, -300), (0, 0), **ON)])
    air.play(truck, [{"place": None}] * 6 + along((0, 600), (0, 900)))
    assert kilometres(truck) == (0.6, 0)


def test_two_streams_with_clocks_apart_count_once(air, salting):
    truck = air.vehicle(period_s=5)
    for n in range(30):
        air.clock.shift(5)
        air.send(truck, basic(at(0, 50 * n - 900), speed=36, **ON), rec(n, air.now + 4, at(0, 50 * n - 930), 36, **ON))
    assert kilometres(truck) == (pytest.approx(1.45, abs=0.06), 0)


def test_a_slow_mower_with_dense_noisy_fixes_is_counted_once(air, salting):
    dice, truck = random.Random(1), air.vehicle(period_s=2)
    air.play(
        truck,
        [{"place": at(dice.gauss(0, 8), 100 + 2.22 * n + dice.gauss(0, 8)), "speed": 4} | ON for n in range(270)],
        2,
    )
    assert kilometres(truck)[0] == pytest.approx(0.6, rel=0.1)


def test_a_halt_does_not_unmatch_the_step_after_it(air, salting):
    truck = air.vehicle(period_s=60)
    air.play(
        truck,
        along((0, -1000), (0, 200), step_m=600, **ON)
        + [{"place": at(0, 200)} | ON] * 3
        + along((0, 800), (0, 900), **ON),
        60,
    )
    assert kilometres(truck) == (1.8, 0)


def test_against_a_one_way_street_it_is_not_taken_for_the_street_beside(air, roads):
    air.play(air.vehicle(), along((-560, 972), (-40, 972), step_m=50, **ON), 5)
    assert metres(roads()) == {"Jednosměrná": 500}


def test_missing_tiles_are_a_failure_and_what_was_matched_stays_on_the_map(air, roads, streets, monkeypatch):
    air.play(truck := air.vehicle(), along((0, 0), (0, 500), **ON))
    worker = compact()
    air.clock.shift(HOUR)
    air.play(truck, along((0, 2000), (0, 2500), **ON))
    make_older(streets)
    monkeypatch.setattr(network, "_network", None)
    next((streets.path / folder.GRAPH).rglob("*.gph")).unlink()
    assert (metres(roads()), roads.last["pending_vehicles"], "has failed" in roads.last["problem"]) == (
        {"road 360": 400},
        1,
        True,
    )
    worker._open_days.resume_at = 0
    assert "import the map again" in compact(worker).status.problems[0]
    Activity.objects.get().delete()
    assert compact(worker).status.problems == []


def test_a_round_that_is_given_up_goes_on_with_the_next_vehicle(air, salting):
    fleet, worker = [air.vehicle() for _ in range(3)], history_upkeep.Upkeep()
    for round_ in range(6):
        for truck in fleet:
            air.play(truck, along((0, 200 * round_), (0, 200 * round_ + 200), **ON))
        list(islice(worker.steps(air.now), 2))
    assert Derived.objects.count() == 3


@pytest.mark.parametrize(
    ("kmh", "step_s", "says_speed"), [(1.5, 10, True), (1.5, 10, False), (3, 5, False), (3, 60, False), (8, 10, False)]
)
def test_slow_work_is_not_lost_at_the_edges_of_spans(air, salting, kmh, step_s, says_speed):
    mower, count = air.vehicle(), 2400 // step_s
    start, speed = air.now - 2400, round(kmh) * says_speed
    places = (at(0, -1000 + kmh / 3.6 * step_s * n) for n in range(count + 1))
    air.send(mower, *(rec(n + 1, start + step_s * n, place, speed, **ON) for n, place in enumerate(places)))
    driven_km = sum(row[2] for row in report("daily", [mower], TODAY))
    assert driven_km == pytest.approx(kmh * 2 / 3, abs=0.1)
    rows = report("roadwork", [mower], TODAY)
    assert sum(row[6] + row[7] for row in rows) == pytest.approx(driven_km, abs=0.1)
    assert sum(row[8] for row in rows) == pytest.approx(2 / 3, abs=0.05)


def test_a_long_step_over_utc_midnight_counts_in_the_period_in_which_it_ends(air, roads):
    truck, midnight = air.vehicle(period_s=900), air.now // DAY * DAY
    times = (midnight - 60 + 900 * n for n in range(-1, 2))
    air.send(truck, *(rec(n + 1, when, north(50_000 + 9000 * n), 36, **ON) for n, when in enumerate(times)))
    start = midnight + 720
    assert metres(roads(**{"from": instant(start).isoformat()})) == {None: 9000}
    assert [line.at for line in logbook.lines(truck, None, [start, air.now], NOTHING)] == [midnight + 840]
