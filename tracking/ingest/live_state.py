"""Takes a batch through the radios' states and their rules. No database: all it needs is passed in."""

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from tracking.domain import watch
from tracking.domain.kinds import Change
from tracking.domain.report import LOST, Report
from tracking.domain.state import State, hear, rewind
from tracking.domain.zones import NOWHERE, ZoneIndex
from tracking.fleet.roster import Roster

_CLOCK_STEP_S = 30  # more than two gateways' clocks should ever differ


class Noise(NamedTuple):
    """A packet that could not be decoded. It still shows that its radio is alive."""

    address: int
    arrived: float
    link: int


def update_states(
    states: dict[int, State],
    reports: Sequence[Report],
    fresh: Sequence[Report],
    noise: Sequence[Noise],
    roster: Roster,
    now: float,
) -> tuple[list[tuple[int, Change]], list[Report]]:
    """Returns each vehicle's changes, and the fresh reports that came behind newer ones."""
    for state in states.values():
        if (state.heard_at or 0) > now + _CLOCK_STEP_S:
            rewind(state)
    _follow_redrawn_zones(states, roster.zones)
    sides_of = dict(zip(map(id, fresh), roster.zones.locate(fresh), strict=True))
    raised: list[tuple[int, Change]] = []
    behind: list[Report] = []
    changes: list[Change] = []
    for address, own in groupby(reports, attrgetter("address")):
        state, expected = states[address], roster.watch(address)
        for report in own:
            hear(state, report.arrived, report.link)
            sides = sides_of.get(id(report))
            # A repeat changes nothing, except that two Losts of one second look alike, with a fix between them or not.
            if sides is None:
                if report.source == LOST:
                    watch.apply_report(state, report, NOWHERE, expected, changes)
            elif watch.apply_report(state, report, sides, expected, changes):
                behind.append(report)
                if report.maybe_live and expected.vehicle and not roster.assignment_at(address, report.at):
                    watch.check_orphaned_press(state, report, expected, changes)
        if changes:
            raised += [(expected.vehicle, change) for change in changes if expected.vehicle]
            changes.clear()
    for address, arrived, link in noise:
        if address in states:
            hear(states[address], arrived, link)
    for address, state in states.items():
        unplaced = state.heard_at != state.gps_arrived
        if state.causes or state.speeding or state.dwelling or unplaced:
            expected = roster.watch(address)
            if unplaced:
                watch.check_position_keeps_coming(state, expected, changes)
            watch.settle(state, expected, state.heard_at or 0, changes)
            raised += [(expected.vehicle, change) for change in changes if expected.vehicle]
            changes.clear()
    return raised, behind


def _follow_redrawn_zones(states: dict[int, State], zones: ZoneIndex) -> None:
    stale = [state for state in states.values() if state.zones_revision != zones.revision]
    for state, sides in zip(stale, zones.locate(stale), strict=True):
        state.zones, state.zones_revision = zones.redrawn(state.zones, sides, state.zones_revision), zones.revision
