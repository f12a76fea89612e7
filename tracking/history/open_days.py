"""Keeps the open days' derived data in memory, and works out only what is new.

Today's value goes stale with every record, and working it out afresh takes longer as the day goes on. But a method is
mostly a *fold*: it takes the records in order, and can be forked and finished at any point. So each process keeps, for
each vehicle's open stretch, the folds that have taken its records so far, and the last value of each method.

- Every read first asks the radios' states what has changed (see `changes`), so no answer is stale.
- New records are given to the fold. The value comes from finishing a fork of it, just as if it had been made afresh.
- Each fold keeps a few earlier forks of itself. A late record sends it back to the last one before that record.
- Memory is bounded. A vehicle for which there is no room is worked out afresh for each read, as a closed day would be.
"""

import math
import threading
import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple, Protocol

from tracking.domain.forking import fork
from tracking.domain.instants import BEGINNING, END
from tracking.domain.report import Report
from tracking.domain.state import State
from tracking.fleet import radios
from tracking.history import changes
from tracking.history.changes import Carried

MOST_RECORDS = 3_000_000  # All the folds together take about this many records, at some 60 bytes each.
_RECORDS_A_DAY_COSTS = 3_000  # A day with no records still takes as much memory as these would.
_UNUSED_S = 1800  # A day that nobody has read for this long is forgotten.
_TIDY_EVERY_S = 60
# A fold keeps a fork from each of its last few ten minutes, and from each of its last few periods of two hours.
_FORKS = ((600, 3), (7200, 3))


class Fold(Protocol):
    def take(self, reports: Iterable[Report]) -> None: ...


class _Point(NamedTuple):
    """A fold that has taken all the records before `until`, and no others."""

    until: int
    fold: Any
    records: int


class Progress:
    """One fold, with its earlier forks. `read_from` is the time of the earliest record that it has looked at."""

    def __init__(self, fold: Fold, until: int, read_from: int) -> None:
        self.read_from = read_from
        self.latest = _Point(until, fold, 0)
        self._earlier = [_Point(until, fork(fold), 0)]

    def go_back_to(self, at: int) -> bool:
        """Forgets the records from this time on. Returns False if no fork is early enough."""
        if at < self.latest.until:
            self._earlier = [point for point in self._earlier if point.until <= at]
            if not self._earlier:
                return False
            self.latest = self._earlier[-1]._replace(fold=fork(self._earlier[-1].fold))
        return True

    def take(self, reports: Iterable[Report]) -> None:
        """Takes the records from `latest.until` on. After an error, the progress must be thrown away."""
        step_s = _FORKS[0][0]
        for step, group in groupby(reports, lambda report: report.at // step_s):
            some = list(group)
            until, fold, records = self.latest
            if until <= step * step_s and self._earlier[-1].until < step * step_s:
                self._keep(_Point(step * step_s, fork(fold), records))
            fold.take(some)
            self.latest = _Point(some[-1].at + 1, fold, records + len(some))

    def _keep(self, point: _Point) -> None:
        points = [*self._earlier, point]
        wanted = {points[0].until}
        for length_s, count in _FORKS:
            firsts = {each.until // length_s: each.until for each in reversed(points)}
            wanted.update(sorted(firsts.values())[-count:])
        self._earlier = [each for each in points if each.until in wanted]


@dataclass(slots=True)
class Value:
    value: Any
    settings: object
    read_from: int
    read_to: int
    is_current: bool = True


class OpenDay:
    """What is kept of one vehicle's stretch. Hold `lock` while using it, and call `catch_up` first."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.used_at = time.monotonic()
        self.values: dict[str, Value] = {}
        self.stored_to = BEGINNING  # The vehicle had no later record at the last `catch_up`.
        self._folds: dict[tuple[Hashable, int], Progress] = {}  # The key is a fold's kind and when it begins.
        self._settings: dict[Hashable, object] = {}  # This has the settings of each kind's folds.
        self._basis: object = None
        self._seen: dict[int, tuple[int, int]] = {}  # This has each radio's version and `stored_to`.

    @property
    def records(self) -> int:
        return sum(progress.latest.records for progress in list(self._folds.values()))

    def catch_up(self, carried: Sequence[Carried], basis: object) -> None:
        """Forgets whatever has been changed by records since the last call, and all if `carried` or `basis` differ."""
        states = radios.read({each.address for each in carried})
        if self._basis != (carried, basis):
            self._basis = carried, basis
            self._forget(BEGINNING, END)
        for address, start, end in carried:
            version, stored_to = self._seen.get(address, (0, -1))
            for first, last in changes.since(version, stored_to, states.get(address) or State()):
                if first < end and last >= start:
                    self._forget(max(first, start), last)
        self._seen = {address: (state.version, state.stored_to) for address, state in states.items()}
        self.stored_to = max((state.stored_to for state in states.values()), default=BEGINNING)

    def _forget(self, first: int, last: int) -> None:
        for value in self.values.values():
            if first < value.read_to and last >= value.read_from:
                value.is_current = False
        for key, progress in list(self._folds.items()):
            if last >= progress.read_from and not progress.go_back_to(first):
                del self._folds[key]

    def use_settings(self, kind: Hashable, settings: object) -> None:
        """Forgets the folds of this kind if they were made with other settings, which nobody will ask for again."""
        if self._settings.get(kind) != settings:
            self._folds = {key: progress for key, progress in self._folds.items() if key[0] != kind}
            self._settings[kind] = settings

    def fold(
        self,
        key: tuple[Hashable, int],
        until: int,
        begin: Callable[[], Progress],
        read: Callable[[int, int], Iterable[Report]],
    ) -> Progress:
        """Returns the fold with this key, once it has taken the records before `until`, which `read` gives."""
        progress = self._folds.pop(key, None)  # It is put back only if nothing fails.
        if not (progress and progress.go_back_to(until)):
            progress = begin()
        until = min(until, self.stored_to + 1)
        if progress.latest.until < until:
            progress.take(read(progress.latest.until, until))
        self._folds[key] = progress
        return progress


_days: dict[tuple[int, int], OpenDay] = {}  # The key is a stretch's start and a vehicle's id.
_lock = threading.Lock()
_tidied_at = -math.inf


def known(vehicle: int, start: int) -> OpenDay | None:
    return _days.get((start, vehicle))


def get(vehicle: int, start: int, first_open: int) -> OpenDay | None:
    """Returns what is kept of a vehicle's stretch, or None if there is no room to keep it.

    `first_open` is the start of the earliest day that is still open.
    """
    with _lock:
        if not 0 <= time.monotonic() - _tidied_at < _TIDY_EVERY_S:
            _tidy(first_open)
        if not (day := known(vehicle, start)):
            if not _make_room(start):
                return None
            day = _days[start, vehicle] = OpenDay()
        day.used_at = time.monotonic()
        return day


def _make_room(start: int) -> bool:
    """Returns whether another day fits, after forgetting earlier days if need be."""
    records = sum(day.records + _RECORDS_A_DAY_COSTS for day in _days.values())
    for key in sorted(key for key in _days if key[0] < start) if records >= MOST_RECORDS else ():
        if records >= MOST_RECORDS:
            records -= _days.pop(key).records + _RECORDS_A_DAY_COSTS
    return records < MOST_RECORDS


def _tidy(first_open: int) -> None:
    """Forgets the days that have closed or are not being read, and some more if they have grown beyond the limit."""
    global _tidied_at
    _tidied_at = time.monotonic()
    records = 0
    for key, day in list(_days.items()):
        is_wanted = key[0] >= first_open and _tidied_at - day.used_at <= _UNUSED_S
        if is_wanted and records + day.records <= 1.2 * MOST_RECORDS:
            records += day.records + _RECORDS_A_DAY_COSTS
        else:
            del _days[key]


def forget_all() -> None:
    with _lock:
        _days.clear()
