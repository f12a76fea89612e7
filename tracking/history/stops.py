"""Finds a vehicle's stops, which are the times between its trips."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tracking.domain.periods import Periods
from tracking.history import trips
from tracking.history.fixes import Point, seen_until
from tracking.history.trips import Rest
from tracking.models import Vehicle


class Stop(NamedTuple):
    place: Point | None  # The place is None if `tracking.reader` has hidden it.
    start: int  # The start and the end are clipped to the period.
    end: int
    began_before: bool
    goes_on: bool


def _places(arrival: Point, until: int, rests: Sequence[Rest]) -> Iterator[tuple[Point, int, int]]:
    """Yields each place at which the vehicle stood between two trips, with the start and end of its stay.

    A place is the middle of the rest with the most fixes there. There are several places only if the vehicle moved
    without a trip, as when it is towed.
    """
    best = Rest(arrival, arrival.at, 0)
    since = arrival.at
    last_at = arrival.at
    for rest in rests:
        if best.fixes and trips.is_elsewhere(best.middle, rest.middle.north, rest.middle.east):
            yield best.middle, since, last_at
            best = rest
            since = rest.middle.at
        best = max(best, rest, key=lambda each: each.fixes)
        last_at = rest.until
    yield best.middle, since, until


def stops(vehicle: Vehicle, start: int, end: int) -> tuple[list[Stop], Periods]:
    """Returns the vehicle's stops within a period, and the periods in which it idled.

    A stop lasts through a gap in the records, but ends at the vehicle's last record.
    """
    stretches = trips.around(vehicle, start, end)
    idle = Periods(*np.array([each for stretch in stretches for each in stretch.idle]).reshape(-1, 2).T)
    first = next((stretch.seen.first for stretch in stretches if stretch.seen.first), None)
    if not first:
        return [], idle
    driven = trips.each_once(stretches)
    rests = [rest for stretch in stretches for rest in stretch.rests]
    arrivals = [first, *(trip.end for trip in driven)]
    departures = [trip.start.at for trip in driven]
    last_at = None
    if not (driven and driven[-1].under_way):
        last_at = seen_until(vehicle, stretches[-1].seen, end + 1, fixes_only=False)
        departures.append(last_at)
    rested_from = [rest.middle.at for rest in rests]
    found = []
    for arrival, departure in zip(arrivals, departures, strict=False):
        own = rests[bisect_left(rested_from, arrival.at) : bisect_left(rested_from, departure)]
        for place, since, until in _places(arrival, departure, own):
            if max(since, start) < min(until, end):
                began_before = since == first.at or since < start
                goes_on = until == last_at or until > end
                found.append(Stop(place, max(since, start), min(until, end), began_before, goes_on))
    return found, idle
