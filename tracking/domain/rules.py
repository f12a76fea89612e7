"""An admin's rules. Each step takes a state and a report, and says which causes begin or end."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from tracking.domain.kinds import Change
from tracking.domain.report import Report
from tracking.domain.state import State
from tracking.domain.zones import JUST_INSIDE, Sides, membership

# Two fast fixes further apart than this, or than two periods, do not prove speeding in between.
SPEED_GAP_S = 180


@dataclass(frozen=True, slots=True)
class Rule:
    cause: str
    id: int
    kind: str
    input: int = 0
    level: int = 1
    speed_kmh: int = 0
    for_s: int = 0
    zone: int | None = None


class RuleSet:
    """The rules that apply to one vehicle, sorted so that a quiet report costs next to nothing."""

    def __init__(self, rules: Iterable[Rule] = (), inverted: int = 0) -> None:
        self.all = list(rules)
        self.causes = {rule.cause for rule in self.all}
        self.inverted = inverted
        self.inputs = [rule for rule in self.all if rule.kind == "input"]
        self.speeds = [rule for rule in self.all if rule.kind == "overspeed"]
        self.crossings = [rule for rule in self.all if rule.kind in ("zone_enter", "zone_exit")]
        self.lowest_limit = min((rule.speed_kmh for rule in self.speeds if rule.zone is None), default=10_000)
        self._active: dict[int, list[str]] = {}

    def active(self, lines: int) -> list[str]:
        """The causes of the input rules that these input lines meet."""
        if (causes := self._active.get(lines)) is None:
            on = lines ^ self.inverted
            causes = self._active[lines] = [rule.cause for rule in self.inputs if on >> rule.input & 1 == rule.level]
        return causes


def _change(state: State, report: Report, cause: str, begins: bool) -> Change:
    lat, lon = (state.lat, state.lon) if report.lat is None else (report.lat, report.lon)
    return Change(cause, begins, report.at, report.delayed, lat, lon, report.speed_kmh)


def hold(state: State, cause: str, holds: bool) -> bool:
    """Notes whether a cause holds; true if that is news."""
    if holds == (cause in state.causes):
        return False
    if holds:
        state.causes.append(cause)
    else:
        state.causes.remove(cause)
    return True


def check_inputs(rules: RuleSet, state: State, report: Report, changes: list[Change]) -> None:
    active = rules.active(report.lines or 0)
    for rule in rules.inputs:
        if hold(state, rule.cause, rule.cause in active):
            changes.append(_change(state, report, rule.cause, rule.cause in active))


def check_held_inputs(rules: RuleSet, state: State, now: float, changes: list[Change]) -> None:
    """With no new report: a modem that has lost its GPS sends no more inputs, though the button is still down."""
    if state.lines is not None:
        active = rules.active(state.lines)
        for rule in rules.inputs:
            if hold(state, rule.cause, rule.cause in active):
                changes.append(Change(rule.cause, rule.cause in active, now, False, state.lat, state.lon))


def check_speed(
    rules: RuleSet, state: State, report: Report, sides: Sides, broken: bool, changes: list[Change]
) -> None:
    """`broken` says that the last speed is too old to count towards a duration."""
    speed = report.speed_kmh or 0
    for rule in rules.speeds:
        if speed > rule.speed_kmh and (rule.zone is None or sides.get(rule.zone, 0) >= JUST_INSIDE):
            if broken or rule.id not in state.speeding:
                state.speeding[rule.id] = report.at
            if report.at - state.speeding[rule.id] >= rule.for_s and hold(state, rule.cause, True):
                changes.append(_change(state, report, rule.cause, True))
        elif state.speeding.pop(rule.id, None) is not None and hold(state, rule.cause, False):
            changes.append(_change(state, report, rule.cause, False))


def check_zones(rules: RuleSet, state: State, report: Report, sides: Sides, first: bool, changes: list[Change]) -> None:
    """A crossing one way begins a rule's cause and the way back ends it; a first position crosses nothing."""
    before, state.zones = state.zones, membership(None if first else state.zones, sides)
    if first or before == state.zones:
        return
    for rule in rules.crossings:
        inside = rule.zone in state.zones
        if inside != (rule.zone in before):
            changes.append(_change(state, report, rule.cause, inside == (rule.kind == "zone_enter")))


@dataclass(slots=True)
class Episode:
    """One stretch for which a rule held."""

    start: Change
    until: float
    from_the_first: bool  # it held from the first record on, so it may have begun earlier
    ended: bool = False


def replay(rules: RuleSet, reports: Sequence[Report], sides: Sequence[Sides], period_s: int) -> list[Episode]:
    """Runs the rules over stored records, oldest first, as if they had come live."""
    state, last_speed_at, episodes = State(), 0, []
    running: dict[str, Episode] = {}
    undecided = {rule.cause for rule in rules.inputs + rules.speeds}  # not yet seen not to hold
    for report, near in zip(reports, sides, strict=True):
        changes: list[Change] = []
        if report.lat is not None:
            check_zones(rules, state, report, near, state.lat is None, changes)
            state.lat, state.lon = report.lat, report.lon
            if report.speed_kmh is not None:
                check_speed(rules, state, report, near, speed_gap(report.at - last_speed_at, period_s), changes)
                last_speed_at = report.at
                if undecided:
                    undecided -= {rule.cause for rule in rules.speeds if rule.id not in state.speeding}
        if report.inputs is not None:
            check_inputs(rules, state, report, changes)
            if undecided:
                undecided -= {rule.cause for rule in rules.inputs if rule.cause not in state.causes}
        for change in changes:
            if change.begins:
                running[change.cause] = Episode(change, reports[-1].at, change.cause in undecided)
                episodes.append(running[change.cause])
            elif episode := running.pop(change.cause, None):
                episode.until, episode.ended = change.at, True
    return episodes


def speed_gap(gap_s: int, period_s: int) -> bool:
    return gap_s > SPEED_GAP_S and gap_s > 2 * period_s
