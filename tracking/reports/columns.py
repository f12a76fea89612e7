"""What a report's rows are made of."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from typing import Any, Literal, NamedTuple

from msgspec import Struct

from tracking.models import Vehicle


class Mean(NamedTuple):
    """A quotient that can be combined with others: a percentage, or an average."""

    total: float
    among: float


def total(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) if known else None


def highest(values: Iterable[float | None]) -> float | None:
    return max((value for value in values if value is not None), default=None)


def mean(values: Sequence[Mean]) -> Mean:
    return Mean(sum(value.total for value in values), sum(value.among for value in values))


class Column(NamedTuple):
    key: str  # in JSON, and for sorting
    heading: Any
    form: Literal["text", "day", "month", "time", "number"] = "number"  # a time is in Unix seconds
    digits: int = 0
    combine: Callable[[Sequence[Any]], Any] | None = None  # if None, it is left out where rows are summed
    page_heading: Any = None  # a column of minutes has one with no unit, and is written in hours and minutes there
    follows_time_zone: bool = False  # in files, where a later column must not move those that programs read
    stands_for: tuple[str, ...] = ()  # a place's latitude, longitude and zone, which the page leaves out

    def shown(self, values: Sequence[Any]) -> Sequence[Any]:
        """Its values as they are given out: rounded."""
        if self.combine is mean:
            values = [value.total / value.among if value.among else None for value in values]
        if self.form == "number":
            digits = self.digits or None
            return [value if value is None else round(float(value), digits) for value in values]
        return values


class Row(Struct, gc=False):
    vehicle: Vehicle
    day: date
    start: int  # what the map is to show of it
    end: int
    values: tuple[Any, ...]  # unrounded, so that sums of them are exact
    road: str = ""
