"""Lists a vehicle's trips in a period, for callers that need nothing else of its `timeline`."""

from tracking.history.chapters import StoredTrip as StoredTrip
from tracking.history.timeline import Timeline
from tracking.models import Vehicle


def overlapping(vehicle: Vehicle, start: int, end: int) -> list[StoredTrip]:
    """Returns the trips that touch the period, unclipped."""
    return Timeline(vehicle, start, end).trips


def starting(vehicle: Vehicle, start: int, end: int) -> list[StoredTrip]:
    """Returns the trips that start within the period, so that adjoining periods never share a trip."""
    return [trip for trip in overlapping(vehicle, start, end) if trip.start.at >= start]
