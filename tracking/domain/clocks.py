"""A recorder's clock: recognising that it is wrong, and timing its records truly.

A wrong clock shows as a steady lag between the times that live records carry and their arrival. A backlog's lag
shrinks or grows, or its records say that they were made without radio, or a higher number has come before them.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from msgspec import Struct

from tracking.domain.report import MISDATED, RADIO_DOWN, REC, RETIMED, Report
from tracking.domain.timing import CLOCK_AHEAD_S

RIGHT_WITHIN_S = 6  # a lag below this is the radio network's
ALERT_FROM_S = 15
_STEADY_RECORDS = 3
_STEADY_FOR_S = 6
_WHOLE_SECOND_S = 1.05  # by which lags differ, since a record's time has no fraction
_FASTEST_DRIFT = 0.001
_MOST_ERAS = 32
_UNUSUAL_FLAGS = RADIO_DOWN | MISDATED


class Sample(NamedTuple):
    no: int
    shown: int  # the time that it carries


class Era(NamedTuple):
    """From this record number on, the recorder's clock is so far ahead. Going by number times a repeat as before."""

    recorder: int | None
    first_no: int
    error_s: int
    witness: Sample  # the first live record with this error

    def includes(self, no: int | None, shown: int) -> bool:
        """An earlier number with a later time than the witness is from before the clock went back."""
        if no is None:
            return True
        return no >= self.first_no and (no >= self.witness.no or shown <= self.witness.shown)


class Run(Struct, array_like=True, gc=False):
    """Records in a row that may be live, and whose clock disagrees with what is known of it."""

    first: Sample
    first_arrived: float
    least_lag_s: float
    most_lag_s: float
    last_lag_s: float
    count: int = 1
    rose: bool = False
    fell: bool = False


class Unsure(NamedTuple):
    """The records that have come since the last one that arrived when it should."""

    arrived_from: int
    earliest: int  # of the times that they were given
    latest: int


class Clock(Struct, array_like=True, gc=False):
    """Stored within `State`, so a new field goes last."""

    recorder: int | None = None  # the one in use
    top_no: int = -1  # its highest number
    timely_no: int = -1  # of its last record that arrived when it should
    eras: list[Era] = []
    run: Run | None = None
    unsure: Unsure | None = None
    # The server has restarted since the error was last measured, and no device had agreed with its time before that.
    may_be_servers_error: bool = False


class HasClock(Protocol):
    clock: Clock


class Correction(NamedTuple):
    """Those of the unsure records that belong to the new era move by `shift_s`."""

    unsure: Unsure
    era: Era
    shift_s: int

    def covers(self, report: Report) -> bool:
        in_period = self.unsure.earliest <= report.at <= self.unsure.latest
        if not in_period or report.flags & MISDATED or report.arrived < self.unsure.arrived_from:
            return False
        shown = report.at + self.shift_s + self.era.error_s
        return self.era.includes(report.no, shown)

    def apply(self, report: Report) -> None:
        report.at += self.shift_s
        report.clock_error_s -= self.shift_s
        report.flags = report.flags | RETIMED if self.era.error_s else report.flags & ~RETIMED
        report.maybe_live = False


def untimely(reports: Sequence[Report], states: Mapping[int, HasClock]) -> Iterator[int]:
    """A shortcut: takes the usual records itself, and gives the place of each that needs `time_truly`."""
    last_address = None
    for index, report in enumerate(reports):
        if report.source == REC:
            if report.address != last_address:
                last_address = report.address
                clock = states[last_address].clock
            no = report.no or 0
            is_next = report.recorder == clock.recorder and no > clock.top_no and not report.flags & _UNUSUAL_FLAGS
            in_time = -RIGHT_WITHIN_S < report.arrived - report.at < RIGHT_WITHIN_S
            if is_next and in_time and not (clock.eras or clock.unsure):
                clock.top_no = clock.timely_no = no
            else:
                yield index


def time_truly(clock: Clock, report: Report) -> Correction | None:
    """Takes each dated REC in order of arrival, and times it. A correction is for those that came before it."""
    no = report.no or 0
    may_be_live = _may_be_live(clock, report)
    shown = (report.gmt or 0) if report.flags & MISDATED else report.at
    lag_s = report.arrived - shown
    error_s = known_error_s = _known_error_s(clock, report, shown)

    # Decide whether the clock's error has changed. `era` is set only if the change may affect earlier reports too.
    era = None
    if may_be_live:
        is_right_again = known_error_s and abs(lag_s) < RIGHT_WITHIN_S
        unexplained_lag_s = lag_s + known_error_s
        if is_right_again and clock.may_be_servers_error:
            # The server was wrong and not the recorder, so every report since the last timely one was right too.
            era = _begin_era(clock, clock.timely_no + 1, 0, Sample(no, shown))
        elif is_right_again:
            # The recorder's clock has been set, and earlier reports keep the error that they had.
            error_s = 0
            _begin_era(clock, no, error_s, Sample(no, shown))
        elif unexplained_lag_s < -CLOCK_AHEAD_S:
            # Nothing comes from the future, so a single report proves that the clock is fast.
            first_no = no if clock.timely_no >= 0 else 0
            era = _begin_era(clock, first_no, -int(lag_s // 1), Sample(no, shown))
        elif abs(unexplained_lag_s) >= RIGHT_WITHIN_S:
            run = _steady_run(clock, report, shown)
            if run:
                era = _begin_era(clock, clock.timely_no + 1, -int(run.least_lag_s // 1), run.first)

    correction = None
    if era:
        error_s = era.error_s
        if clock.unsure:
            correction = Correction(clock.unsure, era, known_error_s - error_s)

    # Take the error out of this report, unless that would date the report in the future.
    if error_s and shown - error_s <= report.arrived + CLOCK_AHEAD_S:
        report.at = shown - error_s
        report.clock_error_s = error_s
        report.flags |= RETIMED

    # A timely report ends all doubt. Any other new report of the current recorder may need correcting later.
    is_timely = may_be_live and abs(lag_s + error_s) < RIGHT_WITHIN_S
    if era or is_timely:
        clock.timely_no = no
        clock.run = None
        clock.unsure = None
        clock.may_be_servers_error = False
    elif report.recorder == clock.recorder and (report.no is None or no > clock.timely_no):
        since, earliest, latest = clock.unsure or (int(report.arrived), report.at, report.at)
        clock.unsure = Unsure(since, min(earliest, report.at), max(latest, report.at))
        report.maybe_live = may_be_live
    return correction


def _may_be_live(clock: Clock, report: Report) -> bool:
    """It also notes the recorder in use, whose place is not taken by a backlog of the one that was there before."""
    no = report.no or 0
    had_radio = not report.flags & RADIO_DOWN
    if report.recorder != clock.recorder:
        if not had_radio and clock.top_no >= 0:
            return False
        clock.recorder = report.recorder
        clock.timely_no = -1
        clock.run = None
        clock.unsure = None
    elif no <= clock.top_no and report.no is not None:
        return False
    clock.top_no = no
    return had_radio


def _known_error_s(clock: Clock, report: Report, shown: int) -> int:
    for era in reversed(clock.eras):
        if era.recorder == report.recorder and era.includes(report.no, shown):
            has_gone_back = (report.no or 0) > era.witness.no and shown < era.witness.shown
            return 0 if has_gone_back and era.error_s > 0 else era.error_s  # it is no longer so far ahead
    return 0


def _begin_era(clock: Clock, first_no: int, error_s: int, witness: Sample) -> Era:
    era = Era(clock.recorder, first_no, error_s, witness)
    clock.eras = [*clock.eras[1 - _MOST_ERAS :], era]
    return era


def _steady_run(clock: Clock, report: Report, shown: int) -> Run | None:
    """Adds the record to the run, and returns that once it is long enough. A lag that only grows or shrinks is none."""
    lag_s = report.arrived - shown
    if run := clock.run:
        run.least_lag_s = min(run.least_lag_s, lag_s)
        run.most_lag_s = max(run.most_lag_s, lag_s)
        run.rose = run.rose or lag_s > run.last_lag_s + 0.1
        run.fell = run.fell or lag_s < run.last_lag_s - 0.1
        run.last_lag_s = lag_s
        run.count = run.count + 1
        lasted_s = report.arrived - run.first_arrived
        spread_s = run.most_lag_s - run.least_lag_s
        if spread_s <= min(5, 1.2 + lasted_s / 10):  # the air adds a few seconds now and then
            steady = (run.rose and run.fell) or spread_s <= _WHOLE_SECOND_S + _FASTEST_DRIFT * lasted_s
            is_long_enough = run.count >= _STEADY_RECORDS and lasted_s >= _STEADY_FOR_S
            return run if steady and is_long_enough else None
    clock.run = Run(Sample(report.no or 0, shown), report.arrived, lag_s, lag_s, lag_s)
    return None
