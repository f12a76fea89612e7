"""Says how far a vehicle's meters should have run between two times, by what was tracked.

Retention deletes the history that this is counted from. For that part of the past, it goes by what is noted on the
readings (`tracked_km` and `tracked_h`), and by how far the carried reading is ahead of the typed reading before it.
"""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from tracking.domain.belief import metres_between
from tracking.domain.timing import DAY_S
from tracking.history import columns, records
from tracking.history.timeline import Timeline
from tracking.models import Reading, Vehicle
from tracking.office import meters

_SILENCE_S = 600
_PARKED_FOR_S = 4 * DAY_S  # A long weekend. After a longer silence, being back in the same yard proves nothing.
_SAME_PLACE_M = 1000


def _distance_km(vehicle: Vehicle, start: int, end: int) -> float:
    return float(np.diff(meters.driven_km(vehicle, np.array([start, end], dtype=float)))[0])


def _hours(vehicle: Vehicle, start: int, end: int) -> float:
    return int(Timeline(vehicle, start, end).use.engine.seconds_between(start, end)) / 3600


class Meter(NamedTuple):
    """A meter has the names of its fields in `Reading` and `Service`, and the function that counts it from history."""

    shown: str
    tracked: str
    due: str
    every: str
    counted: Callable[[Vehicle, int, int], float]  # Returns what was tracked between two times.

    def of(self, reading: Reading) -> float:
        return float(getattr(reading, self.shown))

    def is_in(self, reading: Reading) -> bool:
        return getattr(reading, self.shown) is not None


ODOMETER = Meter("odometer_km", "tracked_km", "due_km", "every_km", _distance_km)
HOUR_METER = Meter("engine_h", "tracked_h", "due_engine_h", "every_engine_h", _hours)
METERS = (ODOMETER, HOUR_METER)


class Tracked:
    """What was tracked of one meter of one vehicle, whose readings are given."""

    def __init__(self, vehicle: Vehicle, meter: Meter, readings: Sequence[Reading]) -> None:
        self._vehicle = vehicle
        self._meter = meter
        self._known: list[tuple[int, float]] = []  # Each is a time in deleted history, and the total up to then.
        if carried := next((each for each in readings if each.is_carried), None):
            earlier = [each for each in typed(readings, meter) if each.at <= carried.at]
            self._known = [(_second(each.at), getattr(each, meter.tracked) or 0) for each in earlier]
            total = self._known[-1][1] if earlier else 0
            if earlier and meter.is_in(carried):
                total += max(0, meter.of(carried) - meter.of(earlier[-1]))
            self._known.append((_second(carried.at), total))

    def total_at(self, at: datetime) -> float | None:
        """Returns the total up to a time in deleted history, estimated between the known ones. Otherwise it is None."""
        if not self._known or _second(at) >= self._known[-1][0]:
            return None
        return self._total(_second(at))

    def _total(self, at: int) -> float:
        times, totals = np.array(self._known).T
        return float(np.interp(at, times, totals))

    def between(self, since: datetime, until: datetime) -> float:
        """Returns what was tracked from one time to another. It is negative if the second time is the earlier."""
        if until < since:
            return -self.between(until, since)
        start = _second(since)
        end = _second(until)
        deleted = self._total(end) - self._total(start) if self._known else 0
        start = max(start, self._known[-1][0]) if self._known else start
        return deleted + (self._meter.counted(self._vehicle, start, end) if start < end else 0)


def _second(at: datetime) -> int:
    return int(at.timestamp())


def typed(readings: Sequence[Reading], meter: Meter) -> list[Reading]:
    """Returns the readings of a meter that someone has typed, in the order in which they count."""
    found = [each for each in readings if meter.is_in(each) and not each.is_carried]
    return sorted(found, key=lambda each: (each.at, each.pk))


def has_ignition(vehicle: Vehicle, since: datetime, until: datetime) -> bool:
    """Returns whether an ignition was reported in a period. Without one, only driving counts as engine hours."""
    start, end = _second(since), _second(until)
    return bool(Timeline(vehicle, start, end).use.ignition_known.seconds_between(start, end))


def _edges(vehicle: Vehicle, start: int, end: int) -> Iterator[tuple[list[int], list[int]]]:
    """Yields the time, latitude and longitude of the fixes before and after each silence of a period.

    The period's own ends stand in as fixes with no place.
    """
    last = [start]
    for piece in columns.of_radios(records.spans(vehicle, start, end), ("time", "lat", "lon"), fixes_only=True):
        fixes = np.column_stack([piece["time"], piece["lat"], piece["lon"]])
        for index in np.flatnonzero(np.diff(piece["time"], prepend=last[0]) > _SILENCE_S):
            yield (fixes[index - 1].tolist() if index else last), fixes[index].tolist()
        last = fixes[-1].tolist()
    yield last, [end]


def unseen_h(vehicle: Vehicle, since: datetime, until: datetime) -> Iterator[float]:
    """Yields the length of each part of a period in which the vehicle may have been used with its tracker off.

    That is any silence, except one of a few days at most that ends where it began, which is taken for parking.
    """
    start = _second(since)
    end = _second(until)
    for (began, *here), (ended, *there) in _edges(vehicle, start - _PARKED_FOR_S, end + _PARKED_FOR_S):
        has_stayed = bool(here and there) and metres_between(*here, *there) < _SAME_PLACE_M
        if not (has_stayed and ended - began <= _PARKED_FOR_S) and max(began, start) < min(ended, end):
            yield (min(ended, end) - max(began, start)) / 3600
