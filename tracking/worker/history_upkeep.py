"""Keeps history in shape: seals the closed days, and brings what is derived from them up to date.

It works in small steps, the recent months first. What it remembers only saves checks: after a restart it checks all.
"""

import logging
import time
from collections.abc import Iterable, Iterator
from typing import Any

from django.db.models import F, QuerySet

from tracking.domain import failures
from tracking.domain.instants import BEGINNING, END
from tracking.domain.timing import DAY_S
from tracking.files import tables
from tracking.fleet.revisions import Revisions
from tracking.fleet.roster import Roster
from tracking.history import changes, derived, fixes, records, sealing, trips, visits
from tracking.history.status import Status
from tracking.models import Derived, RadioDay, Vehicle
from tracking.places import loaded
from tracking.roadwork import work

log = logging.getLogger(__name__)

METHODS: list[derived.Method[Any]] = [fixes.METHOD, trips.METHOD, visits.METHOD]
_RECENT_DAYS = 62
_MATCHES_FOR_S = 30  # in one round
_FIRST_DAY, _LAST_DAY = BEGINNING // DAY_S, END // DAY_S


def _vehicles(ids: Iterable[int]) -> list[Vehicle]:
    return list(Vehicle.objects.filter(pk__in=ids).select_related("profile").prefetch_related("assignments"))


def _methods(vehicle: Vehicle, roster: Roster) -> list[derived.Method[Any]]:
    return [*METHODS, work.METHOD] if work.activities_of(vehicle, roster) else METHODS


class Upkeep:
    def __init__(self) -> None:
        self.problems: dict[tuple[Any, ...], str] = {}  # by vehicle, or by day that is being sealed
        self._recent: set[int] = set()  # vehicles whose recent days are to be checked
        self._older: set[int] = set()
        self._settings: dict[int, int] = {}  # a hash for each vehicle
        self._open: dict[tuple[int, int], int] = {}  # the revisions of the days that have not closed
        self._revisions = Revisions()
        self._map_id: object = None
        self._last_day = self._live_checked_at = self._match_again_at = -float("inf")
        self._to_match: list[int] = []  # the vehicles that are left of a turn through those at work
        self._matched_to = self._matching_since = 0.0

    @property
    def status(self) -> Status:
        return Status(len(self._recent | self._older), sorted(self.problems.values())[:10], self._matched_to)

    def steps(self, now: float) -> Iterator[None]:
        """One round, which yields after each step. It may be given up at any of them."""
        last_day = sealing.last_closed_day(now)
        yield from self._notice_settings()
        yield from self._notice_records(last_day)
        for key in [key for key in self.problems if key[0] == "day"]:  # retention may have deleted it
            if not sealing.waiting(last_day).filter(day=key[1]).exists():
                del self.problems[key]
        yield from self._match_open_days(now, last_day)
        recent = last_day - _RECENT_DAYS
        for first, last, queue in ((recent, last_day, self._recent), (_FIRST_DAY, recent - 1, self._older)):
            days = sealing.waiting(last).filter(day__gte=first).order_by("-day")
            for day in list(days.values_list("day", flat=True).distinct()):
                yield from self._seal(day)
            for some in tables.batches(sorted(queue), 20):
                for vehicle in _vehicles(some):
                    yield from self._derive(_methods(vehicle, Roster.current()), vehicle, first, last)
                    queue.discard(vehicle.pk)
                    yield
                queue.difference_update(some)

    def _check(self, vehicles: Iterable[int], *, older: bool = True) -> None:
        self._recent.update(ids := set(vehicles))
        self._older.update(ids if older else ())

    @staticmethod
    def _carriers(addresses: Iterable[int]) -> set[int]:
        roster = Roster.current()
        held = (each for address in addresses for each in roster.assignments.get(address, ()))
        return {each.watch.vehicle for each in held if each.watch.vehicle}

    def _check_those_with(self, rows: QuerySet[Derived], addresses: Iterable[int], *, older: bool) -> Iterator[None]:
        """Of these radios' vehicles. Most have no such row, and one query finds that out for many."""
        for some in tables.batches(sorted(self._carriers(addresses))):
            self._check(rows.filter(vehicle__in=some).values_list("vehicle", flat=True).distinct(), older=older)
            yield

    def _notice_settings(self) -> Iterator[None]:
        roster, imported = Roster.current(), loaded.current()
        vehicles = roster.revisions.vehicles_changed_since(self._revisions)
        map_id = imported and imported.id
        if vehicles is None or map_id != self._map_id:
            vehicles = set(Vehicle.objects.values_list("pk", flat=True))
        for some in tables.batches(sorted(vehicles), 100):
            for vehicle in _vehicles(some):
                carried = records.spans(vehicle, BEGINNING, END)
                settings = hash((*carried, *(method.settings(vehicle, roster) for method in _methods(vehicle, roster))))
                if settings != self._settings.get(vehicle.pk):
                    self._settings[vehicle.pk] = settings
                    self._check([vehicle.pk])
            yield
        self._revisions = roster.revisions
        self._map_id = map_id
        if vehicles:
            self._match_again_at = -float("inf")

    def _notice_records(self, last_day: int) -> Iterator[None]:
        """A closed day's value depends on the records just after it. Changes to closed days show as they are sealed."""
        if last_day != self._last_day:
            self._last_day = last_day
            self._check(self._settings)
        rows = RadioDay.objects.filter(has_rows=True, day__gt=last_day).values_list("address", "day", "revision")
        now = {(address, day): revision for address, day, revision in rows}
        closed = Derived.objects.filter(day__lte=last_day)
        reaching = closed.filter(read_to__gt=(last_day + 1) * DAY_S)
        begun = [key[0] for key in now if key not in self._open]
        changed = [key[0] for key, revision in now.items() if self._open.get(key, revision) != revision]
        yield from self._check_those_with(reaching, begun, older=True)
        yield from self._check_those_with(reaching.filter(day__gte=last_day - _RECENT_DAYS), changed, older=False)
        self._open = now
        if time.monotonic() - self._live_checked_at > changes.NEWEST_S:  # the newest records come with no note
            unsettled = closed.filter(day__gte=last_day - _RECENT_DAYS).exclude(basis=F("noted_basis"))
            yield from self._check_those_with(unsettled, (address for address, _day in now), older=False)
            self._check(key[1] for key in self.problems if key[0] == "vehicle")  # the cause may have passed
            self._live_checked_at = time.monotonic()

    def _match_open_days(self, now: float, last_day: int) -> Iterator[None]:
        """Work on roads is kept for today too, since the map shows it live. It gets half of the time at most."""
        roster, began = Roster.current(), time.monotonic()
        if began < self._match_again_at:
            return
        if not self._to_match:
            held = (each for address, _day in self._open for each in roster.assignments.get(address, ()))
            groups = {activity.group_id for activity in roster.activities}
            working = {each.watch.vehicle for each in held if None in groups or each.group in groups}
            self._to_match, self._matching_since = sorted(filter(None, working)), now
            self.problems = {key: text for key, text in self.problems.items() if key[-1] != "open" or key[1] in working}
        while self._to_match and time.monotonic() - began < _MATCHES_FOR_S:
            for vehicle in _vehicles(self._to_match[:1]):
                yield from self._derive([work.METHOD], vehicle, last_day + 1, _LAST_DAY)
            del self._to_match[0]
        if roster.activities and not self._to_match and not any(key[-1] == "open" for key in self.problems):
            self._matched_to = self._matching_since
        self._match_again_at = began + 2 * (time.monotonic() - began)

    def _seal(self, day: int) -> Iterator[None]:
        known = self.problems.pop(("day", day), None)
        for address in sealing.seal(day, lambda error: self._note(("day", day), error, known)):
            if address is not None:
                self._check(self._carriers([address]))
            yield

    def _derive(
        self, methods: list[derived.Method[Any]], vehicle: Vehicle, first_day: int, last_day: int
    ) -> Iterator[None]:
        key = (
            "vehicle",
            vehicle.pk,
            "older" if first_day == _FIRST_DAY else "open" if last_day == _LAST_DAY else "recent",
        )
        known = self.problems.pop(key, None)
        yield from derived.update(methods, vehicle, first_day, last_day, lambda error: self._note(key, error, known))

    def _note(self, key: tuple[object, ...], error: Exception, known: str | None) -> None:
        if key not in self.problems:
            self.problems[key] = text = failures.explain(error)
            if text != known:
                log.error("history: %s", text, exc_info=error)
