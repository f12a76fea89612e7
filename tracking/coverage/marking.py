"""The worker's part in `marks`: it stores them around swaps, and before retention deletes history."""

from collections.abc import Iterator

from django.db.models import QuerySet

from tracking import clock
from tracking.coverage import completeness, marks
from tracking.domain.address import FIRST_TRACKER
from tracking.domain.instants import BEGINNING
from tracking.domain.timing import DAY_S
from tracking.files import tables
from tracking.models import Assignment, RadioDay

_SETTLED_AFTER_S = 300  # By then, the error of a recorder's clock has been taken out of a record's time.


def mark_swaps(assignments: QuerySet[Assignment]) -> Iterator[None]:
    """Stores the marks around each time at which a modem of these assignments was moved, and yields after each."""
    held = completeness.carriers(assignments.exclude(started_at=None, ended_at=None))
    for some in tables.batches(sorted(held), 100):
        for address, numbering in marks.numberings(some).items():
            for at in sorted({at for each in held[address] for at in (each.start, each.end)}):
                if BEGINNING < at < numbering.end.time:
                    marks.remember_around(address, numbering, at, clock.now() - _SETTLED_AFTER_S)
                    yield


class BeforePruning:
    """Stores the marks of the history that is about to be deleted. Doing so again after a restart does no harm."""

    def __init__(self) -> None:
        self._done_to: int | None = None
        self._steps: Iterator[None] | None = None
        self._steps_to: int | None = None

    def steps(self, kept_from: int) -> Iterator[None]:
        """Yields after each step. If the caller gives up, the next call goes on from there."""
        if kept_from == self._done_to:
            return
        steps = self._steps if self._steps and self._steps_to == kept_from else self._all_steps(kept_from)
        self._steps_to = kept_from
        self._steps = None  # A step that fails ends the generator, so the next call must then begin again.
        for _ in steps:
            self._steps = steps
            yield
            self._steps = None
        self._done_to = kept_from

    @staticmethod
    def _all_steps(kept_from: int) -> Iterator[None]:
        old = RadioDay.objects.filter(day__lt=kept_from // DAY_S, address__lt=FIRST_TRACKER)
        for address in sorted(old.values_list("address", flat=True).distinct()):
            if numbering := marks.numberings([address]).get(address):
                yield from mark_swaps(Assignment.objects.filter(address=address))
                yield from marks.remember_until(address, numbering, kept_from)
