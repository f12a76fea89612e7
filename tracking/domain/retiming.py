"""What a move of the site's time means for a radio's state, and for the records that came before it."""

from typing import NamedTuple

from tracking.domain.clocks import RIGHT_WITHIN_S, Era
from tracking.domain.device_kinds import BY_SOURCE
from tracking.domain.reckoning import Move, Reckoning
from tracking.domain.report import BASIC, MISDATED, RETIMED, RSS, Report
from tracking.domain.state import Stamp, State
from tracking.domain.timing import CLOCK_AHEAD_S, SECOND_AHEAD_S, date_report

_SLACK_S = 65  # a report with only the second of the minute is dated up to so long before it arrived
_AGREES_WITHIN_S = 2 * RIGHT_WITHIN_S


class Shift(NamedTuple):
    """A move. Its times are from before it."""

    now: float
    by_s: float
    waits_since: float
    suspect_since: float  # devices may have been blamed for the site's error since then
    # Dates from then on were wrong. None if that is not known, or if they cannot be told from the right ones.
    wrong_since: float | None
    is_unchecked: bool = False  # no device has agreed with the time in this run, so the error may be older than that

    @classmethod
    def of(cls, known: Reckoning, move: Move) -> "Shift":
        since = move.wrong_since
        is_apart = since is not None and abs(move.by_s) > known.at - since + 2 * _SLACK_S
        waits_since = min(known.running_since, known.at + move.by_s)
        suspect_since = min(known.running_since, known.at if since is None else since)
        wrong_since = since if is_apart else None
        return cls(known.at, move.by_s, waits_since, suspect_since, wrong_since, is_unchecked=not known.was_vouched)

    @property
    def wrong_until(self) -> float:
        return self.now + 2 * SECOND_AHEAD_S

    def wait(self, at: float) -> float:
        """For the start or the end of a wait."""
        return at + self.by_s if at >= self.waits_since else at

    def date(self, at: float) -> float:
        is_wrong = self.wrong_since is not None and self.wrong_since <= at <= self.wrong_until
        return at + self.by_s if is_wrong else at

    def stamp(self, at: int) -> int:
        """For the time of a radio's latest report, which must never outrank the next one."""
        is_wrong = self.wrong_since is not None and self.wrong_since - _SLACK_S <= at <= self.wrong_until
        after = self.now + self.by_s
        is_in_future = at > after + SECOND_AHEAD_S
        return int(min(after, at + self.by_s)) if is_wrong or is_in_future else at


def shift_state(state: State, shift: Shift) -> int | None:
    """If the radio's clock had been taken for wrong and is not, returns the error that it was given."""
    if state.heard_at is not None:
        state.heard_at = shift.wait(state.heard_at)
    state.gps_arrived = shift.wait(state.gps_arrived)
    state.other_arrived = int(shift.wait(state.other_arrived))
    if state.unplaced:
        state.unplaced = (shift.wait(state.unplaced[0]), shift.wait(state.unplaced[1]))
    if state.no_fix_since:
        state.no_fix_since = (shift.stamp(state.no_fix_since[0]), int(shift.wait(state.no_fix_since[1])))
    _shift_stamps(state, shift)
    return _shift_clock(state, shift)


def _shift_stamps(state: State, shift: Shift) -> None:
    for name in ("seen", "position", "motion", "heading", "inputs", "signal"):
        stamp: Stamp | None = getattr(state, name)
        if stamp:
            setattr(state, name, (shift.stamp(stamp[0]), stamp[1], stamp[2]))
    for timers in (state.speeding, state.lingering, state.dwelling):
        timers.update({key: shift.stamp(since) for key, since in timers.items()})
    state.peaks = {rule: (speed_kmh, shift.stamp(at)) for rule, (speed_kmh, at) in state.peaks.items()}
    state.track.at = shift.stamp(state.track.at)
    state.track.held = None
    if state.movement:
        state.movement.at = shift.stamp(state.movement.at)
        state.movement.still_since = shift.stamp(state.movement.still_since)
    if state.device:
        state.device.told_at = shift.stamp(state.device.told_at)


def _shift_clock(state: State, shift: Shift) -> int | None:
    """A recorder's error was measured against the site's time, so it changes as that does."""
    clock = state.clock
    given_s = None
    clock.run = clock.unsure = None
    for index, era in enumerate(clock.eras):
        is_suspect = era.witness.shown - era.error_s >= shift.suspect_since - _SLACK_S
        is_inherited = shift.is_unchecked and index == len(clock.eras) - 1
        if not (era.error_s and (is_suspect or is_inherited)):
            continue
        if abs(era.error_s - shift.by_s) < _AGREES_WITHIN_S:
            given_s = era.error_s
            clock.eras[index] = Era(era.recorder, era.first_no, 0, era.witness)
        elif shift.wrong_since is not None and is_suspect:
            clock.eras[index] = era._replace(error_s=round(era.error_s - shift.by_s))
    if state.device and state.clock_wrong and shift.by_s > CLOCK_AHEAD_S:
        given_s = 0  # its dates seemed to lie in the future. If they still do, its next report will show it
    if given_s is not None:
        state.clock_wrong = False
        state.clock_error_s = 0
        state.causes = [cause for cause in state.causes if cause != "clock_wrong"]
    return given_s


def redate(report: Report, shift: Shift, given_s: int | None, claimed_at: int | None) -> bool:
    """Gives a stored record its true times. True if they have changed. Doing it again changes nothing.

    `given_s` is the error that its radio's clock was wrongly given. `claimed_at` is the date that the record carried,
    if that seemed to lie in the future.
    """
    if not shift.suspect_since - 1 <= report.arrived <= shift.wrong_until:
        return False
    arrived = report.arrived + shift.by_s
    is_wrong = shift.wrong_since is not None and report.arrived >= shift.wrong_since - 1
    if report.flags & MISDATED and claimed_at is not None and claimed_at <= arrived + CLOCK_AHEAD_S:
        report.at = claimed_at
        report.flags &= ~(MISDATED | RETIMED)
    elif report.flags & RETIMED and given_s:
        report.at += given_s
        report.flags &= ~(MISDATED | RETIMED)
    elif not is_wrong:
        return False
    elif report.source in (BASIC, RSS):  # the second of the minute is its own
        as_received = Report(report.source, second=report.at % 60)
        date_report(as_received, arrived)
        report.at = as_received.at
    elif _is_timed_by_site(report, arrived):
        report.at += round(shift.by_s)
    report.arrived = arrived
    return True


def _is_timed_by_site(report: Report, truly_arrived: float) -> bool:
    """The first record of a queue is dated close to a wrong arrival too, but by its own clock."""
    kind = BY_SOURCE.get(report.source)
    if kind and kind.sends_dates and not report.flags & MISDATED:
        return kind.may_omit_time and report.at == int(report.arrived)
    return abs(report.at - report.arrived) < abs(report.at - truly_arrived)
