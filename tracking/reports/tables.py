"""Builds a report table for some vehicles and days, summed and sorted. Pages, files and the API all use it.

A `Kind` yields unrounded `Row` objects for one vehicle at a time. `Table` turns them into *lines*, whose cells are
rounded for output. Without `by`, each row becomes a line. With `by`, the rows are grouped in one of the `WAYS` and by
the kind's subject, and each group becomes a line.

A year of a large fleet does not fit in memory, so a table makes one pass over the vehicles:

- Only one vehicle's rows are held at a time. `Sums` keeps a running result for each key, so a column's `combine` must
  accept its own earlier result among the values.
- Sorting keeps only the lines up to the end of the page that is wanted, and never more than `MOST_SORTED`.
- `count`, `totals` and any other `Sums` in `Table.sums`, such as a chart's, are filled in by that same pass. They are
  complete only once it has ended.

So read a table only once, with `some` or `all`. A second pass would count every row again.
"""

import heapq
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from django.core.exceptions import ValidationError
from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from tracking.domain.instants import instant
from tracking.models import Vehicle, Zone
from tracking.places import loaded, valhalla
from tracking.places.naming import Namer
from tracking.places.words import without_accents
from tracking.reader import HistoryReader
from tracking.reports.columns import Column, Row
from tracking.reports.days import Days
from tracking.reports.kinds import Kind
from tracking.reports.rows import Scope
from tracking.runner.priority import give_way

MOST_SORTED = 500_000  # At most this many rows are sorted, because they must all be in memory.
_NAME = Column("name", _("Vehicle"), "text")


class Way(NamedTuple):
    """A way of summing groups the rows by `key`, and shows each key's `label` in `column`."""

    column: Column
    key: Callable[[Row], Any]
    label: Callable[[Any], Any] = lambda key: key


WAYS = {
    "vehicle": Way(_NAME, lambda row: row.vehicle, lambda vehicle: vehicle.name),
    "group": Way(
        Column("group", _("Group"), "text"), lambda row: row.vehicle.group, lambda group: group and group.name
    ),
    "day": Way(Column("day", _("Day"), "day"), lambda row: row.day),
    "month": Way(Column("month", _("Month"), "month"), lambda row: row.day.replace(day=1)),
    "road": Way(Column("road", _("Road"), "text"), lambda row: row.road),
}


# A line is its cells and their source. The source is the `Row`, or in a summed table the key of the `Way`.
Line = tuple[tuple[Any, ...], Any]


@lru_cache(20_000)
def natural(name: str) -> str:
    """Returns a sort key that puts "Bus 2" before "Bus 10", and "Čáp" among the Cs."""
    return re.sub(r"\d+", lambda number: number[0].zfill(9), without_accents(name.casefold()))


def _rank(value: Any) -> Any:
    return natural(value) if isinstance(value, str) else value


class Sums:
    """Combines the rows that have the same key, in the columns that have a `combine`, or in the column `only`."""

    def __init__(self, kind: Kind, key: Callable[[Row], Any], only: str = "") -> None:
        self._key = key
        wanted = [n for n, column in enumerate(kind.columns) if column.combine and only in ("", column.key)]
        self._indexes = sorted(wanted, key=lambda n: kind.columns[n].key != "count")
        self.columns = [kind.columns[n] for n in self._indexes]
        self._so_far: dict[Any, list[Any]] = {}

    def add(self, rows: Sequence[Row]) -> None:
        by_key = defaultdict(list)
        for row in rows:
            for part in row.days or (row,):
                by_key[self._key(part)].append(part.values)
        for key, values in by_key.items():
            earlier = self._so_far.get(key)
            self._so_far[key] = [
                column.combine([each[index] for each in values] + ([earlier[n]] if earlier else []))  # type: ignore[misc]
                for n, (index, column) in enumerate(zip(self._indexes, self.columns, strict=True))
            ]

    def shown(self) -> dict[Any, tuple[Any, ...]]:
        """Returns the rounded values for each key."""
        return dict(zip(self._so_far, _shown(self.columns, list(self._so_far.values())), strict=True))


def _shown(columns: Sequence[Column], values: Sequence[Sequence[Any]]) -> Iterator[tuple[Any, ...]]:
    by_column = zip(columns, zip(*values, strict=True), strict=False)
    return zip(*(column.shown(its) for column, its in by_column), strict=True)


class Table:
    """A table is read once. `count`, `totals` and the rest of `sums` are complete when all its lines have been read."""

    def __init__(
        self, reader: HistoryReader, kind: Kind, vehicles: QuerySet[Vehicle], days: Days, by: str = "", sort: str = ""
    ) -> None:
        """Takes as `by` a key of `WAYS`, and as `sort` a column's key, with a leading minus for descending order."""
        self.kind = kind
        self.days = days
        self.by = by or kind.summed_by
        self.sort = sort
        in_use = vehicles.exclude(retired_at__lt=instant(days.start)).select_related("profile", "group")
        self.vehicles = sorted(in_use.prefetch_related("assignments"), key=lambda v: (natural(v.name), v.pk))
        index = next((n for n, column in enumerate(kind.columns) if column.key == kind.subject), None)
        self.subject: Callable[[Row], Any] = lambda row: None if index is None else row.values[index]
        self.totals = Sums(kind, (lambda row: None) if kind.adds_up else self.subject)
        self.sums = [self.totals]
        self.count = 0
        self.lists_carried_over = True  # If False, a row that goes on from an earlier period is only in the sums.
        self.reader = reader
        self._imported = loaded.current() if kind.uses_the_map else None
        self.problem = valhalla.what_is_missing(self._imported) if kind.needs_routing else ""
        self.credit = self._imported.about.credit if self._imported else None
        if self.by:
            subjects = [] if index is None else [kind.columns[index]]
            self.columns = [WAYS[self.by].column, *subjects, *self.totals.columns]
        else:
            self.columns = [_NAME, *(column for column in kind.columns if column.key != "count")]
        self.keys = [column.key for column in self.columns]
        self.times = [n for n, column in enumerate(self.columns) if column.form == "time"]

    def dated(self, cells: Sequence[Any]) -> tuple[Any, ...]:
        """Returns a line's cells, with its times converted from Unix seconds to datetimes."""
        return tuple(instant(cell) if n in self.times else cell for n, cell in enumerate(cells))

    def can_sort_by(self, sort: str) -> bool:
        return not sort or sort.removeprefix("-") in self.keys

    def _rows(self) -> Iterator[list[Row]]:
        """Yields each vehicle's rows, after adding them to every `Sums` in `sums`."""
        zones = dict(Zone.objects.values_list("pk", "name"))
        scope = Scope(self.days, zones, self._imported, Namer(self._imported), self.reader, self.by in ("day", "month"))
        for vehicle in self.vehicles:
            give_way()
            rows = list(self.kind.of_vehicle(vehicle, scope))
            for sums in self.sums:
                sums.add(rows)
            yield rows if self.by or self.lists_carried_over else [row for row in rows if not row.is_carried_over]

    def _summed(self) -> list[Line]:
        """Returns a line for each key and subject, in the order of their labels."""
        way = WAYS[self.by]
        sums = Sums(self.kind, lambda row: (way.key(row), self.subject(row)))
        for rows in self._rows():
            sums.add(rows)
        lines = [
            ((way.label(key), *([subject] if self.kind.subject else []), *values), key)
            for (key, subject), values in sums.shown().items()
        ]
        self.count = len(lines)
        named = 2 if self.kind.subject else 1
        return sorted(lines, key=lambda line: [(cell is None, _rank(cell)) for cell in line[0][:named]])

    def _lines(self, rows: Sequence[Row]) -> Iterator[Line]:
        """Returns the lines for some rows of one vehicle."""
        values = zip(self.columns[1:], zip(*(row.values for row in rows), strict=True), strict=False)
        names = [rows[0].vehicle.name] * len(rows) if rows else []
        return zip(zip(names, *(column.shown(its) for column, its in values), strict=True), rows, strict=True)

    def unsorted(self) -> Iterator[Line]:
        """Yields every line, ignoring `sort`. Only one vehicle's rows are in memory at a time."""
        if self.by:
            yield from self._summed()
            return
        for rows in self._rows():
            self.count += len(rows)
            yield from self._lines(rows)

    def _first_sorted(self, most: int) -> list[Line]:
        """Returns the first `most` lines in sorted order. Empty cells come last in either direction."""
        index = self.keys.index(self.sort.removeprefix("-"))
        descending = self.sort.startswith("-")

        def rank(line: Line) -> tuple[bool, Any]:
            cell = line[0][index]
            is_empty = cell in (None, "")
            return is_empty != descending, 0 if is_empty else _rank(cell)

        lines = (heapq.nlargest if descending else heapq.nsmallest)(min(most, MOST_SORTED), self.unsorted(), key=rank)
        if min(most, self.count) > MOST_SORTED:
            problem = _("No more than %(limit)s rows can be sorted. Choose a shorter period, or leave them unsorted.")
            raise ValidationError(problem % {"limit": MOST_SORTED})
        return lines

    def some(self, skip: int, most: int) -> list[Line]:
        """Returns one page of lines. Every row is still read, so that the count and the totals are complete."""
        if self.sort:
            return self._first_sorted(skip + most)[skip:]
        if self.by:
            return self._summed()[skip : skip + most]
        found: list[Line] = []
        for rows in self._rows():
            first = max(0, skip - self.count)
            found += self._lines(rows[first : first + most - len(found)])
            self.count += len(rows)
        return found

    def all(self) -> Iterable[Line]:
        """Returns every line, and computes no totals.

        If there are too many lines to sort, this call raises ValidationError, so a download never fails midway for that
        reason.
        """
        self.sums = []
        return self._first_sorted(MOST_SORTED + 1) if self.sort else self.unsorted()
