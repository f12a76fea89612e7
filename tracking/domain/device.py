"""The part of a device's state that only phones and cellular trackers have."""

from msgspec import Struct, field

from tracking.domain.belief import SLOW_KMH, Track
from tracking.domain.report import AT_REST, Extras, Report
from tracking.domain.timing import DAY_S

_INPUTS_HOLD_S = 30 * DAY_S  # longer than a vehicle is parked
_LASTING = ("battery_pct", "supply_mv", "odometer_m", "driver_key")  # these hold until a report has a new value


class Device(Struct, array_like=True, gc=False):
    """This struct is stored as an array within `State`, so a new field goes last."""

    extras: Extras = field(default_factory=Extras)
    at_rest: bool = True  # according to the newest report that said anything about movement
    told_at: int = 0  # the time of the device's newest report
    is_behind: bool = False  # the last fix was older than `told_at`: a backlog, or a clock that has gone back


def follow(device: Device, report: Report, track: Track, *, moved: bool) -> None:
    """Updates the device from a report whose fix has been judged.

    `moved` says that the marker has moved to that fix.
    """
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
    """Fills in the inputs that a report leaves out, from `lines` as they were at the earlier time `at`."""
    if report.extras and report.inputs is not None and 0 <= report.at - at <= _INPUTS_HOLD_S:
        carried = known_lines & ~report.extras.known_lines
        report.inputs |= lines & carried
        report.extras.carried_lines = carried or None
        report.extras.known_lines |= known_lines
