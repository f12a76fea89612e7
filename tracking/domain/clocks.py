"""Detects that a modem's recorder has a wrong clock, and gives its reports their true times.

A REC report carries a record number and a date from the recorder's clock. Its *lag* is its arrival minus that date. A
large lag means either a wrong clock or a backlog, and the two must be told apart:

- A wrong clock gives live reports a steady lag. Three in a row, over at least 6 s, establish the error. A single report
  is enough if it is over two minutes ahead, since no backlog comes from the future.
- A backlog's lag only shrinks or only grows, or its reports say that they were made without radio, or a higher record
  number has arrived before them.

Each error that is established begins an `Era`, which is a range of record numbers. A report's era is looked up by its
number, so a backlog or a repeat gets the error that the clock had when the record was made.

Nothing is held back while the evidence gathers. Reports are stored under the best time known, and `Unsure` remembers
which of them may be wrong. When an era begins, a `Correction` tells the caller how to move those records.

This module trusts the site time. `reckoning` deals with a server whose own clock is wrong.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from msgspec import Struct

from tracking.domain.report import MISDATED, RADIO_DOWN, REC, RETIMED, Report
from tracking.domain.timing import CLOCK_AHEAD_S

RIGHT_WITHIN_S = 6  # A smaller lag is put down to the radio network.
ALERT_FROM_S = 15  # A clock that is off by this much raises an alert.
# A lag is steady once it has held for this many reports and this many seconds.
_STEADY_RECORDS = 3
_STEADY_FOR_S = 6
_WHOLE_SECOND_S = 1.05  # Steady lags differ by this much, because a record's time has no fraction.
_FASTEST_DRIFT = 0.001  # A clock gains or loses at most this many seconds a second.
_MOST_ERAS = 32
_UNUSUAL_FLAGS = RADIO_DOWN | MISDATED


class Sample(NamedTuple):
    """One reading of a recorder's clock."""

    no: int
    shown: int  # The date that the report carried, in Unix seconds.


class Era(NamedTuple):
    """A range of record numbers, from `first_no` on, in which a recorder's clock was `error_s` ahead.

    Because eras go by number, a repeat of a report gets the same time as the original.
    """

    recorder: int | None
    first_no: int
    error_s: int
    witness: Sample  # The first live report that showed this error.

    def includes(self, no: int | None, shown: int) -> bool:
        """Returns whether the record with this number and date belongs to the era.

        A record with a lower number than the witness but a later date was made before the clock went back, so it does
        not.
        """
        if no is None:
            return True
        return no >= self.first_no and (no >= self.witness.no or shown <= self.witness.shown)


class Run(Struct, array_like=True, gc=False):
    """Consecutive reports that may be live, and whose lag the clock's known error does not explain."""

    first: Sample
    first_arrived: float
    least_lag_s: float
    most_lag_s: float
    last_lag_s: float
    count: int = 1
    rose: bool = False  # The lag has risen at least once.
    fell: bool = False  # The lag has fallen at least once.


class Unsure(NamedTuple):
    """The reports that have arrived since the last timely report, and whose times may need correcting."""

    arrived_from: int
    earliest: int  # `earliest` and `latest` bound the times that these reports were given.
    latest: int


class Clock(Struct, array_like=True, gc=False):
    """What is known of one radio's recorder clock. It is stored within `State`, so a new field goes last."""

    recorder: int | None = None  # The recorder that is in use.
    top_no: int = -1  # The highest record number received from that recorder.
    timely_no: int = -1  # The number of the last report whose lag was explained.
    eras: list[Era] = []
    run: Run | None = None
    unsure: Unsure | None = None
    # True if the server has restarted since the error was last measured, and no device had confirmed the site time
    # before that restart.
    may_be_servers_error: bool = False


class HasClock(Protocol):
    clock: Clock


class Correction(NamedTuple):
    """An instruction to move by `shift_s` those unsure records that belong to a new era."""

    unsure: Unsure
    era: Era
    shift_s: int

    def covers(self, report: Report) -> bool:
        """Returns whether the correction applies to the report."""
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
    """Yields the index of each REC report that needs `time_truly`.

    This is the fast path: for a timely report from a clock with no known error, it updates the `Clock` itself.
    """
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
    """Updates the clock from a REC report, and takes the clock's error out of the report's time.

    Call it for each report in order of arrival, after `timing.date_report`. Returns a correction if the report shows
    that earlier reports were given wrong times.
    """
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
    """Returns whether the report may be live, and notes the current recorder and its highest number.

    A backlog from a previous recorder, made without radio, does not make that recorder the current one.
    """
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
    """Returns the error of the latest era that includes the report, or 0."""
    for era in reversed(clock.eras):
        if era.recorder == report.recorder and era.includes(report.no, shown):
            # A higher number with an earlier date means that the clock was set back, so a fast clock's error has ended.
            has_gone_back = (report.no or 0) > era.witness.no and shown < era.witness.shown
            return 0 if has_gone_back and era.error_s > 0 else era.error_s
    return 0


def _begin_era(clock: Clock, first_no: int, error_s: int, witness: Sample) -> Era:
    era = Era(clock.recorder, first_no, error_s, witness)
    clock.eras = [*clock.eras[1 - _MOST_ERAS :], era]
    return era


def _steady_run(clock: Clock, report: Report, shown: int) -> Run | None:
    """Adds the report to the clock's run, and returns the run if it proves a steady lag.

    A lag that only grows or only shrinks is not steady. A lag that is too far from the others begins a new run.
    """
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
        if spread_s <= min(5, 1.2 + lasted_s / 10):  # The radio network adds a few seconds now and then.
            steady = (run.rose and run.fell) or spread_s <= _WHOLE_SECOND_S + _FASTEST_DRIFT * lasted_s
            is_long_enough = run.count >= _STEADY_RECORDS and lasted_s >= _STEADY_FOR_S
            return run if steady and is_long_enough else None
    clock.run = Run(Sample(report.no or 0, shown), report.arrived, lag_s, lag_s, lag_s)
    return None
