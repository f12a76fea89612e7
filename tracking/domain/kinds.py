"""The kinds of alert, how grave each is, and the change that a rule or a timer reports."""

from msgspec import Struct

SEVERITIES = ("info", "warning", "critical")

DEFAULT_SEVERITY = {
    "gps_lost": "warning",
    "radio_lost": "warning",
    "no_fix": "info",
    "on_battery": "warning",
    "cold_start": "info",
    "clock_wrong": "info",
    "input": "critical",
    "sos": "critical",
    "overspeed": "warning",
    "zone_enter": "info",
    "zone_exit": "info",
    "idling": "warning",
    "towing": "critical",
    "moving": "warning",
    "tracker_event": "warning",
    "service_due": "info",
    "base_down": "critical",
    "link_down": "critical",
    "spool_full": "critical",
    "spool_damaged": "critical",
    "ingest_stuck": "critical",
    "delivery_failing": "critical",
    "backup_failed": "warning",
    "disk_low": "warning",
    "server_clock": "warning",
}
RULE_KINDS = ("input", "overspeed", "zone_enter", "zone_exit", "idling", "towing", "moving")
MOMENTARY = frozenset({"sos", "tracker_event", "cold_start", "zone_enter", "zone_exit"})  # they clear as they open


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
