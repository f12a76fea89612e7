"""An ignition that was last reported as off hides no later trip of another device, or of a phone that omits it."""

import pytest

from tests.harness.air import driving, parked
from tests.harness.datagrams import north
from tests.harness.trackers import IMEI, avl, carrying, query, tell
from tracking.administration import assignments
from tracking.domain.address import parse_address

PHONE = "phone:anna"
UNIT = f"teltonika:{IMEI}"
DRIVE = [(0, 0)] * 30 + [(150 * n, 54) for n in range(1, 61)] + [(9000, 0)] * 30


def send(air, written, steps, ignition):
    for metres, speed in steps:
        air.clock.shift(10)
        if written == PHONE:
            tell(
                air, PHONE, query(north(metres), speed_kmh=speed, **{} if ignition is None else {"ignition": ignition})
            )
        else:
            tell(air, UNIT, avl(north(metres), speed=speed, io={1: 0} if ignition is None else {239: ignition}))


def trips(admin, van):
    return admin.get(f"/api/v1/vehicles/{van.pk}/trips").json()["items"]


def test_a_phone_that_no_longer_reports_an_ignition_has_trips(air, admin):
    van = carrying(air, PHONE)
    send(air, PHONE, [(0, 0)], 0)
    send(air, PHONE, DRIVE, None)
    assert len(trips(admin, van)) == 1


@pytest.mark.parametrize("written", [PHONE, UNIT])
def test_a_radio_that_replaces_a_parked_tracker_has_trips(air, admin, written):
    van = carrying(air, written)
    send(air, written, [(0, 0)] * 5, 0)
    air.clock.shift(10)
    assignments.assign(van, parse_address("690F8099"))
    air.clock.shift(10)
    air.play(parse_address("690F8099"), parked(0, 30) + driving(0, 9000) + parked(9000, 30))
    assert len(trips(admin, van)) == 1
