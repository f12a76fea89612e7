"""Who was here."""

from datetime import datetime

import pytest

from tests.harness.datagrams import HERE, east, north, rec
from tests.harness.history import DAY, HOUR, compact, drive, stand
from tracking.domain.instants import instant


@pytest.fixture(params=["open", "sealed"])
def passes(request, air, admin):
    """Times are from the same hour three days ago."""
    start = air.now - 3 * DAY

    def ask(place=None, period=None, **query):
        if request.param == "sealed":
            compact()
        query |= dict(zip(("lat", "lon"), place or (), strict=False))
        query |= {name: instant(start + s).isoformat() for name, s in zip(("from", "to"), period or (), strict=False)}
        found = admin.get("/api/v1/visits", query).json()["items"]
        times = [
            [datetime.fromisoformat(each[f]).timestamp() - start for f in ("entered_at", "left_at")] for each in found
        ]
        flags = [" ".join(f for f in ("already_there", "still_there", "estimated") if each[f]) for each in found]
        return [(*pair, flag) for pair, flag in zip(times, flags, strict=True)]

    ask.start = start
    return ask


def test_a_pass_between_two_fixes_is_timed_at_the_edges(air, passes):
    air.send(air.vehicle(), *drive(passes.start, 600))
    assert passes(north(900), radius_m=100) == [(80, 100, "estimated")]
    assert passes(north(1200), radius_m=100) == [(110, 130, "")]
    assert passes(east(95, north(900)), radius_m=100) == [(87, 93, "estimated")]
    assert passes(east(105, north(900)), radius_m=100) == []
    assert passes(north(900), (90, 95)) == [(90, 95, "already_there still_there estimated")]
    assert passes(north(900), (101, 999)) == passes(north(900), (0, 79)) == []


def test_a_drawn_area_counts_its_own_shape(air, passes):
    air.send(air.vehicle(), *drive(passes.start, 600))

    def area(*corners):
        return ",".join(str(degrees) for x, y in corners for degrees in east(x, north(y))[::-1])

    assert passes(area=area((-50, 700), (50, 700), (50, 2500), (-50, 2500))) == [(70, 250, "")]
    assert passes(area=area((-900, 6500), (900, 6500), (900, 100), (30, 100), (30, 6400), (-900, 6400))) == []


def test_parking_on_the_edge_is_one_pass_and_coming_back_is_another(air, passes):
    metres = [900, 500, *[95, 105] * 10, 500, 900, 500, 0, -500]
    air.send(
        air.vehicle(),
        *(rec(n, passes.start + 60 * n, north(m), 25 * (m not in (95, 105))) for n, m in enumerate(metres)),
    )
    assert passes(HERE) == [(119, 1230, ""), (1488, 1512, "")]


def test_a_pass_over_midnight_is_one_and_a_gap_is_no_way(air, passes):
    midnight = 14 * HOUR
    air.send(air.vehicle(), *drive(passes.start + midnight - 90, 240), *drive(passes.start + DAY, 120, 50, from_m=9000))
    assert passes(north(900)) == [(midnight - 10, midnight + 10, "estimated")]
    assert passes(north(900), (0, midnight)) == [(midnight - 10, midnight, "still_there estimated")]
    assert passes(north(5000)) == []


def test_a_vehicle_that_stood_there_switched_off_is_found_until_now(air, passes):
    air.send(air.vehicle(), *stand(passes.start - 5 * DAY, 300), *stand(passes.start + DAY, 300, 50))
    assert passes(HERE, (0, HOUR)) == [(0, HOUR, "already_there still_there")]
    assert passes(HERE) == [(-5 * DAY, 3 * DAY, "already_there still_there")]
    assert passes(HERE, (DAY + HOUR, 2 * DAY)) == [(DAY + HOUR, 2 * DAY, "already_there still_there")]
    assert passes(HERE, (4 * DAY, 5 * DAY)) == []


def test_a_stray_fix_accuses_nobody(air, passes):
    made = drive(passes.start, 600, step=10)
    made[30] = rec(31, passes.start + 300, east(700, north(3000)), 36)
    air.send(air.vehicle(), *made)
    assert passes(east(700, north(3000))) == passes(east(350, north(3000))) == []
    assert passes(north(3000), radius_m=20) == [(298, 302, "estimated")]


def test_across_the_date_line(air, passes):
    air.send(
        air.vehicle(), *(rec(n, passes.start + 60 * n, (-16.8, lon), 40) for n, lon in enumerate([179.997, -179.997]))
    )
    assert passes((-16.8, 180), radius_m=32) == [(27, 33, "estimated")]
    assert passes((-16.8, 0), radius_m=5000) == []


@pytest.mark.parametrize(
    ("query", "why"),
    [
        ("lat=50", "either lat and lon"),
        ("lat=50&lon=14&area=1,1,2,2,1,2", "either lat and lon"),
        ("lat=nan&lon=14", "lat"),
        ("lat=50&lon=14&radius_m=0", "radius_m"),
        ("area=1,2,3", "each corner"),
        ("area=1,1,2,2", "three corners"),
        ("area=0,0,1,1,0,1,1,0", "must not cross"),
        ("area=nan,0,1,1,0,1", ""),
    ],
)
def test_a_bad_question_is_told_why(admin, query, why):
    answer = admin.get(f"/api/v1/visits?{query}")
    assert (answer.status_code, why in answer.json()["detail"]) == (422, True)


def test_driving_into_a_radio_hole_is_no_night_there_but_parking_is(air, passes):
    air.send(air.vehicle(), *drive(passes.start, 600), *stand(passes.start + DAY, 600, 100, at_m=46_000))
    assert passes(north(6000)) == [(590, 600, "")]
    air.send(air.vehicle(), *stand(passes.start, 600, at_m=-9000), *stand(passes.start + DAY, 600, 100, at_m=31_000))
    assert passes(north(-9000)) == [(0, DAY - HOUR, "already_there")]


def test_a_vehicle_that_reports_seldom_is_found_between_its_fixes(air, passes):
    air.send(air.vehicle(period_s=300), *drive(passes.start, 1800, step=300))
    assert passes(north(4500)) == [(440, 460, "estimated")]


def test_one_poor_fix_does_not_end_a_pass(air, passes):
    air.send(air.vehicle(), *(rec(n, passes.start + 60 * n, north(m)) for n, m in enumerate([90, 90, 90, 140, 90, 90])))
    assert passes(HERE) == [(0, 3 * DAY, "already_there still_there")]
