"""Who drove a trip: the holder of the key that its tracker reported, or else whoever had the shift when it began."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

from tracking.domain.address import is_tracker
from tracking.domain.instants import instant
from tracking.history import columns, records, trips
from tracking.history.trips import StoredTrip
from tracking.models import Driver, Vehicle, labels
from tracking.models.office import plain_key

_KEY_BEFORE_S = 900  # a driver touches the reader, and then warms the engine up


def of_trips(vehicle: Vehicle, found: Sequence[StoredTrip]) -> list[str | None]:
    if not found:
        return []
    return [key or shift for key, shift in zip(_by_key(vehicle, found), _by_shift(vehicle, found), strict=True)]


def _by_shift(vehicle: Vehicle, found: Sequence[StoredTrip]) -> list[str | None]:
    begun = vehicle.shifts.filter(started_at__lte=instant(found[-1].start.at)).select_related("driver")
    first = instant(found[0].start.at)
    shifts = [*begun.filter(started_at__gt=first), *begun.filter(started_at__lte=first)[:1]][::-1]
    starts, names = [shift.started_at.timestamp() for shift in shifts], list[str | None]()
    for trip in found:
        shift = shifts[index - 1] if (index := bisect_right(starts, trip.start.at)) else None
        is_over = shift and shift.ended_at and shift.ended_at.timestamp() <= trip.start.at
        names.append(shift.driver.name if shift and not is_over else None)
    return names


def _by_key(vehicle: Vehicle, found: Sequence[StoredTrip]) -> list[str | None]:
    """The first key during the trip, or else the last one since the trip before. Some readers tell it only once."""
    start, end = found[0].start.at, found[-1].end.at + 1
    spans = [span for span in records.spans(vehicle, start - _KEY_BEFORE_S, end) if is_tracker(span.address)]
    holders = (
        {plain_key(key): name for key, name in Driver.objects.exclude(key="").values_list("key", "name")}
        if spans
        else {}
    )
    if not holders:
        return [None] * len(found)
    times, keys = list[int](), list[int]()
    for piece in columns.of_radios(spans, ("time", "driver_key")):
        times += piece["time"][piece["driver_key"] > 0].tolist()
        keys += piece["driver_key"][piece["driver_key"] > 0].tolist()
    names = {number: holders.get(plain_key(text)) for number, text in labels.texts(set(keys)).items()}
    earlier = [t.end.at for t in trips.overlapping(vehicle, start - _KEY_BEFORE_S, start) if t.end.at <= start]
    drivers, last_end = list[str | None](), max(earlier, default=0)
    for trip in found:
        index = bisect_left(times, trip.start.at)
        if index < len(times) and times[index] <= trip.end.at:
            drivers.append(names[keys[index]])
        else:
            is_recent = index > 0 and times[index - 1] > max(last_end, trip.start.at - _KEY_BEFORE_S)
            drivers.append(names[keys[index - 1]] if is_recent else None)
        last_end = trip.end.at
    return drivers
