"""A state in the units and names of the public contract."""

from typing import Any

from tracking.domain.address import format_address
from tracking.domain.report import ON_BATTERY, RTS_INPUT, altitude_m, azimuth_deg, degrees, rss_dbm
from tracking.domain.state import State

FIELDS = (
    *("lat", "lon", "speed_kmh", "azimuth_deg", "altitude_m", "fix", "inputs", "rts", "on_battery"),
    *("gps", "radio", "base", "rss_dbm", "dq", "fix_ts", "heard_ts"),
)
FIX_NAMES = (None, "plain", "differential", "unspecified")
NEVER_HEARD = (None,) * len(FIELDS)


def values(state: State) -> tuple[Any, ...]:
    """In the order of FIELDS. The two clocks are Unix seconds."""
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
        None if lines is None else bool(lines >> RTS_INPUT),
        None if state.rec_flags is None else bool(state.rec_flags & ON_BATTERY),
        state.gps,
        state.radio,
        None if state.base is None else format_address(state.base),
        rss_dbm(state.rss),
        state.dq,
        state.position[0] if state.position else None,
        round(state.heard_at, 3),
    )
