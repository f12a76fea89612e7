"""What is known of a radio now, and how a report changes it.

Each group of fields remembers the report that set it and yields only to a newer one. That is why
the order of arrival does not matter, and why a report leaves alone what it does not carry.
"""

from msgspec import Struct, field

from tracking.domain import belief, device
from tracking.domain.belief import Track
from tracking.domain.clocks import ALERT_FROM_S, Clock
from tracking.domain.device import Device
from tracking.domain.motion import Motion
from tracking.domain.report import (
    ALL_LINES,
    BASIC,
    GPS_DOWN,
    GROUND_ONLY,
    HEARTBEAT,
    LATE_AFTER_S,
    LOST,
    MISDATED,
    NMEA,
    REC,
    RSS,
    Report,
)

Stamp = tuple[int, int | None, int | None]  # time, recorder, record number

# Which groups a report was the newest for.
NEWEST = 1
MOVED = 2
MOTION = 4
INPUTS = 8

LOST_PERIOD_S = 60
_OTHER_STREAM_S = 3 * LOST_PERIOD_S + 5
_CLOCK_SLACK_S = 10


class State(Struct, array_like=True, gc=False):
    """Stored as a JSON array in this order, so a new field goes last and has a default."""

    version: int = 0
    heard_at: float | None = None
    link: int = 0
    radio: str = "ok"
    gps: str = "no_fix"
    lat: int | None = None
    lon: int | None = None
    fix: int = 0
    speed_kmh: int | None = None
    azimuth: int | None = None
    height: int | None = None
    lines: int | None = None  # DI0 to DI7 and RTS
    rec_flags: int | None = None
    base: int | None = None
    dq: int | None = None
    rss: int | None = None
    clock_wrong: bool = False
    # The reports that set each group.
    seen: Stamp | None = None
    position: Stamp | None = None
    motion: Stamp | None = None
    heading: Stamp | None = None
    inputs: Stamp | None = None
    signal: Stamp | None = None
    gps_arrived: float = 0.0  # arrival of the report that set `gps`
    gps_source: int = BASIC
    other_arrived: int = 0  # arrival of the last report that was not RSS
    no_fix_since: tuple[int, int] | None = None  # made, arrived
    # What the alert logic remembers.
    causes: list[str] = []  # conditions that hold now
    speeding: dict[int, int] = {}  # rule: since when
    zones: list[int] = []
    zones_revision: int = 0
    # Bookkeeping that saves ingest a query for the usual report.
    stored_to: int = -1  # no record is later than this
    run: tuple[int, int, int] | None = None  # recorder, first and last of the consecutive numbers in hand
    # What is believed of it.
    track: Track = field(default_factory=Track)
    clock: Clock = field(default_factory=Clock)
    clock_error_s: int = 0
    doubted: tuple[int, int] | None = None  # how many fixes have been strays, and when the last was made
    unplaced: tuple[float, float] | None = None  # from when until when it has been heard with no position
    movement: Motion | None = None  # only where an ignition or a rule needs it
    peaks: dict[int, tuple[int, int]] = {}  # overspeed rule: the highest speed, and when it was last over the limit
    lingering: dict[int, int] = {}  # zone: since when it has been just inside
    dwelling: dict[int, int] = {}  # zone rule: when the edge was crossed, until its duration is up
    sealed_to: int = 0  # bookkeeping again: no later day of its history is sealed
    device: Device | None = None  # only for a phone or a cellular tracker
    orphaned_after: Stamp | None = None  # `inputs`, when `lines` were last set by a record that fitted no vehicle
    orphaned_causes: list[str] = []  # what such records have begun since

    @property
    def known_lines(self) -> int:
        return self.device.extras.known_lines if self.device else ALL_LINES

    def afresh(self) -> "State":
        """The state of a radio that has moved to another vehicle: only its bookkeeping stays."""
        return State(self.version, stored_to=self.stored_to, sealed_to=self.sealed_to, run=self.run, clock=self.clock)


def is_newer(stamp: Stamp, other: Stamp | None) -> bool:
    """Within one second, and with no record numbers to go by, the later arrival wins."""
    if other is None:
        return True
    at, recorder, number = stamp  # plain tuples, since a named one would slow every report
    other_at, other_recorder, other_number = other
    same_recorder = recorder is not None and recorder == other_recorder
    if same_recorder and number != other_number:
        return (number or 0) > (other_number or 0)
    return at >= other_at


def rewind(state: State) -> None:
    """The server's clock has been set back, so no stored time may outrank a new report."""
    state.heard_at = None
    state.gps_arrived = 0.0
    state.other_arrived = 0
    state.no_fix_since = None
    state.seen = state.motion = state.heading = state.inputs = state.signal = state.position = None
    state.track = Track()
    state.unplaced = None
    state.movement = None
    if state.device:
        state.device.told_at = 0


def shift_timers(state: State, seconds: int) -> None:
    """Its recorder's clock has been corrected, which must not count as time that has passed."""
    for timers in (state.speeding, state.lingering, state.dwelling):
        timers.update({key: since + seconds for key, since in timers.items()})
    state.peaks = {rule: (speed_kmh, at + seconds) for rule, (speed_kmh, at) in state.peaks.items()}
    if state.no_fix_since:
        state.no_fix_since = (state.no_fix_since[0] + seconds, state.no_fix_since[1])
    if state.movement:
        state.movement.at += seconds
        state.movement.still_since += seconds


def hear(state: State, arrived: float, link: int) -> None:
    """Any packet from the address, decodable or not."""
    if state.heard_at is None or arrived > state.heard_at:
        state.heard_at = arrived
        state.link = link
        # A recorder that has lost its GPS sends nothing more, so its silence will prove nothing.
        state.radio = "unknown" if state.gps == "lost" and state.gps_source == REC else "ok"


def apply(state: State, report: Report) -> int:
    """Takes a dated report into the state; returns the groups it was the newest for."""
    changed = _apply(state, report)
    if report.extras:
        state.device = state.device or Device()
        device.follow(state.device, report, state.track, moved=bool(changed & MOVED))
        if changed & INPUTS:
            state.device.extras.known_lines = report.known_lines
        if changed & NEWEST:
            state.clock_wrong = bool(report.flags & MISDATED)
            state.clock_error_s = 0
    return changed


def _apply(state: State, report: Report) -> int:
    source = report.source
    stamp = (report.at, report.recorder, report.no)
    if source == LOST or (source == RSS and report.flags & GPS_DOWN):
        return _apply_undated_loss(state, report, stamp)
    if source != RSS:
        state.other_arrived = int(report.arrived)
    newest = not report.flags & HEARTBEAT and (is_newer(stamp, state.seen) or _numbering_restarted(state, report))
    changed = NEWEST if newest else 0
    if report.lat is not None and report.lon is not None:
        verdict = belief.FITS
        if newest or is_newer(stamp, state.position):
            held = state.track.held
            accuracy_m = report.extras.accuracy_m if report.extras else None
            verdict = belief.judge(state.track, report.at, report.lat, report.lon, report.speed_kmh, accuracy_m)
            report.doubtful = verdict in belief.HOLDS
            if held and verdict not in (belief.HELD, belief.BEARS_OUT, belief.VAGUE):
                strays = state.doubted[0] if state.doubted else 0
                state.doubted = (strays + held.count, held.at)
            if not (report.doubtful and state.track.agreeing):  # a vague fix is better than none
                state.position = stamp
                state.lat, state.lon = report.lat, report.lon
                state.fix = report.fix
                changed |= MOVED
        if source != RSS and verdict not in belief.HOLDS:
            if newest or is_newer(stamp, state.motion):
                if not report.flags & GROUND_ONLY:
                    state.height = report.height
                if report.speed_kmh is not None and verdict != belief.SPEED_DOUBTED:
                    state.motion = stamp
                    state.speed_kmh = report.speed_kmh
                    changed |= MOTION
            if report.speed_kmh and report.azimuth is not None and (newest or is_newer(stamp, state.heading)):
                state.heading = stamp
                state.azimuth = report.azimuth
    if report.inputs is not None and (newest or is_newer(stamp, state.inputs)):
        state.inputs = stamp
        state.lines = report.lines
        if source == REC:
            state.rec_flags = report.flags & 0xFF
        changed |= INPUTS
    if report.base is not None and (newest or is_newer(stamp, state.signal)):
        _set_signal(state, report, stamp)
    if newest:
        state.seen = stamp
    if source in (REC, NMEA):
        # A modem that sends both has two clocks; its recorder's is the one that can be wrong.
        if changed & INPUTS or (newest and state.rec_flags is None):
            state.clock_error_s = report.clock_error_s
            state.clock_wrong = bool(report.flags & MISDATED) or abs(state.clock_error_s) >= ALERT_FROM_S
    elif source == BASIC and newest and state.rec_flags is not None:
        state.rec_flags, state.clock_wrong, state.clock_error_s = None, False, 0  # the modem has left recorder mode
    # A recorder's clock may trail the GPS time of its own RSS stream, and it reports the loss only once.
    if newest or (changed & INPUTS and report.flags & GPS_DOWN and not report.delayed):
        _set_gps(state, report)
    return changed


def _apply_undated_loss(state: State, report: Report, stamp: Stamp) -> int:
    """Lost and the all-zero RSS carry no time, so they are ordered by arrival and hold back nothing."""
    if report.source == LOST:
        state.other_arrived = int(report.arrived)
    else:
        _set_signal(state, report, stamp)
        if report.arrived - state.other_arrived <= _OTHER_STREAM_S or state.gps == "lost":
            return 0
    if report.arrived <= state.gps_arrived:
        return 0
    _set_gps(state, report)
    return NEWEST


def _set_signal(state: State, report: Report, stamp: Stamp) -> None:
    state.signal = stamp
    state.base = report.base or None
    state.dq = report.dq
    state.rss = report.rss


def _set_gps(state: State, report: Report) -> None:
    if report.flags & GPS_DOWN:
        state.gps = "lost"
        state.no_fix_since = None
    elif state.gps == "lost" and state.gps_source != REC and _predates_loss(state, report):
        return
    elif report.lat is not None:
        state.gps = "ok"
        state.no_fix_since = None
    else:
        state.gps = "no_fix"
        state.no_fix_since = state.no_fix_since or (report.at, int(report.arrived))
    state.gps_arrived = report.arrived
    state.gps_source = report.source
    state.unplaced = None
    if state.radio != "lost":
        state.radio = "unknown" if state.gps == "lost" and report.source == REC else "ok"


def _predates_loss(state: State, report: Report) -> bool:
    if report.arrived < state.gps_arrived:
        return True
    still_lost = report.arrived - state.gps_arrived <= 2 * LOST_PERIOD_S
    return report.gmt is not None and still_lost and report.at < state.gps_arrived - _CLOCK_SLACK_S


def _numbering_restarted(state: State, report: Report) -> bool:
    """A lower number on a fresh record, long after the last one was believed, must not freeze the marker."""
    if state.seen is None or report.delayed or report.at <= state.seen[0]:
        return False
    return report.arrived - state.gps_arrived > LATE_AFTER_S
