"""Look-ups into the table in `alert_kinds`, and the change that a rule or a timer reports."""

from msgspec import Struct

from tracking.domain.alert_kinds import ALERT_KINDS, RULES

SEVERITIES = ("info", "warning", "critical")

DEFAULT_SEVERITY = {kind.name: kind.severity for kind in ALERT_KINDS}
RULE_KINDS = tuple(RULES)
MOMENTARY = frozenset(kind.name for kind in ALERT_KINDS if kind.is_momentary)


class Change(Struct, gc=False):
    """A cause begins or ends. A cause is a kind such as `gps_lost`, or `rule:12`.

    One that begins while it holds brings a new figure: a higher speed, or another clock error.
    """

    cause: str
    begins: bool
    at: float
    late: bool = False
    lat: int | None = None
    lon: int | None = None
    speed_kmh: int | None = None
    clock_error_s: int | None = None
    estimated: bool = False  # its time and place lie between two fixes
    withdrawn: bool = False  # it ends because it is no longer watched for, though it may still hold
