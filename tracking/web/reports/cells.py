"""Formats a report table's values in the active language. Django's own formatting would take a second for a page."""

from collections.abc import Callable, Sequence
from datetime import date, datetime
from functools import lru_cache
from typing import Any

from django.utils import formats, timezone

from tracking.reports.columns import Column


def _number(digits: int) -> Callable[[float], str]:
    point = formats.get_format("DECIMAL_SEPARATOR")
    return lambda value: f"{value:,.{digits}f}".replace(",", "\u202f").replace(".", point)


def _time() -> Callable[[float], str]:
    zone = timezone.get_default_timezone()
    day = lru_cache(None)(formats.date_format)

    def write(at: float) -> str:
        moment = datetime.fromtimestamp(at, zone)
        return f"{day(moment.date())} {moment.time().isoformat('seconds')}"

    return write


def _minutes(value: float) -> str:
    if 0 < value < 1:
        return f"{round(60 * value)} s"
    hours, minutes = divmod(round(value), 60)
    return f"{hours:,} h {minutes} min".replace(",", "\u202f") if hours else f"{minutes} min"


def _month(first: date) -> str:
    return formats.date_format(first, "F Y")


def writer(column: Column) -> Callable[[Any], str]:
    """Returns the function that formats the column's values. None is shown as a dash."""
    writers: dict[str, Callable[[Any], str]] = {
        "text": str,
        "day": lru_cache(None)(formats.date_format),
        "month": _month,
        "time": _time(),
        "number": _number(column.digits),
    }
    write = _minutes if column.page_heading else writers[column.form]
    return lambda value: "–" if value is None else write(value)


def page_columns(columns: Sequence[Column]) -> list[Column]:
    """Returns the columns that the page shows. Files have more, which the page merges or replaces."""
    parts = {column.part_of: column.key for column in columns if column.part_of}
    merged = {key for column in columns for key in column.stands_for}
    shown = (column for column in columns if not (column.key in merged or column.part_of or column.remark_on))
    return [column._replace(key=parts.get(column.key, column.key)) for column in shown]
