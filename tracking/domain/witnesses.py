"""Samples the clocks of the fleet's devices, as evidence of what time it really is.

Each live report that carries a date is a reading of its sender's clock, which GPS usually sets. A `Panel` follows up to
50 such devices, the witnesses, and gives for each a `Testimony`: how far its clock is ahead of the site time.
`reckoning.follow_fleet` then weighs the majority's testimony.

The danger is a backlog, whose old dates look like a slow clock. So a testimony is *steady* only once the offset has
held for several reports, which a backlog's offset does not. Reports that were made without radio, that waited long in
the spool, or whose dates were corrected for a GPS rollover are ignored. The panel lives in memory only, and starts
again whenever the site time moves.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tracking.domain.report import RADIO_DOWN, REC, ROLLED_OVER, Report

AGREES_WITHIN_S = 10  # Clocks that differ by less agree.
_MOST_WITNESSES = 50
_FRESH_S = 30  # A report that arrived longer ago than this is not a reading of the present time.
# An offset is steady once it has held for this many reports and seconds, within this tolerance.
_STEADY_REPORTS = 3
_STEADY_FOR_S = 6
_STEADY_WITHIN_S = 3
# Phones and trackers buffer reports before they send them. So their lag is ignored up to the first limit, and up
# to the second limit it counts only if it is steady, which the lag of buffered reports is not.
_USUAL_LAG_S = 60
_UPLOADED_WITHIN_S = 600
_LEAST_CURRENT_S = 15  # A testimony lasts for three of its device's periods, but at least this long.
_MOST_CURRENT_S = 900  # A witness that has been silent for this long is forgotten.
_UNSET_CLOCK_FROM = 2**32  # The codecs move the date of a clock that was never set beyond this.


class Testimony(NamedTuple):
    ahead_s: float  # How far the device's clock is ahead of the site time.
    is_steady: bool  # The offset has held for several reports, which a backlog's offset does not.


@dataclass(slots=True)
class _Witness:
    shown: int  # The latest date that the device has sent.
    arrived: float
    since: float  # When the device first showed its present offset.
    ahead_s: float
    count: int = 1
    current_for_s: float = 2 * _LEAST_CURRENT_S  # How long after `arrived` the testimony counts.
    may_be_gathering: bool = False  # The lag may only mean that the device buffers its reports.

    def testimony(self) -> Testimony:
        return Testimony(self.ahead_s, self.count >= _STEADY_REPORTS and self.arrived - self.since >= _STEADY_FOR_S)


class Panel:
    """A sample of the devices that are reporting now."""

    def __init__(self) -> None:
        self._witnesses: dict[int, _Witness] = {}
        self._moved_s = 0.0

    def hear(
        self, reports: Iterable[Report], now: float, moved_s: float, may_testify: Callable[[int], bool]
    ) -> list[Testimony]:
        """Takes dated reports, each device's in order of arrival, and returns the current testimonies.

        `moved_s` is the sum of all moves of the site time. When it changes, the earlier readings are discarded.
        `may_testify` says whether an address may join the panel.
        """
        witnesses = self._witnesses
        if moved_s != self._moved_s:
            witnesses.clear()
            self._moved_s = moved_s
        expired = [address for address, each in witnesses.items() if abs(now - each.arrived) > _MOST_CURRENT_S]
        for address in expired:
            del witnesses[address]
        for report in reports:
            if report.gmt is None or not (report.address in witnesses or len(witnesses) < _MOST_WITNESSES):
                continue
            is_live = not report.flags & (RADIO_DOWN | ROLLED_OVER) and abs(now - report.arrived) < _FRESH_S
            if (
                is_live
                and report.gmt < _UNSET_CLOCK_FROM
                and (report.address in witnesses or may_testify(report.address))
            ):
                self._note_reading(report, report.gmt)
        current = [(each, each.testimony()) for each in witnesses.values() if now - each.arrived < each.current_for_s]
        return [said for each, said in current if said.is_steady or not each.may_be_gathering]

    def _note_reading(self, report: Report, shown: int) -> None:
        # A date has no fraction, so on average it is half a second early.
        ahead_s = shown + 0.5 - report.arrived
        known = self._witnesses.get(report.address)
        may_be_gathering = report.source != REC and -_UPLOADED_WITHIN_S < ahead_s <= -AGREES_WITHIN_S
        if may_be_gathering and ahead_s > -_USUAL_LAG_S:
            return
        if known is None:
            new = _Witness(shown, report.arrived, report.arrived, ahead_s, may_be_gathering=may_be_gathering)
            self._witnesses[report.address] = new
        # A date that is not the device's latest is from a backlog, unless the testimony has expired.
        elif shown > known.shown or report.arrived - known.arrived >= known.current_for_s:
            if abs(ahead_s - known.ahead_s) > _STEADY_WITHIN_S:
                known.since = report.arrived
                known.ahead_s = ahead_s
                known.count = 0
            if report.arrived - known.arrived >= 1:
                known.current_for_s = max(_LEAST_CURRENT_S, 3 * (report.arrived - known.arrived))
            known.shown = shown
            known.arrived = report.arrived
            known.count = known.count + 1
            known.may_be_gathering = may_be_gathering


def majority(testimonies: Sequence[Testimony]) -> list[Testimony]:
    """Returns the testimonies that are close to the median, if they are over half of all, or else an empty list."""
    if not testimonies:
        return []
    middle_s = sorted(each.ahead_s for each in testimonies)[len(testimonies) // 2]
    agreeing = [each for each in testimonies if abs(each.ahead_s - middle_s) < AGREES_WITHIN_S / 2]
    return agreeing if 2 * len(agreeing) > len(testimonies) else []
