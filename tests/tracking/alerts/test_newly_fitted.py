"""A Teltonika unit that has just been fitted still has records from the workshop to send."""

import pytest

from tests.harness.trackers import IMEI, avl, carrying, tell
from tests.simulation.clocks import YEAR
from tracking.administration import assignments
from tracking.domain.address import parse_address
from tracking.models import Destination

UNIT = f"teltonika:{IMEI}"


def fitted(air, webhook):
    Destination.objects.create(name="Duty", url=webhook.url)
    air.rule("Panic", kind="input", input=3)
    lorry = carrying(air, "teltonika:350000000000001")
    tell(air, "teltonika:350000000000001", avl(io={3: 0}))
    air.clock.shift(3600)
    tell(air, "teltonika:350000000000001", avl(io={3: 0}))
    air.clock.shift(5)
    assignments.assign(lorry, parse_address(UNIT))
    air.clock.shift(30)


@pytest.mark.parametrize("later_s", [2, 60])
def test_a_units_record_from_before_it_was_fitted_is_no_all_clear(air, webhook, later_s):
    """A unit that sends its newest records first. The old one is from the workshop, with no fix."""
    fitted(air, webhook)
    tell(air, UNIT, avl(io={3: 1}))
    air.deliver()
    air.clock.shift(later_s)
    tell(air, UNIT, avl(None, air.now - 1800, io={3: 0}))
    air.wait(20)
    air.deliver()
    assert ([alert.cleared_at for alert in air.alerts("input")], webhook.titles) == ([None], ["Van: Panic"])


def test_a_units_record_from_before_it_was_fitted_is_no_panic_once_its_date_is_known_right(air, webhook):
    fitted(air, webhook)
    tell(air, UNIT, avl(io={3: 0}))
    air.clock.shift(2)
    tell(air, UNIT, avl(None, air.now - 1800, io={3: 1}))
    assert [(alert.late, alert.cleared_at) for alert in air.alerts("input")] == []


@pytest.mark.parametrize("door", [0, 1])
def test_a_panic_with_a_wrong_date_is_raised_while_another_input_is_held(air, webhook, door):
    air.rule("Door", kind="input", input=2)
    fitted(air, webhook)
    tell(air, UNIT, avl(io={2: door, 3: 0}))
    for _ in range(3):
        air.clock.shift(60)
        tell(air, UNIT, avl(None, air.now - 5 * YEAR, io={2: door, 3: 1}))
    air.wait(20)
    assert len(air.alerts("input")) == door + 1


def test_a_second_press_is_raised_after_a_restart_with_a_wrong_date(air, webhook):
    fitted(air, webhook)
    tell(air, UNIT, avl(io={3: 1}))
    for down in (0, 0, 1):
        air.clock.shift(300)
        tell(air, UNIT, avl(None, air.now - 5 * YEAR, io={3: down}))
    assert len(air.alerts("input")) == 2
