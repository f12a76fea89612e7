"""What is known of a phone or a cellular tracker, beyond what a MORSE radio tells too."""

from msgspec import Struct, field

from tracking.domain.belief import SLOW_KMH, Track
from tracking.domain.report import AT_REST, Extras, Report
from tracking.domain.timing import DAY_S

_INPUTS_HOLD_S = 30 * DAY_S  # longer than a vehicle is parked
_LASTING = ("battery_pct", "supply_mv", "odometer_m", "driver_key")  # until another value comes


class Device(Struct, array_like=True, gc=False):
    """Stored within `State`, so a new field goes last."""

    extras: Extras = field(default_factory=Extras)
    at_rest: bool = True  # by its latest word on that
    told_at: int = 0  # the time of its newest report
    is_behind: bool = False  # its last fix to arrive was older than that: a backlog, or a clock that has gone back


def follow(device: Device, report: Report, track: Track, *, moved: bool) -> None:
    """Takes any report, once its fix has been judged. `moved` says that the marker is now at that fix."""
    assert report.extras
    own = device.extras
    told = report.extras
    if moved:
        own.accuracy_m = told.accuracy_m
        own.satellites = told.satellites
    if report.lat is not None:
        device.is_behind = report.at < device.told_at
    if report.at < device.told_at:
        return
    device.told_at = report.at
    for name in _LASTING:
        if (value := getattr(told, name)) is not None:
            setattr(own, name, value)
    if report.flags & AT_REST:
        device.at_rest = True
    elif report.speed_kmh is not None:
        device.at_rest = report.speed_kmh < SLOW_KMH
    elif moved:
        device.at_rest = track.speed_kmh < SLOW_KMH


def complete_inputs(report: Report, at: int, lines: int, known_lines: int) -> None:
    """An input that a report leaves out is as it was at `at`, when it was last known."""
    if report.extras and report.inputs is not None and 0 <= report.at - at <= _INPUTS_HOLD_S:
        report.inputs |= lines & known_lines & ~report.extras.known_lines
        report.extras.known_lines |= known_lines
