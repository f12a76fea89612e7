"""Works out when backups and scheduled reports fall due, in the site's time zone."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta, tzinfo
from typing import NamedTuple

from tracking.domain.night import Night, local_hour

WEEKLY_H = 168
_SUNDAY = 6
BY_THE_HOUR = ("night", "24_hours")  # These values of `every` have periods that are not whole days.


class Due(NamedTuple):
    """A period whose scheduled report has fallen due. Its days tell it from the schedule's other periods."""

    first: date
    last: date
    start: int
    end: int
    due_at: float


def last_due(now: float, every_h: int, hour: int, zone: tzinfo) -> float:
    """Returns the latest time, up to `now`, at which a recurring job was due.

    The job runs every `every_h` hours, and one of its daily runs is at `hour` local time. For example, 6 and 14 give
    02:00, 08:00, 14:00 and 20:00. If `every_h` is WEEKLY_H, it runs only on Sundays, at `hour`.

    An hour that summer time skips is due once the clock has passed it. An hour that repeats is due only the first time.
    """
    today = datetime.fromtimestamp(now, zone).date()
    days = [today - timedelta(days=back) for back in range(8)]
    if every_h == WEEKLY_H:
        days = [day for day in days if day.weekday() == _SUNDAY]
        every_h = 24
    times = (datetime.combine(day, time(each), zone) for day in days for each in range(hour % every_h, 24, every_h))
    return max(at for moment in times if (at := moment.timestamp()) <= now)


def finished_periods(every: str, hour: int, now: float, zone: tzinfo) -> Iterator[tuple[date, date, float]]:
    """Yields each day, week or month whose scheduled report has fallen due, the latest first and without end.

    Each item is the period's first day, its last day, and the time at which the report fell due, which is `hour`
    local time on the day after. `every` is "day", "week" or "month", and a week begins on Monday.
    """
    after = _first_day(every, datetime.fromtimestamp(now, zone).date())
    while True:
        last = after - timedelta(days=1)
        due_at = datetime.combine(after, time(hour), zone).timestamp()
        after = _first_day(every, last)
        if due_at <= now:
            yield after, last, due_at


def due_periods(every: str, hour: int, now: float, zone: tzinfo, night: Night) -> Iterator[Due]:
    """Yields the periods whose scheduled reports have fallen due, the latest first and without end.

    `every` is one that `finished_periods` takes, or one of `BY_THE_HOUR`:

    - A "night" is due at `hour` on the day on which it ends, or at its end if that is later.
    - "24_hours" run from `hour` on one day to `hour` on the next. So they neither overlap nor leave a gap when summer
      time begins or ends.
    """
    one_day = timedelta(days=1)
    if every not in BY_THE_HOUR:
        for first, last, due_at in finished_periods(every, hour, now, zone):
            yield Due(first, last, local_hour(first, 0, zone), local_hour(last + one_day, 0, zone), due_at)
    hours = night if every == "night" else Night(hour, hour)
    day = datetime.fromtimestamp(now, zone).date()
    while True:
        start, end = hours.ending_on(day, zone)
        due_at = max(end, local_hour(day, hour, zone))
        if due_at <= now:
            yield Due(day - one_day, day, start, end, due_at)
        day -= one_day


def _first_day(every: str, day: date) -> date:
    return day - timedelta(days={"day": 0, "week": day.weekday(), "month": day.day - 1}[every])
