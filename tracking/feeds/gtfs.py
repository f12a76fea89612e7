"""Writes vehicle positions as GTFS-Realtime. They name no GTFS trips, because Morsefleet knows no timetables."""

from collections.abc import Iterable

from tracking.domain.report import azimuth_deg, degrees
from tracking.domain.state import State
from tracking.models import Vehicle

OLDEST_S = 600  # Older positions are left out, since a consumer shows every position in the feed as current.
_latest_header = 0


def vehicle_positions(fleet: Iterable[tuple[Vehicle, State]], now: float) -> bytes:
    from google.transit import gtfs_realtime_pb2 as realtime  # It is slow to load, and few sites need it.

    global _latest_header
    # The header's timestamp must never decrease, unless the clock was far ahead.
    if not now < _latest_header < now + OLDEST_S:
        _latest_header = int(now)
    feed = realtime.FeedMessage()
    feed.header.gtfs_realtime_version = "2.0"
    feed.header.timestamp = _latest_header
    feed.header.incrementality = realtime.FeedHeader.FULL_DATASET
    for vehicle, state in fleet:
        if state.position is None or now - state.position[0] > max(OLDEST_S, 2 * vehicle.period_s):
            continue
        entry = feed.entity.add(id=str(vehicle.pk)).vehicle
        entry.vehicle.id = str(vehicle.pk)
        entry.vehicle.label = vehicle.name
        entry.timestamp = min(state.position[0], int(now))
        entry.position.latitude, entry.position.longitude = degrees(state.lat), degrees(state.lon)
        if vehicle.plate:
            entry.vehicle.license_plate = vehicle.plate
        if state.azimuth is not None:
            entry.position.bearing = azimuth_deg(state.azimuth)
        if state.speed_kmh is not None:
            entry.position.speed = state.speed_kmh / 3.6
    return bytes(feed.SerializeToString())
