"""Counts each vehicle's received and missing records.

A recorder's numbers belong to its modem, and a modem may move. Each number counts for the vehicle that carried the
modem when that record was due. This is worked out on each read, so it follows a mended assignment at once. A modem
that has always been in one vehicle needs no times at all.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from django.db.models import QuerySet

from tracking.coverage import marks
from tracking.coverage.numbering import Numbering
from tracking.domain import runs
from tracking.domain.address import FIRST_TRACKER
from tracking.domain.instants import BEGINNING, END, span
from tracking.domain.runs import Run
from tracking.models import Assignment, Vehicle


class Held(NamedTuple):
    vehicle: int
    start: int
    end: int


class Counts(NamedTuple):
    """This is one vehicle's part of one recorder's numbers."""

    address: int
    formatted_at: int
    is_current: bool  # The vehicle carries the modem now, and the recorder has not been formatted since.
    runs: list[Run]
    gaps: list[Run]

    @property
    def received(self) -> int:
        return runs.size(self.runs)

    @property
    def missing(self) -> int:
        return runs.size(self.gaps)


def carriers(assignments: QuerySet[Assignment]) -> dict[int, list[Held]]:
    """Returns, by address, the periods in which vehicles held each modem of these assignments, the oldest first."""
    modems = assignments.filter(address__lt=FIRST_TRACKER).values("address")
    rows = Assignment.objects.filter(address__in=modems).values_list("address", "vehicle", "started_at", "ended_at")
    found = defaultdict(list)
    for address, vehicle, started_at, ended_at in rows:
        found[address].append(Held(vehicle, *span(started_at, ended_at)))
    return {address: sorted(held, key=lambda each: (each.start, each.end)) for address, held in found.items()}


def _divide(
    address: int, numbering: Numbering, history: Sequence[Held], wanted: Collection[int]
) -> Iterator[tuple[int, int, Counts]]:
    """Yields a wanted vehicle, when it last had a recorder, and its counts. A modem's oldest recorder comes first."""
    carried = [(each.start, each.end) for each in history]

    @cache
    def first_due(at: int) -> int:
        if at == BEGINNING:
            return 0
        if at >= numbering.end.time:
            return numbering.end.position
        return numbering.first_due(at, *marks.around(address, numbering, at), carried)

    for recorder in numbering.recorders:
        all_gaps = recorder.gaps
        is_latest = recorder is numbering.recorders[-1]
        for vehicle in {each.vehicle for each in history if each.vehicle in wanted}:
            received: list[Run] = []
            gaps: list[Run] = []
            until = BEGINNING
            for held in (each for each in history if each.vehicle == vehicle):
                positions = first_due(held.start), first_due(held.end)
                own_runs = numbering.part(recorder, recorder.runs, *positions)
                own_gaps = numbering.part(recorder, all_gaps, *positions)
                received += own_runs
                gaps += own_gaps
                if own_runs or own_gaps or (is_latest and held.end == END):
                    until = held.end
            if received or gaps:
                is_current = is_latest and until == END
                counts = Counts(address, recorder.formatted_at, is_current, runs.merge(received), runs.merge(gaps))
                yield vehicle, until, counts


def of_vehicles(vehicles: QuerySet[Vehicle]) -> dict[int, list[Counts]]:
    """Returns, by the vehicle's id, the counts of each recorder that was to make records in it, the latest first."""
    wanted = set(vehicles.values_list("pk", flat=True))
    held = carriers(Assignment.objects.filter(vehicle__in=vehicles))
    parts = [
        part
        for address, numbering in sorted(marks.numberings(held).items())
        for part in _divide(address, numbering, held[address], wanted)
    ]
    parts.sort(key=lambda part: part[1])
    found = defaultdict(list)
    for vehicle, _until, counts in reversed(parts):
        found[vehicle].append(counts)
    return dict(found)
