"""Seals the closed days of history, and brings derived data up to date.

Readers validate derived data themselves (see `history.derived`), so this upkeep affects the speed of answers and never
their content. Checking every vehicle in every round would be too slow, so a round does only what may be needed:

1. `_ChangeWatcher` queues the vehicles whose settings or records have changed.
2. `_OpenDays` keeps up with the days that are still open, so that a reader has only the last minute to work out.
3. The recent days are sealed, and then derived for the queued vehicles. The older days follow in the same way.

A round is a generator that yields after each small step, and the caller may abandon it at any yield. A vehicle leaves
its queue only after its check, so the next round resumes the work. All state is in memory and only saves checks: after
a restart, every vehicle is checked. A failure holds up no other day or vehicle. `_Problems` keeps its message for the
diagnostics page, until the same task is tried again.
"""

import logging
import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, NamedTuple

from django.conf import settings
from django.db.models import F, QuerySet

from tracking.domain import failures
from tracking.domain.instants import BEGINNING, END
from tracking.domain.timing import DAY_S
from tracking.files import tables
from tracking.fleet.revisions import Revisions
from tracking.fleet.roster import Roster
from tracking.history import changes, chapters, derived, records, sealing, visits
from tracking.history.status import Status
from tracking.models import Derived, RadioDay, Vehicle
from tracking.places import loaded
from tracking.roadwork import work

log = logging.getLogger(__name__)

METHODS: list[derived.Method[Any]] = [chapters.METHOD, visits.METHOD]
_RECENT_DAYS = 62
_OPEN_DAYS_FOR_S = 30  # One round spends about this long at most on the open days.
_OPEN_DAYS_EVERY_S = 60
_STORES_WORK_EVERY_S = 900  # If readers have the open days in memory, the stored road work only shortens a restart.
_MOST_IN_MEMORY = 500  # With more vehicles on the air, only road work is kept up with.
_FIRST_DAY = BEGINNING // DAY_S
_LAST_DAY = END // DAY_S


def _vehicles(ids: Iterable[int]) -> list[Vehicle]:
    return list(Vehicle.objects.filter(pk__in=ids).select_related("profile").prefetch_related("assignments"))


def _methods(vehicle: Vehicle, roster: Roster) -> list[derived.Method[Any]]:
    return [*METHODS, work.METHOD] if work.activities_of(vehicle, roster) else METHODS


def _carriers(addresses: Iterable[int]) -> set[int]:
    """Returns the ids of the vehicles that have ever carried these radios."""
    roster = Roster.current()
    held = (each for address in addresses for each in roster.assignments.get(address, ()))
    return {each.watch.vehicle for each in held if each.watch.vehicle}


class _Task(NamedTuple):
    """A task is a piece of the upkeep that can fail on its own."""

    kind: str  # This is "seal" for a day, or "open", "recent" or "older" for deriving those days of a vehicle.
    subject: int  # This is the day's number or the vehicle's id.


class _Problems(dict[_Task, str]):
    """Maps each task whose latest attempt failed to the message of that attempt's first error."""

    def subjects(self, *kinds: str) -> list[int]:
        return [task.subject for task in self if task.kind in kinds]

    def begin(self, task: _Task) -> Callable[[Exception], None]:
        """Forgets the task's problem, and returns the new attempt's error handler, which logs no repeated message."""
        known = self.pop(task, None)

        def on_failure(error: Exception) -> None:
            if task not in self:
                self[task] = failures.explain(error)
                if self[task] != known:
                    log.error("history: %s", self[task], exc_info=error)

        return on_failure


class _ChangeWatcher:
    """Notices changes to settings and records, and queues the vehicles whose derived data may be stale."""

    def __init__(self) -> None:
        self.recent: set[int] = set()  # These vehicles' recent days wait to be checked.
        self.older: set[int] = set()  # These vehicles' older days wait to be checked.
        self.open_days: dict[tuple[int, int], int] = {}  # This maps each open (address, day) to its revision.
        self._settings_hashes: dict[int, int] = {}
        self._revisions = Revisions()
        self._map_id: object = None
        self._last_day = -math.inf
        self._live_checked_at = -math.inf

    def queue(self, vehicles: Iterable[int], *, older: bool = True) -> None:
        ids = set(vehicles)
        self.recent |= ids
        if older:
            self.older |= ids

    def _queue_carriers(self, rows: QuerySet[Derived], addresses: Iterable[int], *, older: bool) -> Iterator[None]:
        """Queues the radios' vehicles that have one of `rows`. Most have none, so one query covers many vehicles."""
        for some in tables.batches(sorted(_carriers(addresses))):
            self.queue(rows.filter(vehicle__in=some).values_list("vehicle", flat=True).distinct(), older=older)
            yield

    def notice_settings(self) -> Generator[None, None, bool]:
        """Queues the vehicles whose radios or methods' settings have changed. Returns whether any was looked at."""
        roster = Roster.current()
        imported = loaded.current()
        vehicles = roster.revisions.vehicles_changed_since(self._revisions)
        map_id = imported and imported.id
        if vehicles is None or map_id != self._map_id:
            vehicles = set(Vehicle.objects.values_list("pk", flat=True))
        for some in tables.batches(sorted(vehicles), 100):
            for vehicle in _vehicles(some):
                carried = records.spans(vehicle, BEGINNING, END)
                basis = hash((*carried, *(method.settings(vehicle, roster) for method in _methods(vehicle, roster))))
                if basis != self._settings_hashes.get(vehicle.pk):
                    self._settings_hashes[vehicle.pk] = basis
                    self.queue([vehicle.pk])
            yield
        self._revisions = roster.revisions
        self._map_id = map_id
        return bool(vehicles)

    def notice_records(self, last_day: int, problems: _Problems) -> Iterator[None]:
        """Queues the vehicles whose closed days depend on an open day that has changed.

        A closed day's value depends on the records just after that day. A change to a closed day itself is noticed
        when the day is sealed again. When another day closes, every vehicle is queued.
        """
        if last_day != self._last_day:
            self._last_day = last_day
            self.queue(self._settings_hashes)
        rows = RadioDay.objects.filter(has_rows=True, day__gt=last_day).values_list("address", "day", "revision")
        now = {(address, day): revision for address, day, revision in rows}
        closed = Derived.objects.filter(day__lte=last_day)
        reaching = closed.filter(read_to__gt=(last_day + 1) * DAY_S)
        begun = [key[0] for key in now if key not in self.open_days]
        changed = [key[0] for key, revision in now.items() if self.open_days.get(key, revision) != revision]
        yield from self._queue_carriers(reaching, begun, older=True)
        yield from self._queue_carriers(reaching.filter(day__gte=last_day - _RECENT_DAYS), changed, older=False)
        self.open_days = now
        # A radio's newest records move no revision, so the values that depend on them are checked periodically.
        if time.monotonic() - self._live_checked_at > changes.NEWEST_S:
            unsettled = closed.filter(day__gte=last_day - _RECENT_DAYS).exclude(basis=F("noted_basis"))
            yield from self._queue_carriers(unsettled, (address for address, _day in now), older=False)
            self.queue(problems.subjects("open", "recent", "older"))  # A failure's cause may have passed.
            self._live_checked_at = time.monotonic()


class _OpenDays:
    """Goes round the vehicles that have open days, in at most half of the worker's time.

    If this process also serves the pages, it brings their values up to date in memory. Road work is stored too, since
    matching a whole day takes long.
    """

    def __init__(self) -> None:
        self.matched_to = 0.0  # Every vehicle's stored work is matched up to this site time.
        self.resume_at = -math.inf  # The next pass waits until this time on the monotonic clock.
        self._remaining: list[int] = []  # These vehicles are left in the current pass, which may take several rounds.
        self._pass_began_at = 0.0
        self._warms_up = False
        self._stores = False

    def _begin_pass(self, now: float, open_days: Iterable[tuple[int, int]], problems: _Problems) -> None:
        roster = Roster.current()
        held = [each for address, _day in open_days for each in roster.assignments.get(address, ())]
        groups = {activity.group_id for activity in roster.activities}
        vehicles = {each.watch.vehicle for each in held}
        self._warms_up = not settings.REDIS_URL and len(vehicles) <= _MOST_IN_MEMORY
        self._stores = not (self._warms_up and 0 <= now - self.matched_to < _STORES_WORK_EVERY_S)
        if not self._warms_up:
            vehicles = {each.watch.vehicle for each in held if None in groups or each.group in groups}
        self._remaining = sorted(filter(None, vehicles))
        self._pass_began_at = now
        for pk in set(problems.subjects("open")) - vehicles:
            del problems[_Task("open", pk)]

    def steps(
        self, now: float, last_day: int, open_days: Iterable[tuple[int, int]], problems: _Problems
    ) -> Iterator[None]:
        began = time.monotonic()
        if began < self.resume_at:
            return
        if not self._remaining:
            self._begin_pass(now, open_days, problems)
        while self._remaining and time.monotonic() - began < _OPEN_DAYS_FOR_S:
            some = self._remaining[:20]
            for vehicle in _vehicles(some):
                yield from self._keep_up(vehicle, last_day + 1, problems.begin(_Task("open", vehicle.pk)))
                self._remaining.remove(vehicle.pk)
                yield
            self._remaining = [pk for pk in self._remaining if pk not in some]  # Some may have been deleted.
        if self._stores and Roster.current().activities and not self._remaining and not problems.subjects("open"):
            self.matched_to = self._pass_began_at
        rest_s = _OPEN_DAYS_EVERY_S if self._warms_up and not self._remaining else 0
        self.resume_at = began + max(rest_s, 2 * (time.monotonic() - began))

    def _keep_up(self, vehicle: Vehicle, first_day: int, on_failure: Callable[[Exception], None]) -> Iterator[None]:
        methods = _methods(vehicle, Roster.current())
        if self._stores and work.METHOD in methods:
            yield from derived.update([work.METHOD], vehicle, first_day, _LAST_DAY, on_failure)
        if self._warms_up:
            derived.warm_up(methods, vehicle, first_day * DAY_S, on_failure)


class Upkeep:
    """Runs the rounds, and keeps their state from one round to the next."""

    def __init__(self) -> None:
        self._watcher = _ChangeWatcher()
        self._open_days = _OpenDays()
        self._problems = _Problems()

    @property
    def status(self) -> Status:
        waiting = self._watcher.recent | self._watcher.older
        return Status(len(waiting), sorted(self._problems.values())[:10], self._open_days.matched_to)

    def steps(self, now: float) -> Iterator[None]:
        """Runs one round, and yields after each step. The caller may abandon the round at any yield."""
        watcher = self._watcher
        last_day = sealing.last_closed_day(now)
        if (yield from watcher.notice_settings()):
            self._open_days.resume_at = -math.inf
        yield from watcher.notice_records(last_day, self._problems)
        for day in self._problems.subjects("seal"):  # Retention may have deleted a day that could not be sealed.
            if not sealing.waiting(last_day).filter(day=day).exists():
                del self._problems[_Task("seal", day)]
        yield from self._open_days.steps(now, last_day, watcher.open_days, self._problems)
        yield from self._seal_and_derive("recent", last_day - _RECENT_DAYS, last_day, watcher.recent)
        yield from self._seal_and_derive("older", _FIRST_DAY, last_day - _RECENT_DAYS - 1, watcher.older)

    def _seal_and_derive(self, kind: str, first: int, last: int, queue: set[int]) -> Iterator[None]:
        """Seals the days from `first` to `last`, the latest first, and then derives them for the queued vehicles."""
        days = sealing.waiting(last).filter(day__gte=first).order_by("-day")
        for day in list(days.values_list("day", flat=True).distinct()):
            for address in sealing.seal(day, self._problems.begin(_Task("seal", day))):
                if address is not None:
                    self._watcher.queue(_carriers([address]))
                yield
        for some in tables.batches(sorted(queue), 20):
            for vehicle in _vehicles(some):
                methods = _methods(vehicle, Roster.current())
                yield from derived.update(methods, vehicle, first, last, self._problems.begin(_Task(kind, vehicle.pk)))
                queue.discard(vehicle.pk)
                yield
            queue.difference_update(some)  # This drops the vehicles that have been deleted.
