"""Finds who drove a trip: the holder of the key that the tracker reported, or else the driver on shift at its start."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Sequence
from operator import itemgetter

from tracking.domain.address import is_tracker
from tracking.domain.instants import BEGINNING, END
from tracking.history import columns, long_trip_joining, records, trips
from tracking.history.trips import StoredTrip
from tracking.models import Driver, Vehicle, labels
from tracking.models.office import plain_key
from tracking.office import shifts

# A key counts this long before a trip, since a driver may touch the reader and then warm up the engine.
_KEY_BEFORE_S = 900
Holders = dict[str, list[tuple[float, str]]]


def of_trips(vehicle: Vehicle, found: Sequence[StoredTrip]) -> list[str | None]:
    """Returns the driver's name, or None, for each of some consecutive trips."""
    if not found:
        return []
    by_shift = shifts.drivers_at(vehicle, [trip.start.at for trip in found])
    has_tracker = any(is_tracker(span.address) for span in records.spans(vehicle, BEGINNING, END))
    holders = _holders() if has_tracker else {}
    if not holders:
        return by_shift
    wholes = long_trip_joining.wholes(vehicle, found)
    by_key = _by_key(vehicle, long_trip_joining.distinct(wholes), holders)
    return [by_key[whole.start.at] or shift for whole, shift in zip(wholes, by_shift, strict=True)]


def _holders() -> Holders:
    """Returns each key's holders, oldest first, as pairs of the time until which the key was held and a name."""
    holders = defaultdict[str, list[tuple[float, str]]](list)
    for driver in Driver.objects.all():
        for key, until in filter(itemgetter(0), [*driver.former_keys, (driver.key, END)]):
            insort(holders[plain_key(key)], (until, driver.name))
    return holders


def _by_key(vehicle: Vehicle, found: Sequence[StoredTrip], holders: Holders) -> dict[int, str | None]:
    """Returns the key's holder for each trip, by the trip's start time.

    The first key that was reported during the trip counts. Some trackers report a key only once, so failing that, the
    last key counts that was reported shortly before the trip and after the previous trip.
    """
    start, end = found[0].start.at, found[-1].end.at + 1
    spans = [span for span in records.spans(vehicle, start - _KEY_BEFORE_S, end) if is_tracker(span.address)]
    times = list[int]()
    keys = list[int]()
    for piece in columns.of_radios(spans, ("time", "driver_key")):
        times += piece["time"][piece["driver_key"] > 0].tolist()
        keys += piece["driver_key"][piece["driver_key"] > 0].tolist()
    held = {number: holders.get(plain_key(text), []) for number, text in labels.texts(set(keys)).items()}

    def holder(index: int) -> str | None:
        return next((name for until, name in held[keys[index]] if until > times[index]), None)

    earlier = [t.end.at for t in trips.overlapping(vehicle, start - _KEY_BEFORE_S, start) if t.end.at <= start]
    drivers = dict[int, str | None]()
    last_end = max(earlier, default=0)
    for trip in found:
        index = bisect_left(times, trip.start.at)
        if index < len(times) and times[index] <= trip.end.at:
            drivers[trip.start.at] = holder(index)
        else:
            is_recent = index > 0 and times[index - 1] > max(last_end, trip.start.at - _KEY_BEFORE_S)
            drivers[trip.start.at] = holder(index - 1) if is_recent else None
        last_end = trip.end.at
    return drivers
