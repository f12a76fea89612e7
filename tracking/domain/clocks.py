"""A recorder's clock: recognising that it is wrong, and timing its records truly.

A wrong clock shows as a steady lag between the times that live records carry and their arrival. A backlog's lag
shrinks or grows, or its records say that they were made without radio, or a higher number has come before them.
"""

from typing import NamedTuple

from msgspec import Struct

from tracking.domain.report import MISDATED, RADIO_DOWN, RETIMED, Report
from tracking.domain.timing import CLOCK_AHEAD_S

RIGHT_WITHIN_S = 6  # a lag below this is the radio network's
ALERT_FROM_S = 15
_STEADY_RECORDS, _STEADY_FOR_S = 3, 6
_BACKLOG_BEFORE_S = 600  # a backlog that arrived so long before a steady run is of the same clock
_MOST_ERAS = 8


class Era(NamedTuple):
    """From this record number on, the recorder's clock is so far ahead. Going by number times a repeat as before."""

    recorder: int | None
    first_no: int
    error_s: int


class Run(Struct, array_like=True, gc=False):
    """Records in a row that may be live, and whose clock disagrees with what is known of it."""

    first_arrived: float
    least_lag_s: float
    most_lag_s: float
    count: int = 1


class Clock(Struct, array_like=True, gc=False):
    """Stored within `State`, so a new field goes last."""

    top: tuple[int | None, int] = (None, -1)  # the recorder in use, and its highest number
    timely_no: int = -1  # of its last record that arrived when it should
    eras: list[Era] = []
    run: Run | None = None
    unsure: tuple[int, int] | None = None  # the earliest and latest time given to a record since the timely one


class Correction(NamedTuple):
    """The records timed within `span`, numbered from `first_no` and received from `arrived_from`, move by `shift_s`."""

    span: tuple[int, int]
    first_no: int
    arrived_from: float
    shift_s: int

    def covers(self, report: Report) -> bool:
        numbered = report.no is None or report.no >= self.first_no
        timed = self.span[0] <= report.at <= self.span[1] and not report.flags & MISDATED
        return numbered and timed and report.arrived >= self.arrived_from

    def apply(self, report: Report) -> None:
        report.at += self.shift_s
        report.clock_error_s -= self.shift_s
        report.flags |= RETIMED
        report.maybe_live = False


def time_truly(clock: Clock, report: Report) -> Correction | None:
    """Takes each dated REC in order of arrival. A correction is for this record and those that came before it."""
    recorder, no = report.recorder, report.no or 0
    if recorder == clock.top[0]:
        highest = no > clock.top[1] or report.no is None
    else:  # a backlog of the recorder that was there before does not take the new one's place
        highest = not report.flags & RADIO_DOWN or clock.top[1] < 0
        if highest:
            clock.timely_no, clock.run, clock.unsure = -1, None, None
    if highest:
        clock.top = (recorder, no)
    may_be_live = highest and not report.flags & RADIO_DOWN
    shown = (report.gmt or 0) if report.flags & MISDATED else report.at
    lag_s = report.arrived - shown
    if not clock.eras and may_be_live and -RIGHT_WITHIN_S < lag_s < RIGHT_WITHIN_S:  # the usual case
        clock.timely_no, clock.run, clock.unsure = no, None, None
        return None

    error_s = _known_error_s(clock, report)
    if may_be_live and error_s and abs(lag_s) < RIGHT_WITHIN_S:  # it has been set
        error_s = _begin_era(clock, no, 0)
    elif may_be_live and lag_s + error_s < -CLOCK_AHEAD_S:  # nothing live comes from the future, so one is enough
        error_s = _begin_era(clock, no if clock.timely_no >= 0 else 0, -int(lag_s // 1))
    if error_s and shown - error_s <= report.arrived + CLOCK_AHEAD_S:
        report.at, report.clock_error_s, report.flags = shown - error_s, error_s, report.flags | RETIMED
    if may_be_live and abs(lag_s + error_s) < RIGHT_WITHIN_S:
        clock.timely_no, clock.run, clock.unsure = no, None, None
        return None
    if recorder == clock.top[0] and (report.no is None or no > clock.timely_no):
        first, last = clock.unsure or (report.at, report.at)
        clock.unsure = (min(first, report.at), max(last, report.at))
    if may_be_live:
        report.maybe_live = True
        return _watch_lag(clock, report.arrived, lag_s, error_s)
    return None


def _known_error_s(clock: Clock, report: Report) -> int:
    for era in reversed(clock.eras):
        if era.recorder == report.recorder and (report.no is None or report.no >= era.first_no):
            return era.error_s
    return 0


def _begin_era(clock: Clock, first_no: int, error_s: int) -> int:
    clock.eras = [*clock.eras[1 - _MOST_ERAS :], Era(clock.top[0], first_no, error_s)]
    return error_s


def _watch_lag(clock: Clock, arrived: float, lag_s: float, known_error_s: int) -> Correction | None:
    if run := clock.run:
        run.least_lag_s, run.most_lag_s = min(run.least_lag_s, lag_s), max(run.most_lag_s, lag_s)
        run.count += 1
    # A record's time has whole seconds, and the air adds a few more now and then.
    if not run or run.most_lag_s - run.least_lag_s > min(5, 1.2 + (arrived - run.first_arrived) / 10):
        clock.run = Run(arrived, lag_s, lag_s)
        return None
    if run.count < _STEADY_RECORDS or arrived - run.first_arrived < _STEADY_FOR_S or not clock.unsure:
        return None
    first_no = clock.timely_no + 1
    error_s = _begin_era(clock, first_no, -int(run.least_lag_s // 1))
    correction = Correction(clock.unsure, first_no, run.first_arrived - _BACKLOG_BEFORE_S, known_error_s - error_s)
    clock.timely_no, clock.run, clock.unsure = clock.top[1], None, None
    return correction
