"""The marker, the rules, the track, trips and reports believe the same fixes."""

import csv
import io
import json
from datetime import date

import pytest

from tests.harness.air import driving, parked
from tests.harness.datagrams import HERE, LOST, basic, east, north, rec, rss, sentence
from tests.harness.history import report
from tracking.domain.instants import instant
from tracking.ingest.live_state import Noise
from tracking.ingest.pipeline import ingest
from tracking.models import InputProfile

AFRICA, TODAY = {"place": (12.5, 31.0), "speed": 20}, date(2026, 6, 10)


def metres_north(air, vehicle):
    return round((air.state(vehicle).lat / 6_000_000 - HERE[0]) * 111_195)


@pytest.mark.parametrize("strays", [parked(2000, 1), parked(400, 2), [AFRICA], [AFRICA, *parked(9000, 1)]], ids=str)
@pytest.mark.parametrize("period_s", [1, 10, 60])
@pytest.mark.parametrize("late", [False, True])
def test_strays_around_a_parked_vehicle_are_kept_and_believed_nowhere(air, admin, strays, period_s, late):
    van, zone, steps = air.vehicle(), air.zone(HERE, 200), parked(0, 5) + strays + parked(0, 5)
    for rule in ({"kind": "zone_enter", "zone": zone}, {"kind": "zone_exit", "zone": zone}, {"kind": "moving"}):
        air.rule(**rule)
    if late:
        air.play_late(van, steps, period_s)
    for step in steps * (not late):
        air.play(van, [step], period_s)
        assert metres_north(air, van) == 0
    api = f"/api/v1/vehicles/{van.pk}"
    positions, track = admin.get(f"{api}/positions").json()["items"], admin.get(f"{api}/track").json()
    assert [each["doubtful"] for each in positions] == [False] * 5 + [True] * len(strays) + [False] * (5 + late)
    assert ({point[1] for point in track["points"]}, track["trips"], air.alerts()) == ({HERE[0]}, [], [])
    assert len(report("zones", [van], TODAY)) == 1
    [then] = admin.get("/api/v1/whereabouts", {"at": positions[5]["time"]}).json()["items"]
    assert then["position"]["lat"] == HERE[0]


def test_a_fix_is_doubtful_whatever_page_it_falls_on_and_in_every_export(air, admin):
    air.play(van := air.vehicle(), [*parked(0, 4), AFRICA, *parked(0, 4), *parked(40_000, 2)])
    api, seen = f"/api/v1/vehicles/{van.pk}", []
    page = {"next": f"{api}/positions?limit=1"}
    while page["next"]:
        seen.append((page := admin.get(page["next"]).json())["items"][0]["doubtful"])
    assert seen == [n == 4 for n in range(11)]

    def export(kind):
        return b"".join(admin.get(f"{api}/export?format={kind}")).decode("utf-8-sig")

    assert [row["doubtful"] == "True" for row in csv.DictReader(io.StringIO(export("csv")))] == seen
    assert [each["properties"]["doubtful"] for each in json.loads(export("geojson"))["features"]] == seen
    assert [export(kind).count("doubtful") for kind in ("gpx", "kml")] == [1, 1]
    within = {"from": instant(air.now - 10).isoformat(), "to": instant(air.now).isoformat()}
    assert [each["doubtful"] for each in admin.get(f"{api}/positions", within).json()["items"]] == [False]


@pytest.mark.parametrize(
    ("before", "then", "seen_m"),
    [
        (parked(0, 2), parked(40_000, 1), [40_000]),
        (parked(0, 3), parked(40_000, 2), [0, 40_000]),
        (parked(0, 3), parked(400, 3), [0, 0, 400]),
        (parked(0, 3), driving(0, 500, speed=54), [150, 300, 450]),
        (parked(0, 3), [*parked(150, 1), *parked(300, 1), *parked(450, 1)], [0, 300, 450]),
        (parked(0, 3), [*parked(90_000, 1), *parked(-50_000, 1), *parked(20_000, 1)], [0, 0, 20_000]),
        (driving(-600, 1), [*parked(5000, 1), *driving(150, 500)], [0, 300, 450]),
    ],
)
def test_doubt_needs_a_settled_track_and_never_freezes_the_marker(air, before, then, seen_m):
    air.play(van := air.vehicle(), before)
    assert [(air.play(van, [step]), metres_north(air, van))[1] for step in then] == seen_m


def test_a_panic_in_a_stray_fix_counts_at_the_believed_place_and_diagnostics_names_the_vehicle(air, admin):
    air.rule(kind="input", input=3)
    air.play(air.vehicle("Sound"), parked(0, 5))
    air.play(air.vehicle("Bad antenna"), [*parked(0, 4), AFRICA, *parked(0, 1), AFRICA | {"inputs": 8}])
    assert [(alert.lat, alert.lon) for alert in air.alerts("input")] == [HERE]
    page = admin.get("/diagnostics")
    assert [(row["vehicle"].name, row["count"]) for row in page.context["doubted"]] == [("Bad antenna", 2)]
    assert "Bad antenna" in page.text


@pytest.mark.parametrize("around", [parked(0, 9), driving(0, 1500)], ids=["parked", "driving"])
@pytest.mark.parametrize("play", ["play", "play_late"])
def test_one_speed_that_the_positions_contradict_is_no_speeding(air, admin, around, play):
    air.rule(kind="overspeed", speed_kmh=90)
    getattr(air, play)(van := air.vehicle(), [*around[:4], around[4] | {"speed": 190}, *around[5:]])
    points = admin.get(f"/api/v1/vehicles/{van.pk}/track").json()["points"]
    assert (air.alerts(), max(point[3] or 0 for point in points)) == ([], around[0]["speed"])


def at_speeds(speeds):
    return [{"place": north(sum(speeds[: n + 1]) / 0.36), "speed": speed} for n, speed in enumerate(speeds)]


@pytest.mark.parametrize(
    ("speeds", "highest"),
    [
        ([90, 91] * 30 + [80], [91]),
        ([80, 93, 115, 138, 152, 140, 110, 85], [152]),
        ([80, 80, 80, 80, 125, 80], [125]),
        ([95, 85, 99, 80], [95, 99]),
        ([95, *[88] * 12, 99, 80], [95, 99]),
    ],
)
@pytest.mark.parametrize("play", ["play", "play_late"])
def test_speeding_is_one_alert_with_its_highest_speed(air, admin, speeds, highest, play):
    air.rule(kind="overspeed", speed_kmh=90)
    getattr(air, play)(air.vehicle(), at_speeds(speeds))
    assert [alert.detail["max_speed_kmh"] for alert in air.alerts()] == highest
    assert admin.get("/api/v1/alerts").json()["items"][0]["explanation"].startswith(f"{highest[-1]} km/h")


@pytest.mark.parametrize("other", ["noise", "empty rss", "repeats"])
def test_other_packets_with_no_position_are_no_fix(air, other):
    air.send(truck := air.vehicle(), first := rec(1, speed=60))
    for second in range(10, 80, 10):
        assert (air.state(truck).gps, air.alerts()) == ("ok", []), second
        air.wait(10)
        if other == "noise":
            ingest([], [Noise(truck.address, air.now, 0)])
        else:
            air.send(truck, first if other == "repeats" else rss(None))
    assert (air.state(truck).gps, [alert.kind for alert in air.alerts()]) == ("no_fix", ["no_fix"])
    air.send(truck, rec(2))
    assert (air.state(truck).gps, air.alerts(cleared_at=None)) == ("ok", [])


def test_other_packets_between_rare_positions_or_after_a_night_are_no_alert(air):
    rare, woken = air.vehicle(period_s=600), air.vehicle(in_service=False)
    air.send(woken, basic())
    for second in range(0, 3000, 20):
        air.send(rare, sentence("GPGGA,,4933.6,N,01604.2,E,1,05,,,M,,M,,") if second % 600 == 0 else rss(None))
        ingest([], [Noise(woken.address, air.now, 0)] * (second in (0, 2980)))
        air.wait(20)
    assert air.alerts("no_fix") == []


@pytest.mark.parametrize(
    ("last", "lost"),
    [
        ([{"place": None}], False),
        ([{"place": east(5), "speed": 9}], False),
        ([{"place": north(150), "speed": 54}], False),
        (parked(0, 3, speed=54), False),
        (driving(0, 500), True),
    ],
    ids=["under a roof", "noisy", "stale", "stuck", "towed"],
)
def test_silence_with_the_ignition_off_is_parking_unless_it_was_being_towed(air, last, lost):
    truck = air.vehicle(profile=InputProfile.objects.create(name="Wiring", ignition=0))
    air.play(truck, driving(-900, 1, inputs=1) + last)
    air.wait(40)
    assert len(air.alerts("radio_lost")) == lost


def test_a_lost_gps_is_not_also_no_fix(air):
    truck = air.vehicle()
    for _ in range(20):
        air.send(truck, LOST, rss(None))
        air.wait(10)
    assert [alert.kind for alert in air.alerts()] == ["gps_lost"]
