"""A queued position as each kind of receiver takes it."""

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
    """As in REST, with its vehicle."""
    fields = {name: getattr(position, name) for name in Position.__struct_fields__[3:]}
    return position_files.item(wire.Report(**fields)) | {"vehicle": position.vehicle}


def osmand(position: Position, address: str) -> dict[str, Any]:
    """A query, as Traccar takes it."""
    extras, speed_kmh = values.extras(position.extras), position.speed_kmh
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
