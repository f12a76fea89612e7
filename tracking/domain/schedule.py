"""When a job that runs at set hours was last due."""

from datetime import datetime, time, timedelta, tzinfo

WEEKLY_H = 168
_SUNDAY = 6


def last_due(now: float, every_h: int, hour: int, zone: tzinfo) -> float:
    """By the local clock, at `hour` and each `every_h` around it, or weekly on Sunday.

    An hour that summer time skips is due when the clock has passed it, and one that it repeats only the first time.
    """
    today = datetime.fromtimestamp(now, zone).date()
    days = [today - timedelta(days=back) for back in range(8)]
    if every_h == WEEKLY_H:
        days, every_h = [day for day in days if day.weekday() == _SUNDAY], 24
    times = (datetime.combine(day, time(each), zone) for day in days for each in range(hour % every_h, 24, every_h))
    return max(at for moment in times if (at := moment.timestamp()) <= now)
