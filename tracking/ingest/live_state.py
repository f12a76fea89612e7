"""Runs a batch through the radios' states and their rules. Everything is passed in, so it makes no queries."""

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

_CLOCK_STEP_S = 30  # Two gateways' clocks should never differ by this much.
_TRACKER_RESTART_S = 20  # A tracker needs at least this long to restart.
_LONGEST_BACKLOG_S = 30 * DAY_S


class Noise(NamedTuple):
    """A packet that could not be decoded, but still shows that its radio is alive."""

    address: int
    arrived: float
    link: int


class Found(NamedTuple):
    changes: list[tuple[int, Change]]  # Each change comes with its vehicle's id.
    behind: list[Report]  # Fresh reports that arrived after newer reports.
    backlog: list[Report]  # Fresh REC reports that were not sent when they were made.


def update_states(
    states: dict[int, State],
    reports: Sequence[Report],
    fresh: Sequence[Report],
    noise: Sequence[Noise],
    roster: Roster,
    now: float,
) -> Found:
    """Applies the reports and the noise to `states`, and returns what the rules found.

    `fresh` is the subset of `reports` that had not been stored before.
    """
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
        # The radio's latest packet did not set its GPS status.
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
    """Returns, for each report, the zones that it is in or near, or None if the report is a repeat."""
    if len(fresh) == len(reports):
        return zones.locate(fresh)
    by_identity = dict(zip(map(id, fresh), zones.locate(fresh), strict=True))
    return [by_identity.get(id(report)) for report in reports]


def _apply(
    state: State, report: Report, sides: Sides | None, roster: Roster, changes: list[Change], found: Found
) -> None:
    """Applies one report in full, where the fast path in `routine` does not do."""
    expected = roster.watch(report.address)
    hear(state, report.arrived, report.link)
    if sides is None:
        # A repeat changes nothing. Lost is the exception: two of them in one second look alike, even if a fix came
        # between them.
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
    """Returns whether a report that looks old may really be live, with a wrong date.

    A tracker's date is unreliable without a fix, and until the tracker has sent a date that fits its vehicle. But its
    clock goes wrong only when it restarts, so an old report that closely follows a timely report really is old.
    """
    if report.extras is None:
        return report.maybe_live
    if report.inputs is None or state.inputs is None:
        return report.inputs is not None
    follows_timely = report.arrived - state.inputs[0] < _TRACKER_RESTART_S
    is_really_old = follows_timely and report.arrived - report.at < _LONGEST_BACKLOG_S
    return report.lat is None and not is_really_old


def _follow_redrawn_zones(states: dict[int, State], zones: ZoneIndex) -> None:
    """Updates which zones each radio is in after zones were edited, without raising alerts."""
    stale = [state for state in states.values() if state.zones_revision != zones.revision]
    for state, sides in zip(stale, zones.locate(stale), strict=True):
        state.zones = zones.redrawn(state.zones, sides, state.zones_revision)
        state.zones_revision = zones.revision
