"""Corrects the times of a batch's reports from recorders whose clocks are wrong.

`domain.clocks` measures a clock's error, which can take several reports. Once the error is known, this module also
corrects the records that were stored in the meantime.
"""

from collections.abc import Sequence

from tracking.alerts import misdated
from tracking.domain import clocks
from tracking.domain.report import REC, Report
from tracking.domain.state import State, shift_timers
from tracking.fleet.roster import Roster
from tracking.history import records, storing


def time_truly(reports: Sequence[Report], states: dict[int, State], roster: Roster) -> list[Report]:
    """Corrects the times of the reports, which must not have been stored yet.

    Returns the stored records whose times have changed, for which the rules must be run again.
    """
    moved: list[Report] = []
    for index in clocks.untimely(reports, states):
        report = reports[index]
        if correction := clocks.time_truly(states[report.address].clock, report):
            for earlier in reports[:index]:
                same_recorder = earlier.address == report.address and earlier.recorder == report.recorder
                if same_recorder and earlier.source == REC and correction.covers(earlier):
                    correction.apply(earlier)
            moved += _correct_stored(report.address, states[report.address], correction, roster)
    return moved


def _correct_stored(address: int, state: State, correction: clocks.Correction, roster: Roster) -> list[Report]:
    """Shifts the times of the stored records that the correction covers, and of their alerts. Returns the records."""
    _since, first, last = correction.unsure
    stored = [each for each in records.read(address, first, last + 1) if each.source == REC and correction.covers(each)]
    if stored:
        storing.remove(stored, {address: state})
        misdated.correct(address, state, stored[-1], correction, roster)
        for report in stored:
            correction.apply(report)
        storing.store(stored, {address: state})
        shift_timers(state, correction.shift_s)
    return stored
