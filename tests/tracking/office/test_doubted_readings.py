"""A reading that cannot follow from the one before, or lead to the one after, is questioned."""

from datetime import timedelta

import pytest

from tests.harness.air import driving, parked
from tests.tracking.office.test_later_changes import patch
from tests.tracking.office.test_logbook import go, post
from tracking.domain.instants import instant
from tracking.models import InputProfile

YEAR_H = 365 * 24


@pytest.fixture
def van(air):
    return air.vehicle()


@pytest.fixture
def read(air, admin, van):
    def add(hours_ago=0, **values):
        answer = post(admin, f"/vehicles/{van.pk}/readings", at=instant(air.now - 3600 * hours_ago), **values)
        assert answer.status_code == 201
        return answer.json()

    return add


@pytest.mark.parametrize(
    ("meter", "first", "hours", "second", "doubt"),
    [
        ("odometer_km", 14_980, 24, 1_499, "backwards"),
        ("odometer_km", 14_980, 24, 14_890, "backwards"),
        ("odometer_km", 14_980, 24, 149_900, "more than is possible"),
        ("odometer_km", 14_980, 2, 15_980, "1,000 km in 2"),
        ("odometer_km", 14_980, YEAR_H, 199_900, "a digit too many"),
        ("odometer_km", 1_499, 30 * 24, 15_900, "a digit too many"),
        ("odometer_km", 14_980.6, 1, 14_980, None),
        ("odometer_km", 14_980, 0, 15_000, None),
        ("odometer_km", 14_980, 24, 15_900, None),
        ("odometer_km", 99_950, 24, 100_100, None),
        ("odometer_km", 12, 30 * 24, 4_000, None),
        ("odometer_km", 2_000, YEAR_H, 30_000, None),
        ("odometer_km", 240_000, YEAR_H, 400_000, None),
        ("engine_h", 1_200, 24, 121, "backwards"),
        ("engine_h", 1_200, 24, 1_230, "more than is possible"),
        ("engine_h", 1_200, 2 * YEAR_H, 15_000, "a digit too many"),
        ("engine_h", 1_200, 24, 1_224, None),
        ("engine_h", 0, YEAR_H, 1_200, None),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_with_nothing_tracked_only_the_unlikely_is_questioned(read, meter, first, hours, second, doubt, order):
    both = [(hours + 0.01, first), (0, second)][::order]
    warnings = [read(ago, **{meter: value})["warning"] for ago, value in both]
    assert warnings[0] is None
    assert doubt in warnings[1] if doubt else warnings[1] is None


def test_the_odometer_is_compared_with_the_distance_tracked(air, admin, van, read):
    read(odometer_km=10_000)
    air.play(van, parked(0, 5) + driving(0, 150_000, 90, 60) + parked(150_000, 5), 60)
    air.clock.shift(timedelta(hours=14))  # It is parked for the night, and silent.
    air.play(van, parked(150_000, 3))
    reading = read(odometer_km=10_156)
    assert reading["warning"] is None
    assert "only 15 km, although 1" in patch(admin, f"/readings/{reading['id']}", odometer_km=10_015).json()["warning"]
    assert "650 km, although only" in patch(admin, f"/readings/{reading['id']}", odometer_km=10_650).json()["warning"]


@pytest.mark.parametrize(("hours", "heard_at_m"), [(14, 90_000), (14, None), (200, 3000)])
def test_a_tracker_may_have_been_off(air, van, read, hours, heard_at_m):
    read(odometer_km=10_000)
    go(air, van, 0, 3000)
    air.clock.shift(timedelta(hours=hours))
    air.play(van, parked(heard_at_m, 3) if heard_at_m else [])
    assert read(odometer_km=10_650)["warning"] is None


@pytest.mark.parametrize(("is_wired", "doubts"), [(True, [True, False, True]), (False, [False, False, False])])
def test_engine_hours_are_compared_with_the_ignition_if_there_is_one(air, admin, van, read, is_wired, doubts):
    van.profile = InputProfile.objects.create(name="Wiring", ignition=0 if is_wired else None)
    van.period_s = 300
    van.save()
    read(engine_h=500)
    air.play(van, parked(0, 60, inputs=1) + parked(0, 120), 300)
    pk = read(engine_h=505)["id"]
    assert [bool(patch(admin, f"/readings/{pk}", engine_h=h).json()["warning"]) for h in (500, 505, 514)] == doubts


def test_a_replaced_meter_is_questioned_once_and_an_edit_only_for_what_it_changes(air, admin, read):
    read(72, odometer_km=214_980, engine_h=100)
    replaced = read(48, odometer_km=0)
    assert replaced["warning"].startswith("The odometer would go from 214,980 km (2026-06-07 12:00")
    last = read(24, odometer_km=120, engine_h=110)
    assert last["warning"] is None
    assert patch(admin, f"/readings/{replaced['id']}", engine_h=105).json()["warning"] is None
    assert "engine hours" in patch(admin, f"/readings/{replaced['id']}", engine_h=115).json()["warning"]
    assert "backwards" in patch(admin, f"/readings/{last['id']}", at=instant(air.now - 60 * 3600)).json()["warning"]


def test_a_page_asks_before_it_saves(air, van, read, login):
    read(24, odometer_km=14_980)
    dispatcher = login("dispatcher")
    typed = {"form": "reading", "at": "2026-06-10T12:00", "odometer_km": "1499"}
    assert "Are you sure?" in dispatcher.post(f"/vehicles/{van.pk}", typed).text
    assert van.readings.count() == 1
    assert dispatcher.post(f"/vehicles/{van.pk}", typed | {"sure": "on"}).status_code == 302
    assert van.readings.count() == 2
