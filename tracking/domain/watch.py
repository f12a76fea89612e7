"""Decides what a report, a passed deadline or a changed setting means for one radio's alerts.

A `Watch` says what is expected of a radio: its vehicle, its period and its rules. The radio's `State` lists the causes
that hold now. The functions here update the state, and append a `Change` for each cause that begins or ends. They do no
I/O and read no clock. There are three ways in:

- Ingest calls `apply_report` for each report, and `settle` once the radio has been heard.
- Silence brings no report, so `next_due` gives the radio's next deadline, and the worker calls `expire` after it.
- `reconsider` runs after a change of settings.

A report that is behind a newer report cannot change the live causes. `apply_report` returns True for it, and
`alerts.backlog` replays the rules over the history around it. The exception is `check_orphaned_press`, because a wrong
date must never hide a press.

Deadlines count only the time in which a gateway was listening (see `after`). Silence raises no alert if the vehicle is
parked or out of service. A cause that a setting takes away is *withdrawn*, and gets no all-clear.

`apply_report` runs for every report that `routine` does not take, so it tests inline whether a rule can matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from tracking.domain import rules
from tracking.domain.device import Device
from tracking.domain.device_kinds import TRACKERS
from tracking.domain.kinds import Change
from tracking.domain.motion import STOP_S
from tracking.domain.presence import NO_PASSES, Sides
from tracking.domain.report import COLD_START, LOST, ON_BATTERY, REC, Report
from tracking.domain.rules import RuleSet, hold
from tracking.domain.state import INPUTS, LOST_PERIOD_S, MOTION, MOVED, Stamp, State, apply

PARKED_BELOW_KMH = 5
_SURELY_TOWED_KMH = 30  # With the ignition off, a single fix at this speed is enough to show towing.
# A modem's streams run on their own clocks, so one may trail another by a moment and still be live.
_STREAM_SKEW_S = 5

Outages = Sequence[tuple[float, float]]  # The periods in which no gateway listened, oldest first.


@dataclass(frozen=True, slots=True)
class Limits:
    """These are the site settings that say how long a radio may be silent, or without a fix."""

    silence_periods: int = 3
    silence_grace_s: int = 5
    no_fix_s: int = 60

    def longest_silence_s(self, period_s: int) -> int:
        """Returns how long a radio with this period may be silent before it is lost."""
        return self.silence_periods * period_s + self.silence_grace_s


@dataclass(frozen=True, slots=True)
class Watch:
    """A watch says what is expected of a radio. The defaults describe an unmapped radio, which raises no alerts."""

    vehicle: int | None = None
    since: int | None = None  # When the assignment began. Older reports are not applied to the state.
    period_s: int = LOST_PERIOD_S
    in_service: bool = False
    ignition: int | None = None  # Kept because a release offered it.
    rules: RuleSet = field(default_factory=RuleSet)
    limits: Limits = Limits()


def apply_report(state: State, report: Report, sides: Sides, watch: Watch, changes: list[Change]) -> bool:
    """Applies a report to the state, and appends the resulting changes.

    Returns True if the report is behind a newer report, in which case the caller must have the rules replayed.
    """
    if watch.since is not None and report.at < watch.since:
        return True
    old_position = state.position
    old_lat, old_lon = state.lat, state.lon
    old_motion = state.motion
    old_inputs = state.inputs
    old_flags = state.rec_flags or 0
    old_clock_error_s = state.clock_error_s
    was_vague = state.device is not None and not state.track.agreeing
    rule_set = watch.rules

    # 1. A standing vehicle has stayed where it was until this report, which may complete a zone rule's duration.
    if state.dwelling and rules.was_standing(state) and not _follows_gap(report, old_inputs):
        rules.check_dwelling(rule_set, state, report.at - 1, report.delayed, changes)

    # 2. Update the state. The bits of `changed` say which of its parts the report has set.
    changed = apply(state, report)
    behind = report.inputs is not None and not changed & INPUTS
    believed = bool(changed & MOVED) and not report.doubtful
    if state.no_fix_since and _may_sleep(state, watch):  # A sleeping tracker has turned its receiver off.
        state.no_fix_since = None

    # 3. Follow the zones. This is done for an unmapped radio too.
    if believed:
        passes = NO_PASSES
        if rule_set.crossings and old_position and old_lat is not None and old_lon is not None:
            passes = rule_set.passes(old_position[0], old_lat, old_lon, report)
        if sides or passes or state.zones or state.lingering or state.dwelling:
            crosses_nothing = old_lat is None or behind or was_vague
            rules.check_zones(rule_set, state, report, sides, crosses_nothing, changes, passes)
    if watch.vehicle is None:
        return behind

    # 4. Check the speed, input and motion rules. Most reports are slow, near no zone and have no button down.
    if not behind:
        if changed & MOTION and (sides or state.speeding or (state.speed_kmh or 0) > rule_set.lowest_limit):
            broken = old_motion is None or rules.speed_gap(report.at - old_motion[0], watch.period_s)
            rules.check_speed(rule_set, state, report, sides, broken, changes)
        if changed & INPUTS:
            if state.causes or rule_set.active(state.lines or 0):
                rules.check_inputs(rule_set, state, report, changes)
            if report.flags & COLD_START & ~old_flags:
                changes.append(Change("cold_start", True, report.at, report.delayed, state.lat, state.lon))
        if rule_set.follows_motion and changed & (MOVED | INPUTS):
            records_missing = _follows_gap(report, old_inputs)
            rules.check_motion(rule_set, state, report, believed, watch.period_s, changes, records_missing)

    # 5. Check the device's GPS, power and clock.
    if changed and (state.causes or state.gps != "ok" or state.rec_flags or state.clock_wrong):
        if "clock_wrong" in state.causes and state.clock_wrong and state.clock_error_s != old_clock_error_s:
            changes.append(Change("clock_wrong", True, report.at, clock_error_s=state.clock_error_s))
        _check_conditions(state, watch, report.at, report.delayed, changes)
        if state.no_fix_since and report.at - state.no_fix_since[0] >= watch.limits.no_fix_s:
            _set_cause(state, "no_fix", True, report.at, report.delayed, changes)

    # 6. Decide on a replay. Besides old inputs, a fix that is clearly older than the state's position needs one.
    if behind or report.lat is None or changed & MOVED:
        return behind
    # A live report whose clock trails is not replayed, since history would show the vehicle going to and fro.
    if report.maybe_live and not report.delayed:
        return False
    return state.position is not None and state.position[0] - report.at > _STREAM_SKEW_S


def _follows_gap(report: Report, last: Stamp | None) -> bool:
    """Returns whether records of the same recorder are missing between the stamp `last` and the report."""
    return last is not None and last[1] == report.recorder and rules.are_records_missing(last[2], report)


take = apply_report  # Kept because a release offered it.


def _set_cause(state: State, cause: str, holds: bool, at: float, late: bool, changes: list[Change]) -> None:
    if hold(state, cause, holds):
        changes.append(Change(cause, holds, at, late, state.lat, state.lon, clock_error_s=state.clock_error_s))


def _withdraw(state: State, cause: str, at: float, changes: list[Change]) -> None:
    if hold(state, cause, False):
        changes.append(Change(cause, False, at, withdrawn=True))


def _check_conditions(state: State, watch: Watch, at: float, late: bool, changes: list[Change]) -> None:
    """Begins or ends the causes that mirror the device's status: its GPS, its power and its clock."""
    _set_cause(state, "gps_lost", state.gps == "lost", at, late, changes)
    _set_cause(state, "on_battery", bool((state.rec_flags or 0) & ON_BATTERY), at, late, changes)
    _set_cause(state, "clock_wrong", state.clock_wrong, at, late, changes)
    if state.gps == "ok":
        _set_cause(state, "no_fix", False, at, late, changes)


def settle(state: State, watch: Watch, now: float, changes: list[Change]) -> None:
    """Ends Radio lost if the radio has been heard, and withdraws the causes that the settings do not watch."""
    if state.radio == "lost" and not expects_reports(state, watch):
        state.radio = "unknown"
        _withdraw(state, "radio_lost", now, changes)
    if state.radio != "lost":
        _set_cause(state, "radio_lost", False, now, False, changes)
    for cause in [cause for cause in state.causes if cause.startswith("rule:")]:
        if cause not in watch.rules.causes:
            _withdraw(state, cause, now, changes)
    if state.speeding or state.dwelling:
        known = {rule.id for rule in watch.rules.all}
        for rule in {*state.speeding, *state.dwelling} - known:
            for timers in (state.speeding, state.peaks, state.dwelling):
                timers.pop(rule, None)


def check_orphaned_press(state: State, report: Report, watch: Watch, changes: list[Change]) -> None:
    """Checks the inputs of an orphaned record, which is dated at a time when its radio was in no vehicle.

    The date may be wrong and the button down now, so the inputs count as of the record's arrival. But a tracker's
    record may really be old. So it does not end a cause that a well-dated record began, except by a new press.
    """
    if state.orphaned_after != state.inputs:  # A well-dated record has set the inputs since the last orphaned record.
        state.orphaned_after = state.inputs
        state.orphaned_causes = []
    at = int(report.arrived)
    was_active = watch.rules.active(state.lines or 0)
    state.lines = report.lines

    # A tracker's new press first ends the previous press, so that it gets an alert of its own.
    if report.extras:
        state.device = state.device or Device()
        state.device.extras.known_lines = report.known_lines
        for cause in watch.rules.active(state.lines or 0):
            if cause not in was_active and hold(state, cause, False):
                changes.append(Change(cause, False, at, False, state.lat, state.lon))

    # Check the input rules, and remember which causes orphaned records have begun.
    found: list[Change] = []
    rules.check_held_inputs(watch.rules, state, at, found)
    for change in found:
        if change.begins and change.cause not in state.orphaned_causes:
            state.orphaned_causes = [*state.orphaned_causes, change.cause]
        began_well_dated = change.cause not in state.orphaned_causes
        if report.extras and began_well_dated:
            hold(state, change.cause, True)  # This undoes the end of the cause.
        else:
            changes.append(change)


def check_position_keeps_coming(state: State, watch: Watch, changes: list[Change]) -> None:
    """Raises No fix for a radio that keeps being heard without a position, so that its marker does not look live.

    Call it when the radio's last packet had no position.
    """
    if state.heard_at is None or state.gps == "lost":
        return
    if _may_sleep(state, watch):
        state.unplaced = None
        return
    allowed_s = allowance_s(state, watch)
    (since, last) = state.unplaced or (0.0, 0.0)
    # The count starts again after a long silence.
    if state.heard_at - last > max(allowed_s, 2 * watch.limits.no_fix_s):
        since = state.heard_at
    state.unplaced = (since, state.heard_at)
    if state.heard_at - since >= max(watch.limits.no_fix_s, allowed_s):
        state.gps = "no_fix"
        _set_cause(state, "no_fix", watch.vehicle is not None, state.heard_at, False, changes)


def reconsider(state: State, watch: Watch, now: float, changes: list[Change]) -> None:
    """Updates the causes after a change of settings, as when a radio that has lost its GPS is given a vehicle."""
    settle(state, watch, now, changes)
    if watch.vehicle is not None and state.heard_at is not None:
        _check_conditions(state, watch, now, False, changes)
        by_settings: list[Change] = []
        rules.check_held_inputs(watch.rules, state, now, by_settings)
        changes += [replace(change, withdrawn=not change.begins) for change in by_settings]
        recorder_mute = state.gps == "lost" and state.gps_source == REC
        if state.radio == "unknown" and not recorder_mute and expects_reports(state, watch):
            state.radio = "ok"  # This has its deadline, which has probably passed, judged again.


def expects_reports(state: State, watch: Watch) -> bool:
    """Returns whether silence would be a fault, which it is not for a vehicle that is parked or out of service."""
    return watch.in_service and not _is_parked(state, watch)


def _is_parked(state: State, watch: Watch) -> bool:
    """Returns whether the ignition is off and the vehicle is not being towed.

    If the ignition is unknown, only a phone or a tracker at rest counts as parked. A modem reports even when it stands.
    """
    running = watch.rules.is_running(state.lines, state.known_lines)
    if running is None:
        return state.device is not None and state.device.at_rest
    return not (running or _is_being_towed(state))


def _may_sleep(state: State, watch: Watch) -> bool:
    """Returns whether the device is a parked phone or tracker, which may have turned its receiver off.

    A router never sleeps. Nor is a device asleep while it keeps sending fixes that are dated behind its newest report.
    """
    if state.device is None or state.device.is_behind:
        return False
    if any(kind.source == state.gps_source and not kind.sleeps for kind in TRACKERS):
        return False
    return _is_parked(state, watch)


def _is_being_towed(state: State) -> bool:
    """Returns whether a vehicle whose ignition is off is moving.

    The last speed alone does not prove that: it may be noise, or date from before the vehicle entered a garage.
    """
    speed_kmh = state.speed_kmh or 0
    is_current = state.motion is not None and state.inputs is not None and state.motion[0] >= state.inputs[0]
    if not is_current or speed_kmh < PARKED_BELOW_KMH:
        return False
    only_fix = state.track.agreeing == 1
    return bool(state.movement and state.movement.towed) or (only_fix and speed_kmh >= _SURELY_TOWED_KMH)


def period_s(state: State, watch: Watch) -> int:
    """Returns how often the radio should report now. A modem without GPS sends Lost at a fixed period."""
    return LOST_PERIOD_S if state.gps == "lost" and state.gps_source == LOST else watch.period_s


def allowance_s(state: State, watch: Watch) -> int:
    """Returns how long the radio may be silent before it is lost."""
    return watch.limits.longest_silence_s(period_s(state, watch))


def after(start: float, seconds: float, outages: Outages) -> float:
    """Returns the time at which gateways will have listened for `seconds` since `start`, not counting outages."""
    end = start + seconds
    for down, up in outages:
        if down < end and up > start:
            end += up - max(down, start)
    return end


def silence_due(state: State, watch: Watch, outages: Outages = ()) -> float | None:
    if state.heard_at is None or state.radio != "ok":
        return None
    return after(state.heard_at, allowance_s(state, watch), outages)


def _no_fix_due(state: State, watch: Watch, outages: Outages) -> float | None:
    if state.no_fix_since is None or watch.vehicle is None or "no_fix" in state.causes:
        return None
    return after(state.no_fix_since[1], watch.limits.no_fix_s, outages)


def _dwelling_due(state: State, watch: Watch, outages: Outages) -> float | None:
    """Returns when a zone rule's duration is up for a standing vehicle, whose modem may have been switched off.

    The time is counted from the arrival of the last fix, since the fix's own date may be old.
    """
    ends = rules.was_standing(state) and rules.dwelling_ends(watch.rules, state)
    if not (ends and state.position):
        return None
    return after(state.gps_arrived, max(0, min(at for at, _rule in ends) - state.position[0]), outages)


def _rest_due(state: State, watch: Watch, outages: Outages) -> float | None:
    """Returns when the motion alerts of a standing vehicle end, if it sends no further fix."""
    if not (rules.was_standing(state) and any(rule.cause in state.causes for rule in watch.rules.motions)):
        return None
    return after(state.gps_arrived, max(STOP_S, allowance_s(state, watch)), outages)


def next_due(state: State, watch: Watch, outages: Outages = ()) -> float | None:
    """Returns the radio's earliest deadline, at which `expire` must be called, or None if it has no deadline."""
    # This is a fast path for the usual case.
    if state.radio == "ok" and state.gps == "ok" and not (outages or state.causes or state.dwelling):
        return state.heard_at and state.heard_at + watch.limits.longest_silence_s(watch.period_s)
    silence = silence_due(state, watch, outages)
    no_fix = _no_fix_due(state, watch, outages)
    if state.dwelling or (state.causes and state.movement):
        dwelt = _dwelling_due(state, watch, outages)
        rested = _rest_due(state, watch, outages)
        return min(filter(None, (silence, no_fix, dwelt, rested)), default=None)
    return min(silence, no_fix) if silence and no_fix else silence or no_fix


def expire(state: State, watch: Watch, now: float, outages: Outages, changes: list[Change]) -> None:
    """Acts on each of the radio's deadlines that has passed by `now`."""
    if (due := silence_due(state, watch, outages)) and due <= now:
        state.radio = "lost" if expects_reports(state, watch) else "unknown"
        _set_cause(state, "radio_lost", state.radio == "lost", due, False, changes)
    if (due := _no_fix_due(state, watch, outages)) and due <= now:
        _set_cause(state, "no_fix", True, due, False, changes)
    if (due := _rest_due(state, watch, outages)) and due <= now:
        rules.come_to_rest(watch.rules, state, due, changes)
    while state.dwelling and (due := _dwelling_due(state, watch, outages)) and due <= now:
        first_end = min(at for at, _rule in rules.dwelling_ends(watch.rules, state))
        rules.check_dwelling(watch.rules, state, first_end, False, changes)
