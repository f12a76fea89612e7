"""When a job that runs at set hours was last due."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta, tzinfo

WEEKLY_H = 168
_SUNDAY = 6


def last_due(now: float, every_h: int, hour: int, zone: tzinfo) -> float:
    """By the local clock, at `hour` and each `every_h` around it, or weekly on Sunday.

    An hour that summer time skips is due when the clock has passed it, and one that it repeats only the first time.
    """
    today = datetime.fromtimestamp(now, zone).date()
    days = [today - timedelta(days=back) for back in range(8)]
    if every_h == WEEKLY_H:
        days = [day for day in days if day.weekday() == _SUNDAY]
        every_h = 24
    times = (datetime.combine(day, time(each), zone) for day in days for each in range(hour % every_h, 24, every_h))
    return max(at for moment in times if (at := moment.timestamp()) <= now)


def finished_periods(every: str, hour: int, now: float, zone: tzinfo) -> Iterator[tuple[date, date, float]]:
    """Days, weeks or months, the latest first: each one's first and last day, and when its report fell due."""
    after = _first_day(every, datetime.fromtimestamp(now, zone).date())
    while True:
        last = after - timedelta(days=1)
        due_at = datetime.combine(after, time(hour), zone).timestamp()
        after = _first_day(every, last)
        if due_at <= now:
            yield after, last, due_at


def _first_day(every: str, day: date) -> date:
    return day - timedelta(days={"day": 0, "week": day.weekday(), "month": day.day - 1}[every])
