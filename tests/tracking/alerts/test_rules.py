"""Zones, dwelling, idling, towing, moving and hours: live, and from a backlog in either order."""

import random
from datetime import date, time

import pytest

from tests.harness.air import driving, parked
from tests.harness.datagrams import HERE, LOST, NO_RADIO, north, rec
from tests.harness.history import report
from tracking.alerts import wording
from tracking.models import Destination, InputProfile, Rule

ON, DAY = {"inputs": 1}, date(2026, 6, 10)


@pytest.fixture(params=["live", "backlog", "backlog backwards"])
def play(request, air):
    if request.param == "live":
        return air.play
    return lambda *args: air.play_late(*args, order=1 if request.param == "backlog" else -1)


@pytest.fixture
def truck(air):
    return air.vehicle(profile=InputProfile.objects.create(name="Wiring", ignition=0), in_service=False)


def watch(air, metres, **fields):
    zone = air.zone(HERE, metres)
    for kind in ("zone_enter", "zone_exit"):
        air.rule(kind=kind, zone=zone, **fields)


def raised(air):
    return [alert.kind for alert in air.alerts()]


def visits(truck, first=DAY, last=DAY):
    return [row[2:] for row in report("zones", [truck], first, last)]


@pytest.mark.parametrize(
    ("size_m", "steps", "step_s"),
    [
        (80, driving(-600, -30) + parked(-22, 30) + driving(-30, -600), 10),
        (1000, driving(-900, -500) + parked(-490, 30) + driving(-490, -1000), 10),
        *((120, driving(-457 + 10 * shift, 500, speed=36), 10) for shift in range(0, 10, 3)),
        (400, driving(-1500, 1500, speed=72, step_s=30), 30),
    ],
    ids=lambda value: str(value)[:4],
)
def test_a_visit_is_seen_once_by_the_rules_and_the_report(air, truck, play, size_m, steps, step_s):
    watch(air, size_m)
    play(truck, steps, step_s)
    assert raised(air) == ["zone_enter", "zone_exit"]
    assert [visit[:2] for visit in visits(truck)] == [tuple(alert.opened_at for alert in air.alerts())]


def test_no_crossing_is_made_up_over_a_long_gap(air, truck):
    watch(air, 400)
    air.play(truck, [*parked(-900, 1, speed=50), *parked(900, 1, speed=50)], 600)
    assert (raised(air), visits(truck)) == ([], [])


@pytest.mark.parametrize("size_m", [30, 80, 1000])
def test_an_hour_on_an_edge_does_not_flap(air, truck, size_m):
    watch(air, size_m)
    dice, edge_m = random.Random(size_m), -size_m // 2
    air.play(truck, driving(edge_m - 450, edge_m))
    air.send(truck, *(rec(100 + n, air.now + n // 3, north(edge_m + dice.gauss(0, 7))) for n in range(360)))
    assert raised(air) in ([], ["zone_enter"])


def test_a_zone_across_the_date_line_is_refused(admin):
    ring = [[179.98, -16.82], [-179.98, -16.82], [-179.98, -16.78], [179.98, -16.78], [179.98, -16.82]]
    body = {"name": "Island", "geometry": {"type": "Polygon", "coordinates": [ring]}}
    assert "Draw a zone on each side" in admin.post("/api/v1/zones", body, "application/json").json()["detail"]


@pytest.mark.parametrize("parked_at_m", [0, -190, -210], ids=["inside", "just inside", "just outside"])
def test_time_in_a_zone_adds_up_the_same_whatever_the_period(air, truck, parked_at_m):
    air.zone(HERE, 400)
    air.play(truck, driving(-900, 1) + parked(parked_at_m, 30))
    air.play(truck, parked(parked_at_m, 1), 2 * 86_400)
    air.play(truck, driving(parked_at_m, -900))
    by_day = [visits(truck, day, day) for day in (date(2026, 6, number) for number in (9, 10, 11, 12, 13))]
    [(entered, left, minutes)] = visits(truck, date(2026, 6, 1), date(2026, 6, 30))
    assert [[visit[:2] for visit in day] for day in by_day] == [
        [],
        [(entered, None)],
        [(None, None)],
        [(None, left)],
        [],
    ]
    assert sum(visit[2] for day in by_day for visit in day) == pytest.approx(minutes, abs=0.2)
    assert minutes == pytest.approx(2 * 24 * 60 + 5.5, abs=0.5)


def test_a_zone_rule_waits_for_its_duration(air, truck, play):
    watch(air, 400, for_s=120)
    passing, calling = driving(-900, 2400), driving(2400, 0) + parked(0, 20)
    play(truck, passing + calling + driving(0, 500) + driving(500, 0) + parked(0, 5))
    assert [wording.explanation(alert) for alert in air.alerts()] == [
        "Away from Depot for 2 min.",
        "In Depot for 2 min.",
    ]


@pytest.mark.parametrize(("last", "expected"), [(parked(0, 1), ["zone_enter"]), (parked(0, 1, speed=54), [])])
def test_a_vehicle_that_stops_in_a_zone_and_goes_silent_stays_there(air, truck, last, expected):
    watch(air, 400, for_s=120)
    air.play(truck, driving(-900, 0) + last)
    air.wait(100)
    assert raised(air) == []
    air.wait(20)
    assert raised(air) == expected


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        (parked(0, 80, **ON) + parked(0, 1), ["idling"]),
        (parked(0, 25, **ON) + parked(0, 1) + parked(0, 25, **ON), []),
        (parked(0, 40) + parked(0, 20, **ON), []),
        (parked(0, 20, **ON) + driving(0, 9000, **ON) + parked(9000, 25, **ON), ["moving"]),
        (parked(0, 5, **ON) + driving(0, 900, speed=3, **ON) + parked(900, 25), ["moving"]),
        (parked(0, 20) + driving(0, 2000) + parked(2000, 25), ["moving", "towing"]),
        (driving(0, 2000, **ON) + parked(2000, 25), ["moving"]),
        (parked(0, 5) + parked(400, 4) + parked(0, 5), []),
    ],
    ids=["idles", "restarts", "warms up", "drives", "sweeps", "is towed", "parks", "reflections"],
)
def test_idling_towing_and_moving(air, truck, play, steps, expected):
    for kind in ("idling", "towing", "moving"):
        air.rule(kind=kind)
    play(truck, steps)
    assert (sorted(raised(air)), air.alerts(cleared_at=None)) == (expected, [])


def test_a_vehicle_with_no_ignition_neither_idles_nor_is_towed(air):
    for kind in ("idling", "towing"):
        air.rule(kind=kind)
    air.play(air.vehicle(), parked(0, 40) + driving(0, 2000))
    assert raised(air) == []


def test_a_drive_after_a_night_switched_off_is_a_new_one(air, truck):
    air.rule(kind="moving")
    air.play(truck, driving(0, 1000, **ON))
    air.clock.shift(8 * 3600)
    air.play(truck, driving(1100, 2000, **ON))
    assert [alert.cleared_at is None for alert in air.alerts()] == [False, True]


@pytest.mark.parametrize(
    ("hours", "applies"),
    [
        ({"hours_from": time(22), "hours_to": time(6)}, False),
        ({"hours_from": time(11), "hours_to": time(6), "weekdays": [3]}, True),
        ({"hours_from": time(22), "hours_to": time(14), "weekdays": [2]}, True),
        ({"hours_from": time(22), "hours_to": time(14), "weekdays": [3]}, False),
        ({"weekdays": [6, 7]}, False),
    ],
    ids=str,
)
def test_any_rule_keeps_its_hours(air, truck, play, hours, applies):
    """It is noon on a Wednesday."""
    watch(air, 400, **hours)
    for rule in ({"kind": "moving"}, {"kind": "input", "input": 0}, {"kind": "overspeed", "speed_kmh": 50}):
        air.rule(**rule, **hours)
    play(truck, driving(-600, 600, **ON))
    assert len(raised(air)) == 5 * applies


def test_a_late_record_is_judged_by_the_hours_in_which_it_was_made(air, truck):
    air.rule(kind="input", input=0, hours_from=time(22), hours_to=time(6))
    air.send(truck, rec(9), *(rec(no, air.now - 10 * 3600 + no, inputs=no % 2, flags=NO_RADIO) for no in (1, 2)))
    assert [alert.late for alert in air.alerts()] == [True]


def test_weekend_duty_gets_what_waits_on_saturday(air, admin, truck, webhook):
    body = {"name": "Weekend", "url": webhook.url, "weekdays": [7, 6, 6]}
    assert admin.post("/api/v1/destinations", body, "application/json").json()["weekdays"] == [6, 7]
    air.send(truck, LOST)
    assert "nobody is on duty until 2026-06-13 00:00" in wording.progress(air.alerts()[0])
    air.wait(60 * 3600)
    air.deliver()
    assert (webhook.titles, Destination.objects.get().weekdays) == (["Truck: GPS lost"], [6, 7])


def test_hours_and_durations_are_kept_by_the_api_and_the_page(air, admin):
    body = {"name": "Shop", "kind": "zone_enter", "zone": air.zone(HERE).pk, "for_s": 120, "weekdays": [1]}
    body |= {"hours_from": "22:00:00", "hours_to": "06:00:00"}
    assert body.items() <= admin.post("/api/v1/rules", body, "application/json").json().items()
    for wrong in ({"weekdays": [0]}, {"weekdays": [8]}, {"hours_to": None}):
        assert admin.post("/api/v1/rules", body | wrong, "application/json").status_code == 422
    admin.post("/admin/rules/add", {"name": "Idle", "kind": "idling", "weekdays": ["6", "7"], "enabled": "on"})
    assert list(Rule.objects.filter(name="Idle").values_list("for_s", "weekdays")) == [(300, [6, 7])]
    assert "Depot, 120 s, Mon 22:00–06:00" in admin.get("/admin/rules").text
