"""The period of a report table, cut into days in the site's time zone, and how a period is written.

Times are Unix seconds. A period includes its start but not its end.
"""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from itertools import pairwise

from django.core.exceptions import ValidationError
from django.utils import formats, timezone
from django.utils.translation import gettext as _

from tracking import clock
from tracking.domain.night import local_hour

_DAY = timedelta(days=1)
_LONGEST = timedelta(days=3660)


def local(at: float) -> datetime:
    return datetime.fromtimestamp(at, timezone.get_default_timezone())


def midnight(day: date) -> int:
    """Returns the start of a day."""
    return local_hour(day, 0, timezone.get_default_timezone())


def is_midnight(at: int) -> bool:
    return at == midnight(local(at).date())


def _is_whole_days(start: int | None, end: int | None) -> bool:
    return all(at is None or is_midnight(at) for at in (start, end))


def _time_of_day(at: int) -> str:
    moment = local(at)
    return moment.time().isoformat("seconds" if moment.second else "minutes")


def moment_in_words(at: int) -> str:
    return f"{formats.date_format(local(at).date())} {_time_of_day(at)}"


def check_period(start: int, end: int) -> None:
    if end <= start:
        problem = _("The period must end after it starts, but From is %(start)s and To is %(end)s.")
        if _is_whole_days(start, end):
            ends = [formats.date_format(local(at).date()) for at in (start, end - 1)]
        else:
            ends = [moment_in_words(start), moment_in_words(end)]
        raise ValidationError(problem % {"start": ends[0], "end": ends[1]})
    if local(end - 1).date() - local(start).date() > _LONGEST:
        raise ValidationError(_("The period must end after it starts, and within ten years."))


def in_words(start: int, end: int) -> str:
    """Returns a period in the active language: its days, with the times if the days are not whole."""
    if _is_whole_days(start, end):
        return " – ".join(dict.fromkeys(formats.date_format(local(at).date()) for at in (start, end - 1)))
    return f"{moment_in_words(start)} – {moment_in_words(end)}"


def parameters(start: int | None, end: int | None) -> dict[str, str]:
    """Returns a period as the parameters of a report's URL. None stands for an open end."""
    if _is_whole_days(start, end):
        within = {"first": start, "last": None if end is None else end - 1}
        return {name: local(at).date().isoformat() for name, at in within.items() if at is not None}
    return {name: local(at).isoformat() for name, at in (("from", start), ("to", end)) if at is not None}


def file_name(stem: str, start: int | None, end: int | None) -> str:
    """Returns the name, with no extension, of a file that covers a period.

    It is daily_2026-06-09_2026-06-10 for whole days, and otherwise daily_2026-06-09T18-00_2026-06-10T06-00. A period
    with no end runs to the end of today, and one with no start has "until" in its place.
    """
    if end is None:
        end = midnight(local(max(clock.now(), start or 0)).date() + _DAY)
    if _is_whole_days(start, end):
        first = "until" if start is None else local(start).date()
        return f"{stem}_{first}_{local(end - 1).date()}"
    ends = ("until" if at is None else f"{local(at).date()}T{_time_of_day(at)}" for at in (start, end))
    return "_".join([stem, *ends]).replace(":", "-")


class Days:
    """A period, with an edge at its start, at each midnight within it, and at its end. A day has 23 to 25 hours."""

    def __init__(self, first: date, last: date) -> None:
        """Makes a period of whole days, which includes the last."""
        self.dates = [first + timedelta(days=n) for n in range((last - first).days + 1)]
        self.edges = [midnight(day) for day in (*self.dates, last + _DAY)]

    @classmethod
    def between(cls, start: int, end: int) -> "Days":
        """Makes a period that may start and end at any time of day."""
        days = cls(local(start).date(), local(end - 1).date())
        days.edges[0] = start
        days.edges[-1] = end
        return days

    @property
    def start(self) -> int:
        return self.edges[0]

    @property
    def end(self) -> int:
        return self.edges[-1]

    def part(self, first: date, last: date) -> tuple[int, int]:
        """Returns the start and end of what the period has of some days."""
        return max(self.start, midnight(first)), min(self.end, midnight(last + _DAY))

    def hours_of(self, day: date) -> str:
        """Returns the hours that the period has of a day, from when to when, or "" if it has the whole day."""
        start, end = self.part(day, day)
        if _is_whole_days(start, end):
            return ""
        return f"{_time_of_day(start)}–{'24:00' if is_midnight(end) else _time_of_day(end)}"

    def __iter__(self) -> Iterator[tuple[date, int, int]]:
        """Yields each date, with its start and end in Unix seconds."""
        return zip(self.dates, self.edges, self.edges[1:], strict=False)

    def day_of(self, at: int) -> date:
        return self.dates[bisect_right(self.edges, at) - 1]

    def cut(self, start: int, end: int) -> list[tuple[int, int]]:
        """Splits a span within the period at each midnight, and returns the pieces."""
        edges = [start, *self.edges[bisect_right(self.edges, start) : bisect_right(self.edges, end - 1)], end]
        return list(pairwise(edges))
