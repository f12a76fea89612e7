"""One cause, one alarm: tells a failed link or base station from vehicles that are silent each on its own.

Vehicles report on different seconds, so when the first deadline passes the others are not yet due.
They have all missed a report by then, though, and that is what is counted.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from tracking.domain.address import TRACKER_KINDS, kind_of
from tracking.domain.state import State

TOGETHER = 5


class Cause(NamedTuple):
    """An outage of one base station, one link or the mobile network; with none given, of all MORSE radios."""

    began_at: float
    ended_at: float | None = None
    base: int | None = None
    link: int | None = None
    trackers: Sequence[str] = ()  # the kinds that have lost the mobile network

    def accounts_for(self, address: int, state: State) -> bool:
        """The radio depends on what failed, and has not been heard since that came back."""
        heard_at = state.heard_at or 0
        if self.ended_at is not None and heard_at >= self.ended_at:
            return False
        if self.base is not None:
            # One that has been heard while the base was down does not depend on it, whichever it named last.
            return state.base == self.base and heard_at <= self.began_at
        if self.trackers:
            return kind_of(address) in self.trackers and heard_at <= self.began_at
        return kind_of(address) == "radio" if self.link is None else self.link == state.link

    def excuses(self, address: int, state: State, allowance_s: int, now: float) -> bool:
        """It lasts, or it ended too lately for this radio to have had its full time to report."""
        still_in_time = self.ended_at is None or now < self.ended_at + allowance_s
        return still_in_time and self.accounts_for(address, state)


class Listener(NamedTuple):
    """A vehicle that should be reporting, and whose silence nothing explains yet."""

    address: int
    heard_at: float
    period_s: int
    missed_at: float  # from when on it has surely missed a report
    base: int | None
    lost: bool

    def reported_until(self, moment: float) -> bool:
        """Allowing for one report lost on the air."""
        return self.heard_at + 2 * self.period_s + 2 >= moment


def missed_after_s(period_s: int) -> float:
    return period_s * 1.25 + 2


def link_down(listeners: Sequence[Listener], anything_heard_at: float, now: float) -> list[Listener]:
    """The MORSE radios that fell silent when all did, if they are enough to blame the link."""
    silent = [
        listener for listener in listeners if listener.missed_at <= now and listener.reported_until(anything_heard_at)
    ]
    return silent if len(silent) >= TOGETHER else []


def bases_down(listeners: Sequence[Listener], now: float) -> dict[int, list[Listener]]:
    """The base stations on which enough vehicles, and most, have fallen silent together, with those vehicles."""
    on_base = defaultdict(list)
    for listener in listeners:
        if listener.base is not None:
            on_base[listener.base].append(listener)
    return {base: silent for base, members in sorted(on_base.items()) if (silent := _silent_together(members, now))}


def trackers_down(listeners: Sequence[Listener], now: float) -> tuple[Sequence[str], list[Listener]]:
    """The same for phones and trackers: all of them, or else one kind. They may be with several operators."""
    for kinds in (TRACKER_KINDS, *((kind,) for kind in TRACKER_KINDS)):
        if silent := _silent_together([listener for listener in listeners if kind_of(listener.address) in kinds], now):
            return kinds, silent
    return (), []


def _silent_together(members: list[Listener], now: float) -> list[Listener]:
    began = min(
        (listener.heard_at for listener in members if listener.missed_at <= now and not listener.lost), default=None
    )
    if began is None:
        return []
    # One that was lost well before the others is a case of its own, on neither side of the count.
    members = [listener for listener in members if not listener.lost or listener.reported_until(began)]
    silent = [listener for listener in members if listener.missed_at <= now]
    return silent if len(silent) >= TOGETHER and 2 * len(silent) > len(members) else []
