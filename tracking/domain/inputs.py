"""Follows a vehicle's inputs and its ignition through its reports, each device's by its own wiring.

An input holds until a report says otherwise. How long it holds through a silence depends on the device:

- A radio reports all its inputs at a steady period, so nothing is known of a long gap.
- A tracker reports seldom while it stands, and may send an input only when it changes. So its inputs hold for an hour.
  They hold for a day if the last report was a change, and for a week while the ignition is off.

Ingest fills in the inputs that a tracker's report leaves out, but only from what has arrived by then. Such *carried*
inputs are wrong if a backlog comes later, so here they count only where nothing else is known.
"""

from typing import NamedTuple

from tracking.domain.address import kind_of
from tracking.domain.device_kinds import BY_SOURCE, default_ignition
from tracking.domain.instants import BEGINNING, END
from tracking.domain.levels import Levels
from tracking.domain.report import ALL_LINES, HEARTBEAT, Report
from tracking.domain.timing import DAY_S

# The bits of a state. The lowest nine say which inputs are on, after active-low ones have been turned round.
KNOWN = 9  # The nine bits from this one up say which inputs are known.
RUNNING = 1 << 18  # The ignition is on.
IGNITION_KNOWN = 1 << 19
BLIND = 1 << 20  # The device reports with no fix, so the vehicle may be anywhere.

LONGEST_HOLD_S = 7 * DAY_S
_STANDING_PERIOD_S = 3900  # A standing tracker usually reports once an hour.


class Wiring(NamedTuple):
    inverted: int  # A bit is set for each active-low input.
    ignition: int | None


class Setup(NamedTuple):
    """All that a vehicle's story depends on, besides its records."""

    wiring: Wiring | None  # None means that each kind of device has its default wiring.
    # The devices that were wired otherwise: an address, the start and the end of its time, and its wiring.
    exceptions: tuple[tuple[int, int, int, Wiring | None], ...]
    holds_s: int  # A radio's inputs do not hold across a longer gap.
    silence_s: int  # A longer gap means Radio lost.

    def wiring_at(self, address: int, at: int) -> tuple[Wiring, int]:
        """Returns a device's wiring at a time, and until when that answer holds."""
        wiring = self.wiring
        until = END
        for _address, start, end, own in (each for each in self.exceptions if each[0] == address):
            wiring = own if start <= at < end else wiring
            until = min(edge for edge in (until, start, end) if edge > at)
        return wiring or Wiring(0, default_ignition([kind_of(address)])), until


class Inputs:
    """Takes a vehicle's reports, the oldest first, and notes its states in `levels`."""

    def __init__(self, setup: Setup) -> None:
        self.levels = Levels()
        self.running: bool | None = None  # Whether the ignition is on, or None if that is unknown.
        self.is_new_start = False  # The last report came from another device, or nothing held until it came.
        self._setup = setup
        self._address = -1
        self._wiring = Wiring(0, None)
        self._wired_until = BEGINNING
        self._lines = 0  # The levels on the wires, of the inputs in `_known`.
        self._known = 0
        self._at = BEGINNING  # The time of the last report that counted.
        self._told_at = BEGINNING  # The time of the last report that had inputs.
        self._repeats = False  # That report only repeated what was known.

    def take(self, report: Report) -> None:
        self.is_new_start = False
        if report.address != self._address or report.at >= self._wired_until:
            self._change_device(report)
        if report.extras:
            self._take_from_tracker(report, report.extras.known_lines, report.extras.carried_lines or 0)
        elif (lines := report.lines) is not None:
            if report.at - self._at > self._setup.holds_s:
                self.finish()
            self._note(report, lines, ALL_LINES)

    def finish(self) -> None:
        """Notes that nothing is known of the time since the last report."""
        self.levels.set(self._at, 0)
        self.is_new_start = True

    def _change_device(self, report: Report) -> None:
        """Forgets the inputs, since what one device has said does not hold for the next."""
        self.finish()
        self._address = report.address
        self._wiring, self._wired_until = self._setup.wiring_at(report.address, report.at)
        self._known = 0
        self.running = None

    def _take_from_tracker(self, report: Report, known: int, carried: int) -> None:
        if report.at - self._told_at > LONGEST_HOLD_S:
            self._known = 0
        lines = report.lines or 0
        told = known & ~carried
        watched = ALL_LINES if self._wiring.ignition is None else 1 << self._wiring.ignition
        repeats = bool(told & self._known & watched) and not (lines ^ self._lines) & told & watched
        if report.at - self._at > self._longest_silence_s(repeats):
            self.finish()
        if report.inputs is not None:
            self._told_at = report.at
            self._repeats = repeats if told & watched else self._repeats
        elif report.lat is not None and not self._may_be_left_out(report):
            self._known = 0
        taken = told | carried & ~self._known
        self._note(report, self._lines & ~taken | lines & taken, self._known | taken)

    def _longest_silence_s(self, ends_in_a_repeat: bool) -> int:
        """Returns for how long a silence a tracker's inputs hold. A tracker that repeats itself is not silent long."""
        if self.running is False:
            return LONGEST_HOLD_S
        return max(self._setup.holds_s, _STANDING_PERIOD_S if self._repeats or ends_in_a_repeat else DAY_S)

    def _may_be_left_out(self, report: Report) -> bool:
        """Returns whether the inputs still hold, although a report with a position has none.

        A phone that stops reporting its ignition has usually been set up anew, and must not lose its trips for that.
        """
        return BY_SOURCE[report.source].may_send_changes_only or (self.running is True and not self._repeats)

    def _note(self, report: Report, lines: int, known: int) -> None:
        has_changed = known != self._known or (lines ^ self._lines) & known
        self._lines = lines
        self._known = known
        self._at = report.at
        inverted, ignition = self._wiring
        state = (lines ^ inverted) & known | known << KNOWN
        self.running = bool(state >> ignition & 1) if ignition is not None and known >> ignition & 1 else None
        if self.running is not None:
            state |= IGNITION_KNOWN | RUNNING * self.running
        if report.lat is None and not (has_changed or report.flags & HEARTBEAT):
            state |= BLIND
        self.levels.set(report.at, state)
