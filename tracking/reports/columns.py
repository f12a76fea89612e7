"""The columns and rows of a report table, and the functions that combine values when rows are summed."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from typing import Any, Literal, NamedTuple

from msgspec import Struct

from tracking.models import Vehicle


class Mean(NamedTuple):
    """A mean is a percentage or an average. It is kept as a fraction, so that means can be combined."""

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
    key: str  # The key names the column in JSON and for sorting.
    heading: Any
    form: Literal["text", "day", "month", "time", "number"] = "number"  # A time is in Unix seconds.
    digits: int = 0
    # A column with no `combine` is left out when rows are summed.
    combine: Callable[[Sequence[Any]], Any] | None = None
    # A column of minutes has this heading on the page, with no unit, and is shown in hours and minutes.
    page_heading: Any = None
    # Files add the columns "Time zone" and "Map data". A column that is added to a released report must come after
    # them, so that the columns which programs read keep their positions.
    in_files: Literal["first", "after time zone", "last"] = "first"
    # On the page, a place replaces the columns with these keys: its latitude, longitude and zone.
    stands_for: tuple[str, ...] = ()
    # This column has the part within the period of the column with this key. The page shows it in that column's place.
    part_of: str = ""
    # The page shows this column's text in the cell of the column with this key.
    remark_on: str = ""

    def shown(self, values: Sequence[Any]) -> Sequence[Any]:
        """Returns the column's values as they are given out, with means divided and numbers rounded."""
        if self.combine is mean:
            values = [value.total / value.among if value.among else None for value in values]
        if self.form == "number":
            digits = self.digits or None
            # The first rounding takes out the noise of adding up, so that two reports round a half alike.
            return [value if value is None else round(round(float(value), 7), digits) for value in values]
        return values


class Row(Struct, gc=False):
    vehicle: Vehicle
    day: date
    start: int  # The row's link shows the period from `start` to `end` on the map.
    end: int
    values: tuple[Any, ...]  # There is a value for each column. They are not rounded, so that their sums are exact.
    road: str = ""
    days: Sequence["Row"] = ()  # If there are any, sums take these rows, one for each day, in place of the row itself.
    is_carried_over: bool = False  # The row belongs to an earlier period, and goes on into this one.
