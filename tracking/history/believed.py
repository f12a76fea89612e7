"""Reads history with the verdicts of `domain.belief`. Verdicts are not stored, so a later backlog corrects them."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

from tracking.domain import belief
from tracking.domain.instants import END
from tracking.domain.report import Report
from tracking.history import records
from tracking.models import Vehicle

# This many fixes before a period are read too, so that a fix gets the same verdict whatever period is asked for.
CONTEXT_FIXES = 8


def sighting(report: Report) -> belief.Sighting | None:
    if report.lat is None or report.lon is None:
        return None
    return report.at, report.lat, report.lon, report.speed_kmh, report.extras.accuracy_m if report.extras else None


def marked(reports: Iterable[Report]) -> Iterator[Report]:
    """Yields all the reports, with `doubtful` and `speed_doubtful` set."""
    for report, verdict in belief.judged(reports, sighting):
        report.doubtful = verdict in belief.HOLDS
        report.speed_doubtful = verdict == belief.SPEED_DOUBTED
        yield report


def of_vehicle(vehicle: Vehicle, start: int, end: int) -> Iterator[Report]:
    """Yields every record of a period, marked. Later fixes are read only while a held fix awaits its verdict."""
    before = list(islice(records.fixes_before(vehicle, start), CONTEXT_FIXES))[::-1]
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
    latest = list(islice(records.fixes_before(vehicle, end, start), 2 * CONTEXT_FIXES))[::-1]
    found = list(fixes(marked(latest)))
    if found and found[-1] is not latest[-1]:  # Fixes after the period may bear out the held fixes at its end.
        found += fixes(of_vehicle(vehicle, found[-1].at, end))
    return found[-1] if found else None
