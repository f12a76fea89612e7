"""Finds who drove a trip: the holder of the key that the tracker reported, or else the driver on shift at its start."""

from bisect import insort
from collections import defaultdict
from collections.abc import Sequence
from operator import itemgetter

from tracking.domain.instants import END
from tracking.history import long_trip_joining
from tracking.history.trips import StoredTrip
from tracking.models import Driver, Vehicle
from tracking.models.office import plain_key
from tracking.office import shifts

Holders = dict[str, list[tuple[float, str]]]


def of_trips(vehicle: Vehicle, found: Sequence[StoredTrip]) -> list[str | None]:
    """Returns the driver's name, or None, for each of some consecutive trips."""
    by_shift = shifts.drivers_at(vehicle, [trip.start.at for trip in found])
    wholes = long_trip_joining.wholes(vehicle, found)
    if not any(trip.driver_key for trip in wholes):
        return by_shift
    holders = _holders()
    return [_holder(trip, holders) or on_shift for trip, on_shift in zip(wholes, by_shift, strict=True)]


def _holders() -> Holders:
    """Returns each key's holders, oldest first, as pairs of the time until which the key was held and a name."""
    holders = defaultdict[str, list[tuple[float, str]]](list)
    for driver in Driver.objects.all():
        for key, until in filter(itemgetter(0), [*driver.former_keys, (driver.key, END)]):
            insort(holders[plain_key(key)], (until, driver.name))
    return holders


def _holder(trip: StoredTrip, holders: Holders) -> str | None:
    held = holders.get(plain_key(trip.driver_key), []) if trip.driver_key else []
    return next((name for until, name in held if until > trip.start.at), None)
