import os
import signal

import pytest

from tests.harness.datagrams import LOST, rec
from tests.harness.streets import at
from tracking.models import Group
from tracking.places import valhalla

pytestmark = pytest.mark.usefixtures("routing")


@pytest.fixture
def ask(air, streets, admin):
    """The place is at the east end of Za Řekou. One vehicle is 800 m from it, but over the river."""
    fleet = {"Over": at(3000, -200), "Along": at(500, -1000), "Abroad": (50, 14), "Field": at(-1500, 3000)}
    group = Group.objects.create(name="Vans")
    for name, place in fleet.items():
        air.send(air.vehicle(name, group=group if name == "Over" else None), rec(1, place=place))
    air.vehicle("Never heard")
    return lambda place=(3000, -1000), **more: admin.get(
        "/api/v1/nearest", dict(zip(("lat", "lon"), at(*place), strict=True)) | more
    ).json()


def test_the_soonest_by_road_is_first_and_one_off_the_map_spoils_nothing(ask):
    found = ask()["items"]
    assert [(each["name"], each["drive_s"] is None) for each in found] == [
        ("Along", False),
        ("Over", False),
        ("Field", True),
        ("Abroad", True),
    ]
    assert [(round(each["distance_m"], -2), round(each["straight_m"], -2)) for each in found[:2]] == [
        (2500, 2500),
        (7000, 800),
    ]
    route = ask(route=found[1]["vehicle"])["items"][1]["route"]
    assert [route[0], route[-1]] == [pytest.approx(at(3000, y), abs=1e-4) for y in (-200, -1000)]
    assert pytest.approx(at(0, 0), abs=1e-4) in route


def test_filters_old_positions_and_a_place_off_the_map(air, ask):
    assert [each["name"] for each in ask(group="Vans")["items"]] == ["Over"]
    air.send(0x690F8012, LOST)
    assert [(each["name"], each["old"]) for each in ask(status=["gps_lost", "moving"])["items"]] == [("Along", True)]
    assert not ask()["items"][1]["old"]
    air.clock.shift(60)
    assert ask()["items"][1]["old"]
    assert "no road near" in ask((90_000, 0))["problem"]


def test_a_hung_or_crashed_valhalla_costs_one_answer_at_most(ask, monkeypatch):
    ask()
    with monkeypatch.context() as patch:
        patch.setattr(valhalla.for_routes, "_timeout_s", 0.2)
        os.kill(valhalla.for_routes._process.pid, signal.SIGSTOP)
        found = ask()
    assert ("has failed" in found["problem"], found["items"][0]["name"]) == (True, "Over")
    ask()
    valhalla.for_routes._process.kill()
    valhalla.for_routes._process.wait()
    assert ask()["items"][0]["name"] == "Along"


def test_the_published_polyline_is_read():
    assert (valhalla.decode_line("_p~iF~ps|U_ulLnnqC_mqNvxq`@") * 10).round(3).tolist() == [
        [-120.2, 38.5],
        [-120.95, 40.7],
        [-126.453, 43.252],
    ]


def test_the_way_to_the_road_counts(air, ask):
    air.send(air.vehicle("In a field"), rec(1, place=at(2900, -1700)))
    [found] = [each for each in ask()["items"] if each["name"] == "In a field"]
    assert (found["distance_m"], found["drive_s"]) == (pytest.approx(800, abs=5), pytest.approx(175, abs=8))
