"""Converts a radio's state to the units and names that the API and the websockets publish."""

from typing import Any

from tracking.domain.address import format_address
from tracking.domain.report import ON_BATTERY, RTS_INPUT, Extras, altitude_m, azimuth_deg, degrees, rss_dbm
from tracking.domain.state import State

FIELDS = (
    *("lat", "lon", "speed_kmh", "azimuth_deg", "altitude_m", "fix", "inputs", "rts", "on_battery"),
    *("gps", "radio", "base", "rss_dbm", "dq", "fix_ts", "heard_ts"),
)
FIX_NAMES = (None, "plain", "differential", "unspecified")
NEVER_HEARD = (None,) * len(FIELDS)


def values(state: State) -> tuple[Any, ...]:
    """Returns the state's values in the order of FIELDS. `fix_ts` and `heard_ts` are Unix seconds."""
    if state.heard_at is None:
        return NEVER_HEARD
    lines = state.lines
    return (
        degrees(state.lat),
        degrees(state.lon),
        state.speed_kmh,
        azimuth_deg(state.azimuth),
        altitude_m(state.height),
        FIX_NAMES[state.fix],
        None if lines is None else lines & 0xFF,
        None if lines is None or state.device else bool(lines >> RTS_INPUT),
        None if state.rec_flags is None else bool(state.rec_flags & ON_BATTERY),
        state.gps,
        state.radio,
        None if state.base is None else format_address(state.base),
        rss_dbm(state.rss),
        state.dq,
        state.position[0] if state.position else None,
        round(state.heard_at, 3),
    )


EXTRAS = ("battery_pct", "supply_v", "accuracy_m", "satellites", "odometer_m", "driver_key")


def extras(given: Extras | None) -> dict[str, Any]:
    """Returns those of a tracker's extra values that are known, by their public names."""
    if given is None:
        return {}
    supply_v = None if given.supply_mv is None else given.supply_mv / 1000
    shown = (
        given.battery_pct,
        supply_v,
        given.accuracy_m,
        given.satellites,
        given.odometer_m,
        given.driver_key or None,
    )
    return {name: value for name, value in zip(EXTRAS, shown, strict=True) if value is not None}


TRACKER_FIELDS = ("extras", "known_inputs")


def of_tracker(state: State | None) -> tuple[dict[str, Any], int | None]:
    """Returns the values of TRACKER_FIELDS, in that order."""
    return (extras(state.device.extras), state.known_lines) if state and state.device else ({}, None)
