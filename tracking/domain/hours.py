"""Hours of the day, on the site's wall clock."""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo


@dataclass(frozen=True, slots=True)
class Hours:
    """From `start` until just before `end`, which may be the next morning. With no times, or equal ones, all day."""

    start: time | None = None
    end: time | None = None
    zone: tzinfo = UTC

    def include(self, at: float) -> bool:
        if self.start is None or self.end is None or self.start == self.end:
            return True
        clock = datetime.fromtimestamp(at, self.zone).time()
        if self.start < self.end:
            return self.start <= clock < self.end
        return clock >= self.start or clock < self.end

    def next_start(self, at: float) -> float:
        """The first instant from `at` on that they include."""
        if self.start is None or self.include(at):
            return at
        today = datetime.fromtimestamp(at, self.zone).date()
        starts = [
            datetime.combine(today + timedelta(days=days), clock.replace(fold=fold), self.zone).timestamp()
            for days in range(3)
            # The hours can also begin on the hour at which the clocks change, and an autumn's 02:30 comes twice.
            for clock in (self.start, time(self.start.hour), time(self.end.hour if self.end else 0))
            for fold in (0, 1)
        ]
        return min(start for start in starts if start > at and self.include(start))
