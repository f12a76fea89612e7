"""Reads history with the verdicts of `domain.belief`. Verdicts are not stored, so a later backlog corrects them."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

from tracking.domain import belief
from tracking.domain.instants import END
from tracking.domain.motion import STOP_S
from tracking.domain.report import Report
from tracking.domain.story import mark, sighting
from tracking.history import records
from tracking.models import Vehicle

# This many fixes before a period are read too, so that a fix gets the same verdict whatever period is asked for.
CONTEXT_FIXES = 8
_CONTEXT_S = STOP_S + 60  # Those fixes also cover this long, which shows whether the vehicle was moving.
_MOST_SEARCHED = 20_000  # A phone can be indoors for days, with nothing but coarse fixes.


def marked(reports: Iterable[Report]) -> Iterator[Report]:
    """Yields all the reports, with `doubtful` and `speed_doubtful` set."""
    return (mark(report, verdict) for report, verdict in belief.judged(reports, sighting))


def context(earlier: Iterable[Report]) -> list[Report]:
    """Returns the fixes that later ones are judged against, the oldest first. `earlier` has the latest fix first."""
    found: list[Report] = []
    good = 0
    for fix in islice(earlier, _MOST_SEARCHED):
        is_good = not (fix.extras and belief.is_poor(fix.extras.accuracy_m))
        good += is_good
        if is_good or len(found) < CONTEXT_FIXES:
            found.append(fix)
        if good >= CONTEXT_FIXES and found[0].at - fix.at >= _CONTEXT_S:
            break
    return found[::-1]


def of_vehicle(vehicle: Vehicle, start: int, end: int) -> Iterator[Report]:
    """Yields every record of a period, marked. Later fixes are read only while a held fix awaits its verdict."""
    before = context(records.fixes_before(vehicle, start))
    undecided = 0

    def with_context() -> Iterator[Report]:
        nonlocal undecided
        for report in chain(before, records.of_vehicle(vehicle, start, end)):
            undecided += report.at >= start
            yield report
        for report in records.of_vehicle(vehicle, end, END, fixes_only=True) if undecided else ():
            yield report
            if not undecided:
                return

    for report in marked(with_context()):
        if start <= report.at < end:
            undecided -= 1
            yield report


def fixes(reports: Iterable[Report]) -> Iterator[Report]:
    """Returns those of the marked reports that have a believed position."""
    return (report for report in reports if report.lat is not None and not report.doubtful)


def last_fix(vehicle: Vehicle, start: int, end: int) -> Report | None:
    """Returns the vehicle's latest believed position within a period."""
    latest = context(records.fixes_before(vehicle, end, start))
    found = list(fixes(marked(latest)))
    if found and found[-1] is not latest[-1]:  # Fixes after the period may bear out the held fixes at its end.
        found += fixes(of_vehicle(vehicle, found[-1].at, end))
    return found[-1] if found else None
