"""Holds look-ups into the table in `alert_kinds`, and the `Change` that a rule or a deadline reports."""

from msgspec import Struct

from tracking.domain.alert_kinds import ALERT_KINDS, RULES

SEVERITIES = ("info", "warning", "critical")

DEFAULT_SEVERITY = {kind.name: kind.severity for kind in ALERT_KINDS}
RULE_KINDS = tuple(RULES)
MOMENTARY = frozenset(kind.name for kind in ALERT_KINDS if kind.is_momentary)


class Change(Struct, gc=False):
    """A change says that a cause begins or ends. A cause is a kind of alert, such as `gps_lost`, or `rule:12`.

    If a cause that already holds begins again, the change updates a figure: the highest speed, or the clock's error.
    """

    cause: str
    begins: bool
    at: float
    late: bool = False
    lat: int | None = None
    lon: int | None = None
    speed_kmh: int | None = None
    clock_error_s: int | None = None
    estimated: bool = False  # The event happened between two fixes, so its time is interpolated.
    withdrawn: bool = False  # The cause is not being watched any more, although it may still hold.
