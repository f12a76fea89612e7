"""The shortcut for routine reports against the long way, on drives with every kind of upset in them."""

import copy
import random

import pytest

from tests.harness.air import dated
from tests.harness.datagrams import BATTERY, LOST, NO_RADIO, basic, north, rec, rss, square
from tracking.domain.routine import apply_if_routine
from tracking.domain.rules import Rule, RuleSet
from tracking.domain.state import State, hear
from tracking.domain.watch import Watch, apply_report
from tracking.domain.zones import Area, ZoneIndex

ZONES = ZoneIndex([Area(1, square(north(1500), 60))])
RULES = [
    Rule("rule:1", 1, "input", input=3),
    Rule("rule:2", 2, "overspeed", speed_kmh=90),
    Rule("rule:3", 3, "zone_enter", zone=1),
    Rule("rule:4", 4, "zone_exit", zone=1, for_s=30),
    Rule("rule:5", 5, "moving"),
]


def drive(dice):
    at, no, metres, speed, recorded = 1_780_000_000, 0, 0, 0, dice.random() < 0.6

    def rarely(usual, *odd):
        return dice.choice(odd) if dice.random() < 0.03 else usual

    for _ in range(400):
        step_s, speed = rarely(10, 0, 1, 60, 400), rarely(speed, 0, 3, 20, 54, 54, 95)
        at, no, metres = at + step_s, no + rarely(1, 0, 5), metres + speed / 3.6 * step_s
        place = rarely(north(abs(metres % 6000 - 3000)), None, north(9000), north(abs(metres % 6000 - 3000) + 140))
        made_at, fields = at - rarely(0, 3, 30), {"speed": rarely(speed, 190, 0), "inputs": rarely(1, 0, 9)}
        record = rec(no, made_at, place, flags=rarely(0, BATTERY, NO_RADIO, 1), base=rarely(7, 0, 8), **fields)
        usual, other = (record, basic(place, made_at, **fields))[:: 1 if recorded else -1]
        report = dated(1, rarely(usual, other, LOST, rss(place, made_at)), at + dice.random(), rarely(0, 1))
        if report.height is not None and report.lat is not None:
            report.height, report.fix, report.azimuth = at % 9000, 1 + no % 3, at % 256
        yield report


@pytest.mark.parametrize("seed", range(20))
def test_it_does_what_the_long_way_does_or_nothing(seed):
    dice, state, taken = random.Random(seed), State(), 0
    ignition = dice.choice([None, 0])
    watch = Watch(1, None, 10, True, ignition, RuleSet(RULES[: dice.choice([4, 5])], 0, ignition, ZONES))
    for report in drive(dice):
        before, short, [sides], changes, short_changes = (
            copy.deepcopy(state),
            copy.deepcopy(state),
            ZONES.locate([report]),
            [],
            [],
        )
        hear(state, report.arrived, report.link)
        behind = apply_report(state, report, sides, watch, changes)
        if not sides and apply_if_routine(short, report, watch, short_changes):
            assert (short, short_changes, behind) == (state, changes, False)
            taken += 1
        else:
            assert (short, short_changes) == (before, [])
    assert taken
