"""Converts a queued position to the format of each kind of receiver."""

from typing import Any

from tracking.bus.feed_queue import Position
from tracking.domain import report as wire
from tracking.domain import values
from tracking.files import position_files

_KMH_PER_KNOT = 1.852


def _known(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _rounded(value: float | None) -> int | None:
    return None if value is None else round(value)


def item(position: Position) -> dict[str, Any]:
    """Returns a position as the REST API gives it, with the vehicle's id added."""
    fields = {name: getattr(position, name) for name in Position.__struct_fields__[3:]}
    return position_files.item(wire.Report(**fields)) | {"vehicle": position.vehicle}


def osmand(position: Position, address: str) -> dict[str, Any]:
    """Returns the query parameters of the OsmAnd protocol, which Traccar accepts."""
    extras = values.extras(position.extras)
    speed_kmh = position.speed_kmh
    return _known(
        {
            "id": address,
            "timestamp": position.at,
            "lat": wire.degrees(position.lat),
            "lon": wire.degrees(position.lon),
            "valid": "false" if position.doubtful else "true",
            "speed": None if speed_kmh is None else round(speed_kmh / _KMH_PER_KNOT, 2),
            "bearing": wire.azimuth_deg(position.azimuth),
            "altitude": wire.altitude_m(position.height),
            "accuracy": extras.get("accuracy_m"),
            "batt": extras.get("battery_pct"),
            "driverUniqueId": extras.get("driver_key"),
            "input": position.inputs,
            "alarm": "sos" if position.flags & wire.SOS else None,
        }
    )


def owntracks(position: Position, name: str) -> dict[str, Any]:
    """Returns an OwnTracks location message, for MQTT."""
    extras = values.extras(position.extras)
    return _known(
        {
            "_type": "location",
            "tst": position.at,
            "lat": wire.degrees(position.lat),
            "lon": wire.degrees(position.lon),
            "vel": position.speed_kmh,
            "cog": _rounded(wire.azimuth_deg(position.azimuth)),
            "alt": _rounded(wire.altitude_m(position.height)),
            "acc": extras.get("accuracy_m"),
            "batt": extras.get("battery_pct"),
            "tid": "".join(word[0] for word in name.split())[:2],
            "name": name,
            "vehicle": position.vehicle,
            "inputs": position.inputs,
            "doubtful": position.doubtful or None,
        }
    )
