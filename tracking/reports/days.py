"""The period of a report table, which is whole days in the site's time zone."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import pairwise

import numpy as np
from django.core.exceptions import ValidationError
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from tracking import clock
from tracking.domain.usage import AT, Sums

_LONGEST = timedelta(days=3660)
PRESETS = {
    "today": _("Today"),
    "yesterday": _("Yesterday"),
    "last_week": _("Last week"),
    "last_month": _("Last month"),
    "this_month": _("This month"),
}


def preset(name: str) -> tuple[date, date]:
    """Returns the first and last day of one of `PRESETS`.

    A week begins on Monday. Any other name gives yesterday and today.
    """
    today = clock.today()
    day = timedelta(days=1)
    monday = today - today.weekday() * day
    first = today.replace(day=1)
    return {
        "today": (today, today),
        "yesterday": (today - day, today - day),
        "last_week": (monday - 7 * day, monday - day),
        "last_month": ((first - day).replace(day=1), first - day),
        "this_month": (first, today),
    }.get(name, (today - day, today))


def check_period(first: date, last: date) -> None:
    if not timedelta() <= last - first <= _LONGEST:
        raise ValidationError(_("The period must end after it starts, and within ten years."))


class Days:
    """The period runs from the first day's midnight to the midnight that ends the last. A day has 23 to 25 hours."""

    def __init__(self, first: date, last: date) -> None:
        self.dates = [first + timedelta(days=n) for n in range((last - first).days + 1)]
        zone = timezone.get_default_timezone()
        midnights = (datetime.combine(day, time(), zone) for day in (*self.dates, last + timedelta(days=1)))
        self.edges = [int(midnight.timestamp()) for midnight in midnights]
        self.start = self.edges[0]
        self.end = self.edges[-1]

    def __iter__(self) -> Iterator[tuple[date, int, int]]:
        """Yields each date, with its start and end in Unix seconds."""
        return zip(self.dates, self.edges, self.edges[1:], strict=False)

    def day_of(self, at: int) -> date:
        return self.dates[bisect_right(self.edges, at) - 1]

    def cut(self, start: int, end: int) -> list[tuple[int, int]]:
        """Splits a span within the period at each midnight, and returns the pieces."""
        edges = [start, *self.edges[bisect_right(self.edges, start) : bisect_right(self.edges, end - 1)], end]
        return list(pairwise(edges))

    def add_up(self, quarters: Sums) -> list[list[int]]:
        """Adds up rows for quarters of an hour, and returns a row for each day."""
        running = np.concatenate([np.zeros((1, quarters.shape[1]), dtype=np.int64), quarters.cumsum(axis=0)])
        days: list[list[int]] = np.diff(running[quarters[:, AT].searchsorted(self.edges)], axis=0).tolist()
        return days
