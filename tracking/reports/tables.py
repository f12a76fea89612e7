"""A report as it is asked for: of some vehicles and days, summed and sorted. For pages, files and the API."""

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

MOST_SORTED = 500_000  # rows, which must all be in memory
_NAME = Column("name", _("Vehicle"), "text")


class Way(NamedTuple):
    """Of summing rows."""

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


# A row of the table as it is given out: its cells, and the Row, or else the vehicle, group or date that is summed.
Line = tuple[tuple[Any, ...], Any]


@lru_cache(20_000)
def natural(name: str) -> str:
    """Sorts "Bus 2" before "Bus 10", and "Čáp" among the Cs."""
    return re.sub(r"\d+", lambda number: number[0].zfill(9), without_accents(name.casefold()))


def _rank(value: Any) -> Any:
    return natural(value) if isinstance(value, str) else value


class Sums:
    """Combines the rows that have the same key, in the columns that can be."""

    def __init__(self, kind: Kind, key: Callable[[Row], Any], only: str = "") -> None:
        self._key = key
        wanted = [n for n, column in enumerate(kind.columns) if column.combine and only in ("", column.key)]
        self._indexes = sorted(wanted, key=lambda n: kind.columns[n].key != "count")
        self.columns = [kind.columns[n] for n in self._indexes]
        self._so_far: dict[Any, list[Any]] = {}

    def add(self, rows: Sequence[Row]) -> None:
        by_key = defaultdict(list)
        for row in rows:
            by_key[self._key(row)].append(row.values)
        for key, values in by_key.items():
            earlier = self._so_far.get(key)
            self._so_far[key] = [
                column.combine([each[index] for each in values] + ([earlier[n]] if earlier else []))  # type: ignore[misc]
                for n, (index, column) in enumerate(zip(self._indexes, self.columns, strict=True))
            ]

    def shown(self) -> dict[Any, tuple[Any, ...]]:
        return dict(zip(self._so_far, _shown(self.columns, list(self._so_far.values())), strict=True))


def _shown(columns: Sequence[Column], values: Sequence[Sequence[Any]]) -> Iterator[tuple[Any, ...]]:
    by_column = zip(columns, zip(*values, strict=True), strict=False)
    return zip(*(column.shown(its) for column, its in by_column), strict=True)


class Table:
    """`count`, and `totals` and the others in `sums`, are whole once all its lines have been read."""

    def __init__(
        self, reader: HistoryReader, kind: Kind, vehicles: QuerySet[Vehicle], days: Days, by: str = "", sort: str = ""
    ) -> None:
        """`sort` is a column's key, after a minus for the highest first."""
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
        """A line's cells, with datetimes for its Unix seconds."""
        return tuple(instant(cell) if n in self.times else cell for n, cell in enumerate(cells))

    def can_sort_by(self, sort: str) -> bool:
        return not sort or sort.removeprefix("-") in self.keys

    def _rows(self) -> Iterator[list[Row]]:
        """A vehicle at a time."""
        zones = dict(Zone.objects.values_list("pk", "name"))
        scope = Scope(self.days, zones, self._imported, Namer(self._imported), self.reader, self.by in ("day", "month"))
        for vehicle in self.vehicles:
            rows = list(self.kind.of_vehicle(vehicle, scope))
            for sums in self.sums:
                sums.add(rows)
            yield rows

    def _summed(self) -> list[Line]:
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
        """Of one vehicle."""
        values = zip(self.columns[1:], zip(*(row.values for row in rows), strict=True), strict=False)
        names = [rows[0].vehicle.name] * len(rows) if rows else []
        return zip(zip(names, *(column.shown(its) for column, its in values), strict=True), rows, strict=True)

    def unsorted(self) -> Iterator[Line]:
        """It holds one vehicle's rows at a time."""
        if self.by:
            yield from self._summed()
            return
        for rows in self._rows():
            self.count += len(rows)
            yield from self._lines(rows)

    def _first_sorted(self, most: int) -> list[Line]:
        """Empty cells come last either way."""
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
        """Raises ValidationError at once, not midway, if they are too many to sort. It makes no totals."""
        self.sums = []
        return self._first_sorted(MOST_SORTED + 1) if self.sort else self.unsorted()
