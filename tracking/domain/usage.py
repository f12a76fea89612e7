"""Sums up a vehicle's use by the quarter of an hour. Kept because a release offered it: history uses `story`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracking.domain.periods import Periods
from tracking.domain.report import RADIO_DOWN, RTS_INPUT, Report
from tracking.domain.trips import QUARTER_S, Trip

LINES = RTS_INPUT + 1
# These are the columns of a table of sums, which has a row for each quarter of an hour.
AT = 0  # The quarter's start.
MILLIMETRES = 1
DRIVING_S = 2
TRIPS = 3  # How many trips began.
OBSERVED_S = 4  # The time for which the inputs are known.
IDLE_S = 5
CONTACT_S = 6  # The driving time that was covered by live reports.
ON_S = 7  # The first of a column for each input: the time with that input on.
ON_MILLIMETRES = ON_S + LINES  # The first of a column for each input: the distance with that input on.
WIDTH = ON_MILLIMETRES + LINES
Sums = NDArray[np.int64]


class Setup(NamedTuple):
    """The wiring and the limits of one vehicle that its sums depend on."""

    inverted: int  # A bit is set for each active-low input.
    ignition: int | None
    holds_s: int  # An input holds until the next report, but not across a gap longer than this.
    silence_s: int  # A longer gap means Radio lost.
    is_wired: bool = True  # If False, the only ignition is the input that trackers report by themselves.


class Usage(NamedTuple):
    sums: Sums
    idle: Periods  # The periods of standing with the ignition on.


def _held_periods(reports: Sequence[Report], longest_s: int) -> tuple[Sums, Sums]:
    """Returns the starts and ends of the periods from each report to the next. A period is empty if it is a gap."""
    starts = np.array([report.at for report in reports], dtype=np.int64)
    ends = np.concatenate([starts[1:], starts[-1:]])
    return starts, np.where(ends - starts <= longest_s, ends, starts)


def _in_contact(reports: Sequence[Report], silence_s: int) -> Periods:
    """Returns the periods with radio contact. A late record is ignored, unless it says that there was no radio."""
    telling = [report for report in reports if report.flags & RADIO_DOWN or not report.delayed]
    starts, ends = _held_periods(telling, silence_s)
    came_live = np.array([not (report.flags & RADIO_DOWN or report.base == 0) for report in telling], dtype=bool)
    return Periods(starts[came_live], ends[came_live])


def usage(reports: Sequence[Report], trips: Sequence[Trip], setup: Setup, start: int, end: int) -> Usage:
    """Sums up the time from `start` to `end`, which must be whole quarters of an hour.

    The reports must reach `setup.holds_s` beyond both ends, and the trips must be whole.
    """
    wired = [report for report in reports if report.inputs is not None]
    starts, ends = _held_periods(wired, setup.holds_s)
    lines = np.array([report.lines for report in wired], dtype=np.int64) ^ setup.inverted
    lines &= np.array([report.known_lines for report in wired], dtype=np.int64)
    is_on = [(lines >> line & 1).astype(bool) for line in range(LINES)]
    on = [Periods(starts[each], ends[each]) for each in is_on]
    observed = Periods(starts, ends)
    driving = Periods([trip.start.at for trip in trips], [trip.end.at for trip in trips])
    within = Periods([start], [end])
    idle = Periods([], [])
    if setup.ignition is not None:
        running = is_on[setup.ignition] & np.array([report.lat is not None for report in wired], dtype=bool)
        idle = Periods(starts[running], ends[running]) & ~driving & within

    # A quarter gets a row only if something is known of it.
    steps = [step for trip in trips for step in trip.steps if start <= step.quarter < end]
    begun = [trip.start.at // QUARTER_S * QUARTER_S for trip in trips if start <= trip.start.at < end]
    step_quarters = [step.quarter for step in steps]
    covered = (range(a // QUARTER_S * QUARTER_S, b, QUARTER_S) for a, b in (observed | driving) & within)
    quarters = np.array(sorted(set(begun).union(step_quarters, *covered)), dtype=np.int64)

    sums = np.zeros((len(quarters), WIDTH), dtype=np.int64)
    sums[:, AT] = quarters
    sums[:, TRIPS] = np.bincount(quarters.searchsorted(begun), minlength=len(quarters))
    timed = {DRIVING_S: driving, OBSERVED_S: observed, IDLE_S: idle} | dict(enumerate(on, ON_S))
    timed[CONTACT_S] = _in_contact(reports, setup.silence_s) & driving
    for column, periods in timed.items():
        sums[:, column] = periods.seconds_between(quarters, quarters + QUARTER_S)

    # A step counts towards an input's distance by the share of its time in which that input was on.
    since, until, metres = np.array(steps, dtype=float).reshape(-1, 3).T
    until = np.maximum(until, since + 1)
    rows = quarters.searchsorted(step_quarters)
    shares = [periods.seconds_between(since, until) / (until - since) for periods in on]
    for column, share in [(MILLIMETRES, np.ones(len(steps))), *enumerate(shares, ON_MILLIMETRES)]:
        sums[:, column] = np.rint(np.bincount(rows, 1000 * metres * share, len(quarters)))
    return Usage(sums, idle)
