"""A radio's current state, and how a report changes it.

Reports arrive out of order: a backlog comes after live traffic, a modem sends several streams, and two gateways can
hear the same radio. Each format also carries only some of the fields. The state must still end up showing the newest
value of each field.

So the fields form groups (position, motion, heading, inputs and signal), and each group keeps the `Stamp` of the report
that set it. A report overwrites a group only if it carries that group and is newer than the stamp. The order of arrival
therefore does not matter, and a report leaves alone what it does not carry. Between two records of one recorder the
record number decides which is newer, because the recorder's clock may be wrong.

A position must also pass `belief.judge`. Lost and an RSS without GPS carry no time, so they are ordered by arrival.

The state also holds the memory of the alert rules (see `watch`) and some bookkeeping for storage, so that ingest reads
and writes one row for each radio. `routine` is a fast path that must give the same results as `hear` and `apply`.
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

Stamp = tuple[int, int | None, int | None]  # A report's time, recorder and record number.

# `apply` returns these bits, which say what the report was the newest for.
NEWEST = 1  # It is the radio's newest report of any kind.
MOVED = 2  # It set the position.
MOTION = 4  # It set the speed.
INPUTS = 8  # It set the inputs.

LOST_PERIOD_S = 60  # A modem without GPS sends Lost this often.
# For this long after a report of another stream, RSS does not decide that GPS is lost.
_OTHER_STREAM_S = 3 * LOST_PERIOD_S + 5
_CLOCK_SLACK_S = 10  # A record must be dated this long before a loss of GPS to count as older than the loss.


class State(Struct, array_like=True, gc=False):
    """What is known of one radio.

    It is stored as a JSON array in this order, so a new field goes last, with a default.
    """

    version: int = 0  # This rises each time that the state is saved.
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
    lines: int | None = None  # The bits of DI0 to DI7 and RTS.
    # The status byte of the newest REC report, or None if the modem is not in recorder mode.
    rec_flags: int | None = None
    base: int | None = None
    dq: int | None = None
    rss: int | None = None
    clock_wrong: bool = False
    # These are the stamps of the newest report, and of the reports that set each group.
    seen: Stamp | None = None
    position: Stamp | None = None
    motion: Stamp | None = None
    heading: Stamp | None = None
    inputs: Stamp | None = None
    signal: Stamp | None = None
    gps_arrived: float = 0.0  # When the report that set `gps` arrived.
    gps_source: int = BASIC
    other_arrived: int = 0  # When the last report that was not RSS arrived.
    no_fix_since: tuple[int, int] | None = None  # When the first report without a fix was made, and when it arrived.
    # The alert rules remember these.
    causes: list[str] = []  # The alert conditions that hold now.
    speeding: dict[int, int] = {}  # For each rule with a duration, such as overspeed, since when it has been met.
    zones: list[int] = []  # The zones that the vehicle is in.
    zones_revision: int = 0
    # This bookkeeping saves ingest a query for the usual report.
    stored_to: int = -1  # No stored record is later than this.
    run: tuple[int, int, int] | None = None  # The recorder, and the first and last of its current run of numbers.
    # These say how far the radio's fixes and clock are believed.
    track: Track = field(default_factory=Track)
    clock: Clock = field(default_factory=Clock)
    clock_error_s: int = 0
    doubted: tuple[int, int] | None = None  # How many fixes have been strays, and when the last stray was made.
    unplaced: tuple[float, float] | None = None  # The period in which the radio has been heard with no position.
    movement: Motion | None = None  # This is followed only where an ignition or a rule needs it.
    # For each overspeed rule, the highest speed, and when the vehicle was last over the limit.
    peaks: dict[int, tuple[int, int]] = {}
    lingering: dict[int, int] = {}  # For each zone, since when the vehicle has been just inside it.
    dwelling: dict[int, int] = {}  # For each zone rule whose duration is not up yet, when the edge was crossed.
    sealed_to: int = 0  # No history from this time on is sealed. This is bookkeeping, like `stored_to`.
    device: Device | None = None  # Only a phone or a cellular tracker has this.
    # An orphaned record is dated at a time when its radio was in no vehicle. This is the value that `inputs` had when
    # such a record last set `lines`.
    orphaned_after: Stamp | None = None
    orphaned_causes: list[str] = []  # The alert conditions that orphaned records have begun since then.

    # Where history has lately changed other than by growing: see `history.changes`. Each is the version that was saved
    # with a change, and the first and last time that it touched.
    rewritten: list[tuple[int, int, int]] | None = None

    @property
    def known_lines(self) -> int:
        return self.device.extras.known_lines if self.device else ALL_LINES

    def afresh(self) -> "State":
        """Returns the state for a radio that has moved to another vehicle. Only its bookkeeping and its clock stay."""
        state = State(self.version, stored_to=self.stored_to, sealed_to=self.sealed_to, run=self.run, clock=self.clock)
        state.rewritten = self.rewritten
        return state


def is_newer(stamp: Stamp, other: Stamp | None) -> bool:
    """Returns whether `stamp` outranks `other`, by record number within one recorder, and otherwise by time.

    If the times are equal, `stamp` wins, as the later arrival.
    """
    if other is None:
        return True
    at, recorder, number = stamp  # A named tuple would slow down every report.
    other_at, other_recorder, other_number = other
    same_recorder = recorder is not None and recorder == other_recorder
    if same_recorder and number != other_number:
        return (number or 0) > (other_number or 0)
    return at >= other_at


def rewind(state: State) -> None:
    """Forgets the state's times after the server's clock was set back, so that none can outrank a new report."""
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
    """Moves the rules' timers with a correction of the recorder's clock, which must not count as elapsed time."""
    for timers in (state.speeding, state.lingering, state.dwelling):
        timers.update({key: since + seconds for key, since in timers.items()})
    state.peaks = {rule: (speed_kmh, at + seconds) for rule, (speed_kmh, at) in state.peaks.items()}
    if state.no_fix_since:
        state.no_fix_since = (state.no_fix_since[0] + seconds, state.no_fix_since[1])
    if state.movement:
        state.movement.at += seconds
        state.movement.still_since += seconds


def hear(state: State, arrived: float, link: int) -> None:
    """Notes that a packet has arrived from the radio, whether or not it could be decoded."""
    if state.heard_at is None or arrived > state.heard_at:
        state.heard_at = arrived
        state.link = link
        # A recorder that has lost its GPS sends nothing more, so its silence will prove nothing.
        state.radio = "unknown" if state.gps == "lost" and state.gps_source == REC else "ok"


def apply(state: State, report: Report) -> int:
    """Applies a dated report to the state. Returns the bits NEWEST, MOVED, MOTION and INPUTS for what it changed."""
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
            # With no believed fix yet, a vague fix is better than none.
            if not (report.doubtful and state.track.agreeing):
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
        # A modem that sends both REC and NMEA has two clocks, and only its recorder's can be wrong.
        if changed & INPUTS or (newest and state.rec_flags is None):
            state.clock_error_s = report.clock_error_s
            state.clock_wrong = bool(report.flags & MISDATED) or abs(state.clock_error_s) >= ALERT_FROM_S
    elif source == BASIC and newest and state.rec_flags is not None:
        # The modem has left recorder mode.
        state.rec_flags = None
        state.clock_wrong = False
        state.clock_error_s = 0
    # A recorder reports a loss of GPS only once, and its clock may trail the GPS time of the modem's RSS stream. So a
    # live report of the loss counts even if it is not the newest.
    if newest or (changed & INPUTS and report.flags & GPS_DOWN and not report.delayed):
        _set_gps(state, report)
    return changed


def _apply_undated_loss(state: State, report: Report, stamp: Stamp) -> int:
    """Applies a Lost report or an all-zero RSS report.

    Neither carries a time, so they are ordered by arrival, and do not set `seen`, which would outrank dated reports.
    """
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
    """Returns whether the report is older than the current loss of GPS, and so cannot end that loss."""
    if report.arrived < state.gps_arrived:
        return True
    still_lost = report.arrived - state.gps_arrived <= 2 * LOST_PERIOD_S
    return report.gmt is not None and still_lost and report.at < state.gps_arrived - _CLOCK_SLACK_S


def _numbering_restarted(state: State, report: Report) -> bool:
    """Returns whether a report counts as the newest in spite of its lower record number.

    It does if it is live and later, and no report has set the GPS status for two minutes. Otherwise a recorder whose
    numbers have begun again would freeze the marker.
    """
    if state.seen is None or report.delayed or report.at <= state.seen[0]:
        return False
    return report.arrived - state.gps_arrived > LATE_AFTER_S
