"""Joins the parts that `long_trip_cutting` made, because a purpose, privacy and a driver apply to a whole trip."""

from collections.abc import Sequence

from tracking.domain.timing import DAY_S
from tracking.history import trips
from tracking.history.trips import StoredTrip
from tracking.models import Vehicle


def _is_cut(earlier: StoredTrip, later: StoredTrip) -> bool:
    return earlier.end.at == later.start.at and later.start.at % DAY_S == 0


def _parts_meeting_at(vehicle: Vehicle, at: int) -> list[StoredTrip]:
    """Returns the two parts that meet at this time, or an empty list if no trip is cut there."""
    found = trips.overlapping(vehicle, at, at + 1) if at % DAY_S == 0 else []
    return found if len(found) == 2 and _is_cut(*found) else []


def wholes(vehicle: Vehicle, found: Sequence[StoredTrip]) -> list[StoredTrip]:
    """Returns, for each of some consecutive trips, the whole trip of which it is a part.

    A trip that was never cut is its own whole. The parts of one trip each get the same whole.
    """
    parts = list(found)
    skipped = 0
    while parts and (pair := _parts_meeting_at(vehicle, parts[0].start.at)):
        parts = [pair[0], *parts]
        skipped = skipped + 1
    while parts and (pair := _parts_meeting_at(vehicle, parts[-1].end.at)):
        parts.append(pair[1])
    runs: list[list[StoredTrip]] = []
    for part in parts:
        if runs and _is_cut(runs[-1][-1], part):
            runs[-1].append(part)
        else:
            runs.append([part])
    each = [whole for run in runs for whole in [_joined(run)] * len(run)]
    return each[skipped : skipped + len(found)]


def _joined(parts: list[StoredTrip]) -> StoredTrip:
    fastest = max((part.max_speed_kmh for part in parts if part.max_speed_kmh is not None), default=None)
    metres = sum(part.distance_m for part in parts)
    key = next((part.driver_key for part in parts if part.driver_key), None)
    return StoredTrip(parts[0].start, parts[-1].end, metres, fastest, parts[-1].under_way, key)


def distinct(found: Sequence[StoredTrip]) -> list[StoredTrip]:
    """Returns the trips without the repeats that `wholes` gives."""
    return list({trip.start.at: trip for trip in found}.values())


def overlapping(vehicle: Vehicle, start: int, end: int) -> list[StoredTrip]:
    """Returns the whole trips that touch the period."""
    return distinct(wholes(vehicle, trips.overlapping(vehicle, start, end)))
