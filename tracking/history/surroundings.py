"""Reads a period's records together with those around it that the period's story depends on."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import TypeVar

from tracking.domain.address import is_tracker, kind_of
from tracking.domain.device_kinds import BY_NAME
from tracking.domain.forking import fork
from tracking.domain.inputs import LONGEST_HOLD_S
from tracking.domain.instants import BEGINNING, END
from tracking.domain.report import Report
from tracking.domain.stops import LONGEST_PAUSE_S
from tracking.domain.timing import DAY_S
from tracking.history import believed, records
from tracking.history.open_days import Fold, OpenDay, Progress, Value
from tracking.models import Vehicle

T = TypeVar("T")
F = TypeVar("F", bound=Fold)

# Later fixes are looked for this far ahead. With no limit, a modem in a garage that sends no fixes would keep making
# its earlier days stale.
LOOK_AHEAD_S = DAY_S


class Surroundings:
    """`read_from` and `read_to` bound all that has been looked at, so that a cache can tell when it is stale."""

    def __init__(self, vehicle: Vehicle, start: int, end: int, open_day: OpenDay | None = None) -> None:
        self.vehicle = vehicle
        self._open_day = open_day
        self.start = self.read_from = start
        self.end = self.read_to = end

    def fold(self, make: partial[F], settings: Hashable, before_s: int, after_s: int, *, fixes_only: bool = False) -> F:
        """Returns a fold that has taken the period's records with these margins, and the context at each end.

        `make` calls the fold's class, and `settings` is all that it depends on. The caller may finish the fold.
        """
        since = self.start - before_s
        until = self.end + after_s
        read = partial(records.of_vehicle, self.vehicle, fixes_only=fixes_only)

        def begin() -> F:
            fold = make()
            fixes = believed.context(self.fixes_before(since))
            fold.take(fixes if fixes_only else self._with_what_holds(fixes, since))
            self.read_from = min(self.read_from, since)
            return fold

        if self._open_day:
            self._open_day.use_settings(make.func, (settings, fixes_only))
            key = make.func, since
            progress = self._open_day.fold(key, until, lambda: Progress(begin(), since, self.read_from), read)
            self.read_from = min(self.read_from, progress.read_from)
            fold: F = fork(progress.latest.fold)
        else:
            fold = begin()
            fold.take(read(since, until))
        if self.end < END - DAY_S:
            fold.take(self._ahead(until, fixes_only))
        return fold

    def about_the_past(self, settings: Hashable, work_out: Callable[[], T]) -> T:
        """Returns a result that depends only on `settings` and on what `fixes_before` gives for the period's start."""
        kept = self._open_day.values if self._open_day else {}
        known = kept.get("the past")
        if not (known and known.is_current and known.settings == settings):
            known = kept["the past"] = Value(work_out(), settings, self.read_from, self.start)
        self.read_from = min(self.read_from, known.read_from)
        return known.value

    def fixes_before(self, at: int) -> Iterator[Report]:
        """Yields the fixes before `at`, the latest first."""
        for fix in records.fixes_before(self.vehicle, at):
            self.read_from = min(self.read_from, fix.at)
            yield fix
        self.read_from = BEGINNING

    def _with_what_holds(self, fixes: list[Report], since: int) -> list[Report]:
        """Adds to the last fixes before `since` the records that tell the state in which the vehicle was then."""
        found = self._earlier_inputs(since)
        if fixes:  # The ignition may have gone off under a roof.
            found += records.of_vehicle(self.vehicle, fixes[-1].at, min(since, fixes[-1].at + LONGEST_PAUSE_S))
        each_once = {(report.address, records.order(report)): report for report in (*found, *fixes)}
        return sorted(each_once.values(), key=records.order)

    def _earlier_inputs(self, since: int) -> list[Report]:
        """Returns the changes of trackers' inputs and keys on the day before, or in the week before if need be."""
        found = []
        for span in records.spans(self.vehicle, since - DAY_S, since):
            if is_tracker(span.address):
                self.read_from = min(self.read_from, since - DAY_S)
                changes = records.changes_of_inputs(span)
                may_be_older = BY_NAME[kind_of(span.address)].may_send_changes_only
                if may_be_older and all(report.inputs is None for report in changes):
                    self.read_from = min(self.read_from, since - LONGEST_HOLD_S)
                    week = records.spans(self.vehicle, since - LONGEST_HOLD_S, since)
                    changes = [
                        r for each in week if each.address == span.address for r in records.changes_of_inputs(each)
                    ]
                found += changes
        return found

    def _ahead(self, until: int, fixes_only: bool) -> Iterator[Report]:
        """Yields the records after the period, up to a few fixes."""
        fixes = 0
        for report in records.of_vehicle(self.vehicle, until, until + LOOK_AHEAD_S, fixes_only=fixes_only):
            yield report
            fixes += report.lat is not None
            if fixes == believed.CONTEXT_FIXES:
                self.read_to = max(self.read_to, report.at + 1)
                return
        self.read_to = max(self.read_to, until + LOOK_AHEAD_S)
