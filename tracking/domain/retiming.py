"""Applies a move of the site time to a radio's state, and to the records that arrived before the move.

When `reckoning` moves the site time, stored times are on the old scale. A `Shift` converts them, by their kind:

- The start or end of a *wait* moves with the site time, so that the wait keeps its length.
- A *date* says when something happened. It moves only if it lies in the period in which the site time is known to have
  been wrong. If the error lasted longer than it is large, wrong dates overlap true ones, and none move.
- A *stamp* is the time of a radio's latest report. It moves like a date, and is never left in the future, where it
  would outrank every new report and freeze the marker.

A recorder's clock error (see `clocks`) was measured against the site time. If the move explains that error, the
recorder was right all along: its error is dropped, and `redate` gives its records back the dates that they carried.
"""

from typing import NamedTuple

from tracking.domain.clocks import RIGHT_WITHIN_S, Era
from tracking.domain.device_kinds import BY_SOURCE
from tracking.domain.reckoning import Move, Reckoning
from tracking.domain.report import BASIC, MISDATED, RETIMED, RSS, Report
from tracking.domain.state import Stamp, State
from tracking.domain.timing import CLOCK_AHEAD_S, SECOND_AHEAD_S, date_report

_SLACK_S = 65  # A report with only the second of the minute is dated up to this long before its arrival.
_AGREES_WITHIN_S = 2 * RIGHT_WITHIN_S


class Shift(NamedTuple):
    """A move of the site time, with the periods that it affects. All its times are from before the move."""

    now: float
    by_s: float
    waits_since: float  # Waits that were timed from this moment on are moved.
    suspect_since: float  # Since this moment, devices may have been blamed for the site's error.
    # Dates from this moment on were wrong. None if that is not known, or if wrong dates overlap true ones.
    wrong_since: float | None
    # No device has agreed with the site time in this run, so the error may be older than the run.
    is_unchecked: bool = False

    @classmethod
    def of(cls, known: Reckoning, move: Move) -> "Shift":
        since = move.wrong_since
        # Wrong dates can be told from true ones only if the error is larger than the time for which it lasted.
        is_apart = since is not None and abs(move.by_s) > known.at - since + 2 * _SLACK_S
        waits_since = min(known.running_since, known.at + move.by_s)
        suspect_since = min(known.running_since, known.at if since is None else since)
        wrong_since = since if is_apart else None
        return cls(known.at, move.by_s, waits_since, suspect_since, wrong_since, is_unchecked=not known.was_vouched)

    @property
    def wrong_until(self) -> float:
        return self.now + 2 * SECOND_AHEAD_S

    def wait(self, at: float) -> float:
        """Converts the start or the end of a wait."""
        return at + self.by_s if at >= self.waits_since else at

    def date(self, at: float) -> float:
        """Converts the time of an event, which changes only if the site time was wrong then."""
        is_wrong = self.wrong_since is not None and self.wrong_since <= at <= self.wrong_until
        return at + self.by_s if is_wrong else at

    def stamp(self, at: int) -> int:
        """Converts the time of a radio's latest report, which must never outrank the next report."""
        is_wrong = self.wrong_since is not None and self.wrong_since - _SLACK_S <= at <= self.wrong_until
        after = self.now + self.by_s
        is_in_future = at > after + SECOND_AHEAD_S
        return int(min(after, at + self.by_s)) if is_wrong or is_in_future else at


def shift_state(state: State, shift: Shift) -> int | None:
    """Converts every time in a radio's state.

    If the radio's clock was blamed for the site's error, returns the error that it was wrongly given, and otherwise
    None.
    """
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
    """Adjusts the recorder's errors, which were measured against the site time. Returns as `shift_state` does."""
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
        # The tracker's dates seemed to lie in the future. If they still do, its next report will show that.
        given_s = 0
    if given_s is not None:
        state.clock_wrong = False
        state.clock_error_s = 0
        state.causes = [cause for cause in state.causes if cause != "clock_wrong"]
    return given_s


def redate(report: Report, shift: Shift, given_s: int | None, claimed_at: int | None) -> bool:
    """Gives a stored record its true times, and returns whether they changed. It is idempotent.

    `given_s` is the error that the radio's clock was wrongly given. `claimed_at` is the date that the record carried,
    if that date seemed to lie in the future.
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
    elif report.source in (BASIC, RSS):  # These formats carry only the second of the minute, which stays.
        as_received = Report(report.source, second=report.at % 60)
        date_report(as_received, arrived)
        report.at = as_received.at
    elif _is_timed_by_site(report, arrived):
        report.at += round(shift.by_s)
    report.arrived = arrived
    return True


def _is_timed_by_site(report: Report, truly_arrived: float) -> bool:
    """Returns whether the record's time came from the site time, and not from the device's clock.

    Being dated close to the wrong arrival is no proof for a tracker: the first record of its backlog can be too.
    """
    kind = BY_SOURCE.get(report.source)
    if kind and kind.sends_dates and not report.flags & MISDATED:
        return kind.may_omit_time and report.at == int(report.arrived)
    return abs(report.at - report.arrived) < abs(report.at - truly_arrived)
