"""Weekly hours, such as a destination's hours on duty, in the site's time zone."""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo


@dataclass(frozen=True, slots=True)
class Hours:
    """The hours from `start` until just before `end`, which may be on the next morning.

    No times, or equal times, mean all day. The hours belong to the weekday on which they start, so Friday's 22:00 to
    06:00 ends on Saturday.
    """

    start: time | None = None
    end: time | None = None
    zone: tzinfo = UTC
    weekdays: frozenset[int] = frozenset()  # Monday is 1. An empty set means every day.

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
        """Returns the first instant from `at` on that the hours include."""
        if self.include(at):
            return at
        start = self.start or time()
        end = self.end or time()
        today = datetime.fromtimestamp(at, self.zone).date()
        starts = (
            datetime.combine(today + timedelta(days=days), clock.replace(fold=fold), self.zone).timestamp()
            # The change to summer time can skip a week's only hour, so two weeks are searched.
            for days in range(16 if self.weekdays else 3)
            # The hours can also begin when the clocks change, and in autumn 02:30 comes twice.
            for clock in (start, time(start.hour), time(end.hour))
            for fold in (0, 1)
        )
        return next(each for each in sorted(starts) if each > at and self.include(each))
