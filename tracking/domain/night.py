"""Defines a night, for every page and scheduled report."""

from datetime import date, datetime, time, timedelta, tzinfo
from typing import NamedTuple

_DAY = timedelta(days=1)


def local_hour(day: date, hour: int, zone: tzinfo) -> int:
    """Returns a whole hour of a day in Unix seconds.

    An hour that summer time skips comes when the clock has passed it. An hour that repeats is the first of the two.
    """
    return int(datetime.combine(day, time(hour), zone).timestamp())


class Night(NamedTuple):
    """A night's hours are those of the wall clock, so summer time makes one night an hour shorter, and one longer."""

    from_hour: int = 18
    to_hour: int = 6

    def ending_on(self, day: date, zone: tzinfo) -> tuple[int, int]:
        """Returns the start and end of the night that ends on a day."""
        first = day if self.from_hour < self.to_hour else day - _DAY
        return local_hour(first, self.from_hour, zone), local_hour(day, self.to_hour, zone)

    def last(self, now: float, zone: tzinfo) -> tuple[int, int]:
        """Returns the latest night that is over. At 03:00 that is the night before the one that is under way."""
        return self.ending_on(self._next_morning(now, zone) - _DAY, zone)

    def next(self, now: float, zone: tzinfo) -> tuple[int, int]:
        """Returns the night that is under way, or else the coming one."""
        return self.ending_on(self._next_morning(now, zone), zone)

    def _next_morning(self, now: float, zone: tzinfo) -> date:
        today = datetime.fromtimestamp(now, zone).date()
        return today if now < local_hour(today, self.to_hour, zone) else today + _DAY
