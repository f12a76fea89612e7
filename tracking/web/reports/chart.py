"""Computes the bars of the report page's chart: vertical bars over time, or horizontal bars for a ranking."""

import math
from typing import Any, NamedTuple

from django.utils import formats
from django.utils.translation import gettext as _

from tracking.reports.tables import WAYS, Sums, Table
from tracking.web.reports.cells import writer

_MOST_DAYS = 92  # A longer period is charted by month.
_MOST_RANKED = 12
_MOST_LABELS = 6
_MOST_LABELS_WITH_HOURS = 3


class Bar(NamedTuple):
    name: str
    figure: str
    size: float  # The size is a percentage of the scale.
    label: str = ""  # The label goes under a vertical bar. There is room to label only some bars.


def _scale(highest: float) -> float:
    """Returns the top of the axis: a round number that is at least `highest`, and whose half is round too."""
    unit = 10 ** math.floor(math.log10(max(highest, 2)))
    return float(
        next(unit * step for step in (1, 2, 3, 4, 6, 8, 10) if unit * step >= highest and unit * step % 2 == 0)
    )


class Chart:
    """A chart collects its sums as the table is read, so create it before reading, and call `drawn` afterwards."""

    def __init__(self, table: Table) -> None:
        kind = table.kind
        dates = table.days.dates
        if kind.charted_by and not table.by:
            self._by = kind.charted_by
        elif kind.subject and not (table.by and (kind.adds_up or kind.charted_by)):
            self._by = "subject"
        elif table.by not in ("", "day"):
            self._by = table.by
        elif len(dates) <= 2 and len(table.vehicles) > 1 and not table.by:
            self._by = "vehicle"
        else:
            self._by = "day" if len(dates) <= _MOST_DAYS else "month"
        self._table = table
        self._sums = Sums(kind, table.subject if self._by == "subject" else WAYS[self._by].key, only=kind.charted)
        table.sums.append(self._sums)

    def drawn(self) -> dict[str, Any] | None:
        """Returns the context for the chart's template, or None if every value is zero."""
        [column] = self._sums.columns
        values = {key: value or 0 for key, (value,) in self._sums.shown().items()}
        if not any(values.values()):
            return None
        write = writer(column)
        highest = max(values.values())
        if self._by not in ("day", "month"):
            name = WAYS[self._by].label if self._by in WAYS else str
            ranked = sorted(values, key=lambda key: -values[key])[:_MOST_RANKED]
            bars = [Bar(name(key) or _("No group"), write(values[key]), 100 * values[key] / highest) for key in ranked]
            return {"heading": column.heading, "ranked": bars, "of": len(values) if len(values) > len(bars) else None}
        by_day = self._by == "day"
        scale = _scale(highest)
        dates = sorted({day if by_day else day.replace(day=1) for day in self._table.days.dates})
        name = writer(WAYS[self._by].column)
        every = math.ceil(len(dates) / _MOST_LABELS)
        bars = []
        for index, day in enumerate(dates):
            label = "" if index % every else formats.date_format(day, "MONTH_DAY_FORMAT" if by_day else "M Y")
            hours = self._table.days.hours_of(day) if by_day else ""
            label = f"{label} {hours}".strip() if len(dates) <= _MOST_LABELS_WITH_HOURS else label
            value = values.get(day, 0)
            bars.append(Bar(f"{name(day)} {hours}".strip(), write(value), 100 * value / scale, label))
        ticks = map(writer(column._replace(digits=0)), (scale, scale / 2, 0))
        return {"heading": column.heading, "upright": bars, "ticks": list(ticks)}
