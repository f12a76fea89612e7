"""Hours of the day and days of the week, on the site's wall clock."""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo


@dataclass(frozen=True, slots=True)
class Hours:
    """From `start` until just before `end`, which may be the next morning. With no times, or equal ones, all day.

    They belong to the weekday on which they start, so Friday's 22:00 to 06:00 ends on Saturday.
    """

    start: time | None = None
    end: time | None = None
    zone: tzinfo = UTC
    weekdays: frozenset[int] = frozenset()  # 1 is Monday; empty for all

    def include(self, at: float) -> bool:
        start = self.start or time()
        end = self.end or time()
        moment = datetime.fromtimestamp(at, self.zone)
        clock = moment.time()
        overnight = end <= start
        if clock >= start and (overnight or clock < end):
            began_on = moment.date()
        elif overnight and clock < end:
            began_on = moment.date() - timedelta(days=1)
        else:
            return False
        return not self.weekdays or began_on.isoweekday() in self.weekdays

    def next_start(self, at: float) -> float:
        """The first instant from `at` on that they include."""
        if self.include(at):
            return at
        start = self.start or time()
        end = self.end or time()
        today = datetime.fromtimestamp(at, self.zone).date()
        starts = (
            datetime.combine(today + timedelta(days=days), clock.replace(fold=fold), self.zone).timestamp()
            for days in range(16 if self.weekdays else 3)  # a spring night can skip a week's only hour
            # They can also begin on the hour at which the clocks change, and an autumn's 02:30 comes twice.
            for clock in (start, time(start.hour), time(end.hour))
            for fold in (0, 1)
        )
        return next(each for each in sorted(starts) if each > at and self.include(each))
