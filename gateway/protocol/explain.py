"""Describes a payload in plain values, for the `decode` command and for Diagnostics."""

from datetime import UTC, datetime
from typing import Any

from gateway.protocol import decoders
from tracking.domain import report as wire
from tracking.domain.address import format_address
from tracking.domain.values import extras

_FIXES = ("none", "fixed", "differential", "fixed, correction unknown")
_REC_FLAGS = {"on_battery": wire.ON_BATTERY, "radio_down": wire.RADIO_DOWN, "cold_start": wire.COLD_START}


def explain(payload: bytes, address: int = 0) -> dict[str, Any]:
    """Returns the values that the payload carries, by name. Raises Refused if the payload is malformed."""
    report = decoders.decode(address, payload)
    day = report.second_of_day
    values: dict[str, Any] = {
        "type": decoders.type_name(address, payload),
        "fix": _FIXES[report.fix],
        "lat": wire.degrees(report.lat),
        "lon": wire.degrees(report.lon),
        "second": report.second,
        "time": None if report.gmt is None else datetime.fromtimestamp(report.gmt, UTC).isoformat(),
        "time_of_day": None if day is None else f"{day // 3600:02}:{day // 60 % 60:02}:{day % 60:02}",
        "speed_kmh": report.speed_kmh,
        "azimuth_deg": wire.azimuth_deg(report.azimuth),
        "altitude_m": wire.altitude_m(report.height),
        "inputs": report.inputs,
        "rts": None if report.inputs is None or report.extras else bool(report.flags & wire.RTS),
        "gps_down": bool(report.flags & wire.GPS_DOWN),
        **{name: bool(report.flags & bit) for name, bit in _REC_FLAGS.items() if report.source == wire.REC},
        "recorder": report.recorder,
        "no": report.no,
        "no_signal": True if report.base == 0 else None,
        "base": format_address(report.base) if report.base else None,
        "dq": report.dq,
        "rss_dbm": wire.rss_dbm(report.rss),
        "sos": bool(report.flags & wire.SOS) or None,
        **extras(report.extras),
    }
    return {name: value for name, value in values.items() if value is not None}
