"""Keeps history in shape: seals the closed days, and brings what is derived from them up to date.

It works in small steps, the recent months first. What it remembers only saves checks: after a restart it checks all.
"""

import logging
import time
from collections.abc import Iterable, Iterator
from typing import Any

from tracking.domain.instants import BEGINNING, END
from tracking.domain.timing import DAY_S
from tracking.fleet.roster import Roster
from tracking.history import changes, derived, fixes, records, sealing, tables, trips, visits
from tracking.history.status import Status
from tracking.models import RadioDay, Vehicle

log = logging.getLogger(__name__)

METHODS: list[derived.Method[Any]] = [fixes.METHOD, trips.METHOD, visits.METHOD]
_RECENT_DAYS = 62
_FIRST_DAY = BEGINNING // DAY_S


def _vehicles(ids: Iterable[int]) -> list[Vehicle]:
    return list(Vehicle.objects.filter(pk__in=ids).select_related("profile").prefetch_related("assignments"))


class Upkeep:
    def __init__(self) -> None:
        self.problems: dict[object, str] = {}  # by vehicle, or by day that is being sealed
        self._recent: set[int] = set()  # vehicles whose recent days are to be checked
        self._older: set[int] = set()
        self._settings: dict[int, int] = {}  # a hash for each vehicle
        self._open: dict[tuple[int, int], int] = {}  # the revisions of the days that have not closed
        self._site_revision = self._last_day = self._live_checked_at = -float("inf")

    @property
    def status(self) -> Status:
        return Status(len(self._recent | self._older), sorted(self.problems.values())[:10])

    def steps(self, now: float) -> Iterator[None]:
        """One round, which yields after each step. It may be given up at any of them."""
        last_day = sealing.last_closed_day(now)
        yield from self._notice_settings()
        self._notice_records(last_day)
        recent = last_day - _RECENT_DAYS
        for first, last, queue in ((recent, last_day, self._recent), (_FIRST_DAY, recent - 1, self._older)):
            days = sealing.waiting(last).filter(day__gte=first).order_by("-day")
            for day in list(days.values_list("day", flat=True).distinct()):
                yield from self._seal(day)
            for some in tables.batches(sorted(queue), 20):
                for vehicle in _vehicles(some):
                    yield from self._derive(vehicle, first, last)
                    queue.discard(vehicle.pk)
                    yield
                queue.difference_update(some)

    def _check(self, vehicles: Iterable[int], *, older: bool = True) -> None:
        self._recent.update(ids := set(vehicles))
        self._older.update(ids if older else ())

    def _check_carriers(self, addresses: Iterable[int], *, older: bool = True) -> None:
        roster = Roster.current()
        held = (each for address in addresses for each in roster.assignments.get(address, ()))
        self._check((each.watch.vehicle for each in held if each.watch.vehicle), older=older)

    def _notice_settings(self) -> Iterator[None]:
        roster = Roster.current()
        if roster.site.revision == self._site_revision:
            return
        for some in tables.batches(list(Vehicle.objects.values_list("pk", flat=True)), 100):
            for vehicle in _vehicles(some):
                carried = records.spans(vehicle, BEGINNING, END)
                settings = hash((*carried, *(method.settings(vehicle, roster) for method in METHODS)))
                if settings != self._settings.get(vehicle.pk):
                    self._settings[vehicle.pk] = settings
                    self._check([vehicle.pk])
            yield
        self._site_revision = roster.site.revision

    def _notice_records(self, last_day: int) -> None:
        """A closed day's value depends on the records just after it. Changes to closed days show as they are sealed."""
        if last_day != self._last_day:
            self._last_day = last_day
            self._check(self._settings)
        rows = RadioDay.objects.filter(has_rows=True, day__gt=last_day).values_list("address", "day", "revision")
        now = {(address, day): revision for address, day, revision in rows}
        self._check_carriers(address for address, day in now.keys() - self._open.keys())
        if time.monotonic() - self._live_checked_at > changes.NEWEST_S:  # the newest records come with no note
            self._live_checked_at, self._open = time.monotonic(), {}
        self._check_carriers((key[0] for key in now if now[key] != self._open.get(key)), older=False)
        self._open = now

    def _seal(self, day: int) -> Iterator[None]:
        known = self.problems.pop(("day", day), None)
        for address in sealing.seal(day, lambda error: self._note(("day", day), error, known)):
            if address is not None:
                self._check_carriers([address])
            yield

    def _derive(self, vehicle: Vehicle, first_day: int, last_day: int) -> Iterator[None]:
        key = ("vehicle", vehicle.pk, first_day == _FIRST_DAY)
        known = self.problems.pop(key, None)
        yield from derived.update(METHODS, vehicle, first_day, last_day, lambda error: self._note(key, error, known))

    def _note(self, key: object, error: Exception, known: str | None) -> None:
        if key not in self.problems:
            self.problems[key] = text = str(error) or repr(error)
            if text != known:
                log.error("history: %s", text, exc_info=error)
