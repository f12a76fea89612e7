"""A report's period: whole days in the site's time zone."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta

from django.utils import timezone


class Days:
    """From the first day's midnight to the midnight that ends the last. A day has 23 to 25 hours."""

    def __init__(self, first: date, last: date) -> None:
        self.dates = [first + timedelta(days=n) for n in range((last - first).days + 1)]
        zone = timezone.get_default_timezone()
        midnights = (datetime.combine(day, time(), zone) for day in (*self.dates, last + timedelta(days=1)))
        self._edges = [int(midnight.timestamp()) for midnight in midnights]
        self.start, self.end = self._edges[0], self._edges[-1]

    def split(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        """For each day that a span touches: its index, and the seconds within it."""
        start, end = max(start, self.start), min(end, self.end)
        while start < end:
            index = bisect_right(self._edges, start) - 1
            yield index, min(end, self._edges[index + 1]) - start
            start = self._edges[index + 1]
