"""Takes a batch through the radios' states and their rules. No database: all it needs is passed in."""

from collections.abc import Sequence
from typing import NamedTuple

from tracking.domain import watch
from tracking.domain.kinds import Change
from tracking.domain.presence import Sides
from tracking.domain.report import LOST, RADIO_DOWN, REC, Report
from tracking.domain.routine import apply_if_routine
from tracking.domain.state import State, hear, rewind
from tracking.domain.timing import DAY_S
from tracking.domain.zones import NOWHERE, ZoneIndex
from tracking.fleet.roster import Roster

_CLOCK_STEP_S = 30  # more than two gateways' clocks should ever differ
_TRACKER_RESTART_S = 20
_LONGEST_BACKLOG_S = 30 * DAY_S


class Noise(NamedTuple):
    """A packet that could not be decoded. It still shows that its radio is alive."""

    address: int
    arrived: float
    link: int


class Found(NamedTuple):
    changes: list[tuple[int, Change]]  # each with its vehicle
    behind: list[Report]  # fresh ones that came behind newer ones
    backlog: list[Report]  # fresh records that did not come when they were made


def update_states(
    states: dict[int, State],
    reports: Sequence[Report],
    fresh: Sequence[Report],
    noise: Sequence[Noise],
    roster: Roster,
    now: float,
) -> Found:
    """`fresh` are those of the reports that were not stored before."""
    for state in states.values():
        if (state.heard_at or 0) > now + _CLOCK_STEP_S:
            rewind(state)
    _follow_redrawn_zones(states, roster.zones)
    found = Found([], [], [])
    changes: list[Change] = []
    last_address = None
    for report, sides in zip(reports, _sides(reports, fresh, roster.zones), strict=True):
        if (address := report.address) != last_address:
            state = states[address]
            expected = roster.watch(address)
            last_address = address
        if not (sides is NOWHERE and apply_if_routine(state, report, expected, changes)):
            _apply(state, report, sides, roster, changes, found)
        if changes:
            found.changes.extend((expected.vehicle, change) for change in changes if expected.vehicle)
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
            found.changes.extend((expected.vehicle, change) for change in changes if expected.vehicle)
            changes.clear()
    return found


def _sides(reports: Sequence[Report], fresh: Sequence[Report], zones: ZoneIndex) -> Sequence[Sides | None]:
    """Of each report; None for a repeat."""
    if len(fresh) == len(reports):
        return zones.locate(fresh)
    by_identity = dict(zip(map(id, fresh), zones.locate(fresh), strict=True))
    return [by_identity.get(id(report)) for report in reports]


def _apply(
    state: State, report: Report, sides: Sides | None, roster: Roster, changes: list[Change], found: Found
) -> None:
    expected = roster.watch(report.address)
    hear(state, report.arrived, report.link)
    if sides is None:
        # A repeat changes nothing, except that two Losts of one second look alike, with a fix between them or not.
        if report.source == LOST:
            watch.apply_report(state, report, NOWHERE, expected, changes)
        return
    is_behind = watch.apply_report(state, report, sides, expected, changes)
    if report.source == REC and (is_behind or report.flags & RADIO_DOWN or report.delayed):
        found.backlog.append(report)
    if is_behind:
        found.behind.append(report)
        if _may_be_live(report, state) and expected.vehicle and not roster.assignment_at(report.address, report.at):
            watch.check_orphaned_press(state, report, expected, changes)


def _may_be_live(report: Report, state: State) -> bool:
    """A tracker's date is not to be relied on without a fix, nor until it has sent one that fits its vehicle.

    Its clock goes wrong only when it restarts. So an old record that follows close on a timely one is really old.
    """
    if report.extras is None:
        return report.maybe_live
    if report.inputs is None or state.inputs is None:
        return report.inputs is not None
    follows_timely = report.arrived - state.inputs[0] < _TRACKER_RESTART_S
    return report.lat is None and not (follows_timely and report.arrived - report.at < _LONGEST_BACKLOG_S)


def _follow_redrawn_zones(states: dict[int, State], zones: ZoneIndex) -> None:
    stale = [state for state in states.values() if state.zones_revision != zones.revision]
    for state, sides in zip(stale, zones.locate(stale), strict=True):
        state.zones = zones.redrawn(state.zones, sides, state.zones_revision)
        state.zones_revision = zones.revision
