"""Watching one radio: what a report, a deadline or a changed setting means for its alerts."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from tracking.domain import rules
from tracking.domain.kinds import Change
from tracking.domain.report import COLD_START, LOST, ON_BATTERY, REC, Report
from tracking.domain.rules import RuleSet, hold
from tracking.domain.state import INPUTS, LOST_PERIOD_S, MOTION, MOVED, State, apply
from tracking.domain.zones import Sides

PARKED_BELOW_KMH = 5
# A modem's streams run on their own clocks, so one may trail another by a moment and still be live.
_STREAM_SKEW_S = 5

Outages = Sequence[tuple[float, float]]  # when no gateway was listening, oldest first


@dataclass(frozen=True, slots=True)
class Limits:
    silence_periods: int = 3
    silence_grace_s: int = 5
    no_fix_s: int = 60

    def longest_silence_s(self, period_s: int) -> int:
        """Between two reports of a radio that is not lost."""
        return self.silence_periods * period_s + self.silence_grace_s


@dataclass(frozen=True, slots=True)
class Watch:
    """What is expected of a radio. The default is an unmapped one, which raises nothing."""

    vehicle: int | None = None
    since: int | None = None  # when its assignment began
    period_s: int = LOST_PERIOD_S
    in_service: bool = False
    ignition: int | None = None
    rules: RuleSet = field(default_factory=RuleSet)
    limits: Limits = Limits()


def apply_report(state: State, report: Report, sides: Sides, watch: Watch, changes: list[Change]) -> bool:
    """Applies a report and adds what it changes. True if it is behind a newer one: rules must replay it."""
    if watch.since is not None and report.at < watch.since:
        return True
    first, motion, flags = state.lat is None, state.motion, state.rec_flags or 0
    newest = apply(state, report)
    behind = report.inputs is not None and not newest & INPUTS
    if newest & MOVED and (sides or state.zones):
        rules.check_zones(watch.rules, state, report, sides, first or behind, changes)
    if watch.vehicle is None:
        return behind
    if not behind:
        # Most reports are slow enough, near no zone and with no button down, and so skip the rules.
        if newest & MOTION and (sides or state.speeding or (state.speed_kmh or 0) > watch.rules.lowest_limit):
            broken = motion is None or rules.speed_gap(report.at - motion[0], watch.period_s)
            rules.check_speed(watch.rules, state, report, sides, broken, changes)
        if newest & INPUTS:
            if state.causes or watch.rules.active(state.lines or 0):
                rules.check_inputs(watch.rules, state, report, changes)
            if report.flags & COLD_START & ~flags:
                changes.append(Change("cold_start", True, report.at, report.delayed, state.lat, state.lon))
    if newest and (state.causes or state.gps != "ok" or state.rec_flags or state.clock_wrong):
        _check_conditions(state, watch, report.at, report.delayed, changes)
        if state.no_fix_since and report.at - state.no_fix_since[0] >= watch.limits.no_fix_s:
            _note(state, "no_fix", True, report.at, report.delayed, changes)
    if behind or report.lat is None or newest & MOVED:
        return behind
    return state.position is not None and state.position[0] - report.at > _STREAM_SKEW_S


take = apply_report  # its name in the first release


def _note(state: State, cause: str, holds: bool, at: float, late: bool, changes: list[Change]) -> None:
    if hold(state, cause, holds):
        changes.append(Change(cause, holds, at, late, state.lat, state.lon))


def _check_conditions(state: State, watch: Watch, at: float, late: bool, changes: list[Change]) -> None:
    _note(state, "gps_lost", state.gps == "lost", at, late, changes)
    _note(state, "on_battery", bool((state.rec_flags or 0) & ON_BATTERY), at, late, changes)
    _note(state, "clock_wrong", state.clock_wrong, at, late, changes)
    if state.gps == "ok":
        _note(state, "no_fix", False, at, late, changes)


def settle(state: State, watch: Watch, now: float, changes: list[Change]) -> None:
    """Ends the causes that being heard, or a change of settings, has taken away."""
    if state.radio == "lost" and not expects_reports(state, watch):
        state.radio = "unknown"
    if state.radio != "lost":
        _note(state, "radio_lost", False, now, False, changes)
    for cause in [cause for cause in state.causes if cause.startswith("rule:")]:
        if cause not in watch.rules.causes:
            _note(state, cause, False, now, False, changes)
    if state.speeding:
        known = {rule.id for rule in watch.rules.speeds}
        state.speeding = {rule: since for rule, since in state.speeding.items() if rule in known}


def reconsider(state: State, watch: Watch, now: float, changes: list[Change]) -> None:
    """After a change of settings, such as a radio that had lost its GPS being given a vehicle."""
    settle(state, watch, now, changes)
    if watch.vehicle is not None and state.heard_at is not None:
        _check_conditions(state, watch, now, False, changes)
        rules.check_held_inputs(watch.rules, state, now, changes)
        recorder_mute = state.gps == "lost" and state.gps_source == REC
        if state.radio == "unknown" and not recorder_mute and expects_reports(state, watch):
            state.radio = "ok"  # so that its deadline, which has probably passed, is judged anew


def expects_reports(state: State, watch: Watch) -> bool:
    """False where silence has an explanation."""
    if not watch.in_service:
        return False
    if watch.ignition is None or state.lines is None:
        return True
    running = (state.lines ^ watch.rules.inverted) >> watch.ignition & 1
    return bool(running) or (state.speed_kmh or 0) >= PARKED_BELOW_KMH


def period_s(state: State, watch: Watch) -> int:
    return LOST_PERIOD_S if state.gps == "lost" and state.gps_source == LOST else watch.period_s


def allowance_s(state: State, watch: Watch) -> int:
    return watch.limits.longest_silence_s(period_s(state, watch))


def after(start: float, seconds: float, outages: Outages) -> float:
    """The instant at which the product has listened for so long since `start`."""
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


def next_due(state: State, watch: Watch, outages: Outages = ()) -> float | None:
    """When `expire` next has something to do."""
    silence, no_fix = silence_due(state, watch, outages), _no_fix_due(state, watch, outages)
    return min(silence, no_fix) if silence and no_fix else silence or no_fix


def expire(state: State, watch: Watch, now: float, outages: Outages, changes: list[Change]) -> None:
    if (due := silence_due(state, watch, outages)) and due <= now:
        state.radio = "lost" if expects_reports(state, watch) else "unknown"
        _note(state, "radio_lost", state.radio == "lost", due, False, changes)
    if (due := _no_fix_due(state, watch, outages)) and due <= now:
        _note(state, "no_fix", True, due, False, changes)
