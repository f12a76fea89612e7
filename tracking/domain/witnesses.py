"""What the fleet's devices say the time is. Each live report that carries a date is a reading of its sender's clock."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tracking.domain.report import RADIO_DOWN, REC, ROLLED_OVER, Report

AGREES_WITHIN_S = 10
_MOST_WITNESSES = 50
_FRESH_S = 30
_STEADY_REPORTS = 3
_STEADY_FOR_S = 6
_STEADY_WITHIN_S = 3
# Phones and trackers gather records before they send them. A short lag of theirs never counts, and a longer one only
# if it is steady, as that of gathered records is not.
_USUAL_LAG_S = 60
_UPLOADED_WITHIN_S = 600
_LEAST_CURRENT_S = 15
_MOST_CURRENT_S = 900
_UNSET_CLOCK_FROM = 2**32  # the codecs move the date of a clock that was never set beyond this


class Testimony(NamedTuple):
    ahead_s: float  # of the site's time
    is_steady: bool  # it has stayed so for some reports, as a backlog's does not


@dataclass(slots=True)
class _Witness:
    shown: int  # the latest date that it has sent
    arrived: float
    since: float  # when it was first so far ahead
    ahead_s: float
    count: int = 1
    current_for_s: float = 2 * _LEAST_CURRENT_S
    may_be_gathering: bool = False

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
        """Takes dated reports, each device's in order of arrival. Returns what the panel says now.

        `moved_s` is the sum of the moves of the site's time. What was said before the last of them is forgotten.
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
        ahead_s = shown + 0.5 - report.arrived
        known = self._witnesses.get(report.address)
        may_be_gathering = report.source != REC and -_UPLOADED_WITHIN_S < ahead_s <= -AGREES_WITHIN_S
        if may_be_gathering and ahead_s > -_USUAL_LAG_S:
            return
        if known is None:
            new = _Witness(shown, report.arrived, report.arrived, ahead_s, may_be_gathering=may_be_gathering)
            self._witnesses[report.address] = new
        elif shown > known.shown or report.arrived - known.arrived >= known.current_for_s:  # not a backlog's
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
    """Those that agree with one another, if they are over half of all."""
    if not testimonies:
        return []
    middle_s = sorted(each.ahead_s for each in testimonies)[len(testimonies) // 2]
    agreeing = [each for each in testimonies if abs(each.ahead_s - middle_s) < AGREES_WITHIN_S / 2]
    return agreeing if 2 * len(agreeing) > len(testimonies) else []
