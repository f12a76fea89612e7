"""Fills the time between a story's trips with *stays*: stops at a place, and stretches in which the place is unknown.

A stop lasts until the vehicle is heard elsewhere. Its place is the median of its fixes. Between two trips there are
several stops only if the vehicle moved without a trip, as when it is towed.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from msgspec import Struct

from tracking.domain.geometry import METRES_PER_UNIT, east_of, metres_between
from tracking.domain.motion import STOP_S
from tracking.domain.placing import ELSEWHERE_M
from tracking.domain.report import UNITS_PER_DEGREE
from tracking.domain.stops import LONGEST_PAUSE_S, Fix
from tracking.domain.story import Fixes, Story


class Point(Struct, array_like=True, gc=False):
    """A point is a time and a position. `north` and `east` are integers in `UNITS_PER_DEGREE`."""

    at: int
    north: int
    east: int

    @classmethod
    def of(cls, fix: Fix) -> "Point":
        return cls(fix.at, round(fix.lat * UNITS_PER_DEGREE), round(fix.lon * UNITS_PER_DEGREE))

    @property
    def lat(self) -> float:
        return self.north / UNITS_PER_DEGREE

    @property
    def lon(self) -> float:
        return self.east / UNITS_PER_DEGREE

    def is_elsewhere(self, other: "Point") -> bool:
        return metres_between(self.north, self.east, other.north, other.east) > ELSEWHERE_M


class Stay(Struct, array_like=True, gc=False):
    """It is stored by position, so do not reorder the fields."""

    start: int
    end: int
    place: Point | None  # None if the place is unknown. Its time is that of the last fix there.
    fixes: int = 0  # How many fixes the place is the median of.

    def goes_on_in(self, later: "Stay") -> bool:
        """Returns whether the later stay is at the same place, or is unknown too."""
        if self.place and later.place:
            return not self.place.is_elsewhere(later.place)
        return self.place is later.place

    def joined(self, later: "Stay") -> "Stay":
        place = max(self, later, key=lambda stay: stay.fixes).place
        if place and later.place:
            place = Point(later.place.at, place.north, place.east)
        return Stay(self.start, later.end, place, max(self.fixes, later.fixes))


def _groups(fixes: Fixes, first: int, last: int) -> Iterator[tuple[int, int]]:
    """Yields the first row and the end row of each run of fixes that lie near the run's first."""
    while first < last:
        north = fixes.lat[first:last] - fixes.lat[first]
        east = east_of(fixes.lon[first], fixes.lon[first:last]) * np.cos(  # type: ignore[arg-type]
            np.radians(fixes.lat[first] / UNITS_PER_DEGREE)
        )
        away = int((np.hypot(north, east) > ELSEWHERE_M / METRES_PER_UNIT).argmax())
        end = first + away if away else last
        yield first, end
        first = end


def _middle(fixes: Fixes, first: int, end: int) -> Point:
    rank = (end - first - 1) // 2
    north, east = (int(np.partition(column[first:end], rank)[rank]) for column in (fixes.lat, fixes.lon))
    return Point(int(fixes.at[end - 1]), north, east)


def _stops(fixes: Fixes, start: int, end: int) -> list[Stay]:
    """Returns the stops in a period that has no trip. The last fix before the period says where it began."""
    after_start, last = fixes.at.searchsorted([start + 1, end + 1]).tolist()
    groups = list(_groups(fixes, max(0, after_start - 1), last))
    found: list[Stay] = []
    for index, (first, after) in enumerate(groups):
        since = max(start, int(fixes.at[first]))
        until = end if after == last else int(fixes.at[after])
        stay = Stay(since, until, _middle(fixes, first, after), after - first)
        # A short time at another place is the way to the next, or a few bad fixes if the vehicle is back afterwards.
        is_last = index == len(groups) - 1
        is_sure = fixes.at[after - 1] - fixes.at[first] >= STOP_S
        is_back = found and not is_last and found[-1].goes_on_in(Stay(0, 0, _middle(fixes, *groups[index + 1])))
        if found and found[-1].goes_on_in(stay):
            found[-1] = found[-1].joined(stay)
        elif not found or is_sure or (not is_back and until - since >= (STOP_S if is_last else LONGEST_PAUSE_S)):
            found.append(stay)
        elif is_last:
            found[-1].end = end
    return [stay for stay in found if stay.start < stay.end]


def _between_trips(story: Story, start: int, end: int) -> list[Stay]:
    found = []
    for since, until in story.lost:
        if max(since, start) < min(until, end):
            found += _stops(story.fixes, start, since) if start < since else []
            found.append(Stay(max(since, start), min(until, end), None))
            start = until
    return found + (_stops(story.fixes, start, end) if start < end else [])


def stays(story: Story, start: int, end: int) -> list[Stay]:
    """Returns the stays within a period, in order. There is none before the first fix, and the last has no end."""
    if not len(story.fixes.at):
        return []
    found = []
    since = max(start, int(story.fixes.at[0]))
    for trip in story.trips:
        until = min(end, trip.start.at)
        if since < until:
            found += trip.remember("stays", (since, until), partial(_between_trips, story, since, until))
        since = max(since, trip.end.at)
    return found + _between_trips(story, since, end)
