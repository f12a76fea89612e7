"""Evaluates an admin's rules: inputs, speed limits, zone crossings, and conditions such as idling.

A rule must open one alert when it starts to hold, and clear that alert when it stops. So the radio's `State` remembers
which causes hold (`causes`) and the timers of rules with a duration (`speeding`, `dwelling`). Each `check_` function
compares a report with that memory, updates the memory, and appends a `Change` for whatever began or ended. There is no
I/O here: `alerts.raising` turns the changes into alerts.

The checks need reports in the order of their times, and have two callers. `watch` passes each live report with the
radio's real state. `replay` passes stored records with a blank state, for a backlog, and returns `Episode`s.

- Only believed fixes and speeds count (see `belief`), so a stray fix raises no alert.
- An input that the device did not report keeps its cause as it was.
- A cause that ends only because its rule's hours are over is *withdrawn*, and gets no all-clear.
- A zone crossing is an event, so it is not kept in `causes`. With a duration, the vehicle must first *dwell* on the new
  side of the edge for that long.

This code runs for every report, so `RuleSet` sorts the rules once, and callers skip the checks that cannot matter.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from tracking.domain import device, presence
from tracking.domain.alert_kinds import RULES
from tracking.domain.belief import STANDING_BELOW_KMH
from tracking.domain.conditions import Rule, Situation
from tracking.domain.device import Device
from tracking.domain.kinds import Change
from tracking.domain.motion import STOP_S, Motion
from tracking.domain.presence import JUST_INSIDE, NO_PASSES, Passes, Sides
from tracking.domain.report import ALL_LINES, Report
from tracking.domain.state import State
from tracking.domain.zones import ZoneIndex, membership

# Two fast fixes further apart than this, or than two periods, do not prove speeding in between.
SPEED_GAP_S = 180
# Speeding ends this far below the limit, or after so long at or below it, so that cruising at it is one alert.
EASED_KMH = 5
EASED_S = 120
_MOST_LOST = 2  # The radio network loses up to this many records in a row without being out of range.


class RuleSet:
    """A rule set has the rules of one vehicle, sorted by kind so that an uneventful report costs almost nothing."""

    def __init__(
        self, rules: Iterable[Rule] = (), inverted: int = 0, ignition: int | None = None, zones: ZoneIndex | None = None
    ) -> None:
        self.all = list(rules)
        self.causes = {rule.cause for rule in self.all}
        self.inverted = inverted
        self.ignition = ignition
        self.inputs = [rule for rule in self.all if rule.kind == "input"]
        self.speeds = [rule for rule in self.all if rule.kind == "overspeed"]
        self.crossings = [rule for rule in self.all if rule.kind in ("zone_enter", "zone_exit")]
        kinds = [(rule, RULES[rule.kind]) for rule in self.all if rule.kind in RULES]
        self.conditions = [(rule, kind.condition) for rule, kind in kinds if kind.condition]
        self.motions = [rule for rule, kind in kinds if kind.is_about_motion]
        self.follows_motion = bool(self.conditions) or ignition is not None
        self.lowest_limit = min((rule.speed_kmh for rule in self.speeds if rule.zone is None), default=10_000)
        self._zones = zones
        self._watched = {rule.zone for rule in self.crossings if rule.zone is not None}
        self._boxes = zones.boxes(self._watched) if zones else []
        self._active: dict[int, list[str]] = {}

    def active(self, lines: int) -> list[str]:
        """Returns the causes of the input rules that these input lines satisfy. The result is cached."""
        if (causes := self._active.get(lines)) is None:
            on = lines ^ self.inverted
            causes = self._active[lines] = [rule.cause for rule in self.inputs if on >> rule.input & 1 == rule.level]
        return causes

    def is_running(self, lines: int | None, known_lines: int = ALL_LINES) -> bool | None:
        """Returns whether the ignition is on, or None if the vehicle has no ignition input or its level is unknown."""
        if self.ignition is None or lines is None or not known_lines >> self.ignition & 1:
            return None
        return bool((lines ^ self.inverted) >> self.ignition & 1)

    def passes(self, since: int, lat: int, lon: int, to: Report) -> Passes:
        """Returns the passes through these rules' zones on the straight line from the previous fix to `to`."""
        to_lat, to_lon = to.lat or 0, to.lon or 0
        for west, south, east, north in self._boxes:
            if (lat < south and to_lat < south) or (lat > north and to_lat > north):
                continue
            if self._zones and not ((lon < west and to_lon < west) or (lon > east and to_lon > east)):
                return self._zones.passes((since, lat, lon), (to.at, to_lat, to_lon), self._watched)
        return NO_PASSES


def _change(state: State, report: Report, cause: str, begins: bool, at: int | None = None) -> Change:
    """Returns a change at the vehicle's believed position, which is not the report's if its fix is doubted."""
    in_state = report.lat is None or report.doubtful or state.track.held
    lat, lon = (state.lat, state.lon) if in_state else (report.lat, report.lon)
    return Change(cause, begins, report.at if at is None else at, report.delayed, lat, lon, report.speed_kmh)


def hold(state: State, cause: str, holds: bool) -> bool:
    """Records in the state whether a cause holds, and returns True if that is a change."""
    if holds == (cause in state.causes):
        return False
    if holds:
        state.causes.append(cause)
    else:
        state.causes.remove(cause)
    return True


def _set_cause(state: State, report: Report, rule: Rule, holds: bool, changes: list[Change]) -> None:
    """Begins or ends the rule's cause. Outside its hours, a rule does not hold."""
    counts = holds and rule.is_in_force(report.at)
    if hold(state, rule.cause, counts):
        change = _change(state, report, rule.cause, counts)
        change.withdrawn = holds and not counts  # The condition persists, but the rule's hours are over.
        changes.append(change)


def check_inputs(rules: RuleSet, state: State, report: Report, changes: list[Change]) -> None:
    active = rules.active(report.lines or 0)
    known_lines = report.known_lines
    for rule in rules.inputs:
        if known_lines >> rule.input & 1:
            _set_cause(state, report, rule, rule.cause in active, changes)


def check_held_inputs(rules: RuleSet, state: State, now: float, changes: list[Change]) -> None:
    """Checks the input rules against the last known lines, without a new report.

    A modem that has lost its GPS sends no more inputs, although a button may still be down.
    """
    if state.lines is not None:
        active = rules.active(state.lines)
        for rule in (rule for rule in rules.inputs if state.known_lines >> rule.input & 1):
            holds = rule.cause in active and rule.is_in_force(now)
            if hold(state, rule.cause, holds):
                changes.append(Change(rule.cause, holds, now, False, state.lat, state.lon))


def check_speed(
    rules: RuleSet, state: State, report: Report, sides: Sides, broken: bool, changes: list[Change]
) -> None:
    """Checks the speed limits. `broken` means that the previous speed is too old to count towards a duration."""
    speed = report.speed_kmh or 0
    at = report.at
    for rule in rules.speeds:
        if speed <= rule.speed_kmh and rule.id not in state.speeding:
            continue
        applies = (rule.zone is None or sides.get(rule.zone, 0) >= JUST_INSIDE) and rule.is_in_force(at)
        was_open = rule.cause in state.causes
        (peak, last_over_at) = state.peaks.get(rule.id, (0, at))
        if applies and speed > rule.speed_kmh:
            if rule.id not in state.speeding or (broken and not was_open):
                state.speeding[rule.id] = at
                peak = 0
            state.peaks[rule.id] = (max(peak, speed), at)
            lasted = at - state.speeding[rule.id] >= rule.for_s
            if (lasted and hold(state, rule.cause, True)) or (was_open and speed > peak):
                change = _change(state, report, rule.cause, True)
                change.speed_kmh = max(peak, speed)
                changes.append(change)
        elif not (was_open and applies) or speed <= max(0, rule.speed_kmh - EASED_KMH) or at - last_over_at >= EASED_S:
            # A timer stops at once. An open alert ends when the rule ceases to apply, or the speed has clearly eased.
            state.speeding.pop(rule.id, None)
            state.peaks.pop(rule.id, None)
            is_out_of_hours = speed > rule.speed_kmh and not rule.is_in_force(at)
            _set_cause(state, report, rule, is_out_of_hours, changes)


def check_zones(
    rules: RuleSet,
    state: State,
    report: Report,
    sides: Sides,
    first: bool,
    changes: list[Change],
    passes: Passes = NO_PASSES,
) -> None:
    """Checks the zone rules. A crossing in a rule's direction begins its cause, and the way back ends it.

    With `first`, the position only sets which zones the vehicle is in, and crosses nothing.
    """
    if first:
        state.zones = membership(None, sides)
        state.lingering = {}
        state.dwelling = {}
        return
    for zone, inwards, at, estimated in presence.move(state.zones, state.lingering, report.at, sides, passes):
        for rule in (rule for rule in rules.crossings if rule.zone == zone):
            begins = inwards == (rule.kind == "zone_enter")
            state.dwelling.pop(rule.id, None)
            if begins and rule.for_s:
                state.dwelling[rule.id] = at
            elif not begins or rule.is_in_force(at):
                change = _change(state, report, rule.cause, begins, at)
                change.estimated = estimated
                changes.append(change)
    if state.dwelling:
        check_dwelling(rules, state, report.at, report.delayed, changes)


def dwelling_ends(rules: RuleSet, state: State) -> list[tuple[int, Rule]]:
    """Returns each zone rule whose timer is running, with the time at which its duration will be up."""
    return [(state.dwelling[rule.id] + rule.for_s, rule) for rule in rules.crossings if rule.id in state.dwelling]


def check_dwelling(rules: RuleSet, state: State, until: float, late: bool, changes: list[Change]) -> None:
    """Begins the zone rules whose durations are up, given that the vehicle has crossed no edge before `until`."""
    for at, rule in dwelling_ends(rules, state):
        if at <= until:
            del state.dwelling[rule.id]
            if rule.is_in_force(at):
                changes.append(Change(rule.cause, True, at, late, state.lat, state.lon))


def stop_dwelling(rules: RuleSet, state: State, episode: "Episode") -> bool:
    """Cancels a live timer for a stay that a replayed episode already covers. Returns True if it did.

    A stay that was first seen after a gap in the records may have begun in the gap, and lasted its duration there.
    """
    for rule in rules.crossings:
        since = state.dwelling.get(rule.id)
        if rule.cause == episode.start.cause and since and episode.start.at - rule.for_s < since <= episode.until:
            del state.dwelling[rule.id]
            return True
    return False


def was_standing(state: State) -> bool:
    """Returns whether the vehicle stood at its last fix. If so, it is assumed to stay there while it is silent."""
    if state.device:
        return state.device.at_rest
    return state.speed_kmh is not None and state.speed_kmh < STANDING_BELOW_KMH


def check_motion(
    rules: RuleSet,
    state: State,
    report: Report,
    moved: bool,
    period_s: int,
    changes: list[Change],
    records_missing: bool = False,
) -> None:
    """Follows the vehicle's movement, and checks the rules that have a condition, such as idling and towing.

    `moved` means that the report has a believed fix, which has been applied to the state.
    """
    at = report.at
    running = rules.is_running(state.lines, state.known_lines)
    motion = state.movement
    if moved and state.lat is not None and state.lon is not None:
        fix = (at, state.lat, state.lon, None if report.speed_kmh is None else state.speed_kmh)
        if motion is None:
            motion = state.movement = Motion(state.lat, state.lon, at, at, fix[3], key_off=running is False)
        elif records_missing:  # The backlog will show what happened in the gap.
            motion.skip_to(*fix[:3])
        elif motion.has_stopped_since(*fix):
            # The vehicle stopped during the gap, so the earlier drive ends here, and a new drive gets a new alert.
            motion.moving = motion.towed = False
            for rule in rules.motions:
                if rule.kind != "idling" and hold(state, rule.cause, False):
                    changes.append(_change(state, report, rule.cause, False, motion.at))
        if speed_gap(at - motion.at, period_s) or (running and motion.key_off):
            motion.still_since = at  # Idling counts only time that was observed with the engine on.
        motion.follow(*fix, key_off=running is False)
    if rules.conditions:
        _check_conditions(rules, state, Situation(report, moved, running, motion), changes)


def _check_conditions(rules: RuleSet, state: State, now: Situation, changes: list[Change]) -> None:
    for rule, condition in rules.conditions:
        now.is_open = rule.cause in state.causes
        holds = condition(rule, now)
        if holds is None:
            continue
        if rule.for_s and rule not in rules.motions:
            holds = _has_lasted(rule, state, holds, now.report.at)
        _set_cause(state, now.report, rule, holds, changes)


def _has_lasted(rule: Rule, state: State, holds: bool, at: int) -> bool:
    """Returns True once a condition has held for the rule's whole duration. It shares the timers of speed rules."""
    if not holds:
        state.speeding.pop(rule.id, None)
        return False
    return at - state.speeding.setdefault(rule.id, at) >= rule.for_s


def come_to_rest(rules: RuleSet, state: State, at: float, changes: list[Change]) -> None:
    """Ends the motion rules of a vehicle that stood at its last fix and then fell silent, as with its modem off."""
    if motion := state.movement:
        motion.moving = motion.towed = False
    for rule in rules.motions:
        if hold(state, rule.cause, False):
            changes.append(Change(rule.cause, False, at, False, state.lat, state.lon))


@dataclass(slots=True)
class Episode:
    """An episode is one unbroken period in which a rule held."""

    start: Change
    until: float
    from_the_first: bool  # The rule held from the first replayed record on, so it may have begun earlier.
    ended: bool = False  # If this is False, `until` is only the time of the last replayed record.


def replay(rules: RuleSet, reports: Sequence[Report], sides: Sequence[Sides], period_s: int) -> list[Episode]:
    """Runs the rules over stored records, oldest first, as if they had arrived live, and returns the episodes."""
    state = State()
    last_speed_at = 0
    last_fix_at = 0
    last_no = 0
    episodes = []
    running: dict[str, Episode] = {}
    # These rules may have held since before the first record.
    undecided = [*rules.inputs, *rules.speeds, *(rule for rule, _ in rules.conditions)]
    for report, near in zip(reports, sides, strict=True):
        changes: list[Change] = []
        moved = report.lat is not None and not report.doubtful
        if moved:
            _replay_fix(rules, state, report, near, last_fix_at, changes)
            last_fix_at = report.at
            if report.speed_kmh is not None and not report.speed_doubtful:
                check_speed(rules, state, report, near, speed_gap(report.at - last_speed_at, period_s), changes)
                state.speed_kmh = report.speed_kmh
                last_speed_at = report.at
        if report.extras:
            state.device = state.device or Device()
            device.follow(state.device, report, state.track, moved=False)
        if report.inputs is not None:
            state.lines = report.lines
            if state.device:
                state.device.extras.known_lines = report.known_lines
            check_inputs(rules, state, _without_stray_fix(report), changes)
        if rules.conditions:
            missing = are_records_missing(last_no, report)
            last_no = report.no or last_no
            check_motion(rules, state, _without_stray_fix(report), moved, period_s, changes, missing)
        for change in changes:
            if not change.begins:
                if episode := running.pop(change.cause, None):
                    episode.until = change.at
                    episode.ended = True
            elif change.speed_kmh is not None and change.cause in running:
                running[change.cause].start.speed_kmh = change.speed_kmh
            else:
                from_the_first = any(rule.cause == change.cause for rule in undecided)
                running[change.cause] = Episode(change, reports[-1].at, from_the_first)
                episodes.append(running[change.cause])
        undecided = [rule for rule in undecided if not _is_seen_not_to_hold(rule, rules, state, report, reports[0].at)]
    return episodes


def _without_stray_fix(report: Report) -> Report:
    return replace(report, lat=None, lon=None) if report.doubtful else report


def _replay_fix(
    rules: RuleSet, state: State, report: Report, sides: Sides, last_at: int, changes: list[Change]
) -> None:
    assert report.lat is not None and report.lon is not None
    passes = NO_PASSES
    first = state.lat is None
    if state.lat is not None and state.lon is not None:
        passes = rules.passes(last_at, state.lat, state.lon, report)
        if was_standing(state):
            check_dwelling(rules, state, report.at - 1, report.delayed, changes)
    state.lat, state.lon = report.lat, report.lon
    check_zones(rules, state, report, sides, first, changes, passes)


def _is_seen_not_to_hold(rule: Rule, rules: RuleSet, state: State, report: Report, first_at: int) -> bool:
    """Returns whether the replay has shown that the rule does not hold.

    A replay starts from a blank state, so at first a rule seems not to hold even if it has held all along.
    """
    if rule.cause in state.causes:
        return False
    if rule.kind == "input":
        return report.inputs is not None and bool(report.known_lines >> rule.input & 1)
    if rule.kind == "overspeed":
        eased = (state.speed_kmh or 0) <= rule.speed_kmh - EASED_KMH or report.at - first_at >= EASED_S
        return state.speed_kmh is not None and rule.id not in state.speeding and eased
    if rule not in rules.motions:
        return rule.id not in state.speeding
    if rule.kind == "idling":
        return state.movement is not None and (state.movement.moving or rules.is_running(state.lines) is False)
    return state.movement is not None and report.at - state.movement.still_since >= STOP_S


def are_records_missing(last_no: int | None, report: Report) -> bool:
    """Returns whether so many record numbers were skipped that a backlog is to be expected."""
    return bool(last_no and report.no and report.no > last_no + _MOST_LOST + 1)


def speed_gap(gap_s: int, period_s: int) -> bool:
    """Returns whether two fixes are too far apart in time to show what the vehicle did between them."""
    return gap_s > SPEED_GAP_S and gap_s > 2 * period_s
