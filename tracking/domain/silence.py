"""Tells a failed link, base station or mobile network from vehicles that have each gone silent on their own.

When something shared fails, every vehicle behind it goes silent. The dispatcher should get one alert for that cause,
and not a Radio lost alert for each vehicle.

The decision is needed when the first vehicle's deadline passes. Vehicles report on different seconds, so the others are
not due yet. But by then they have all missed a report, and that is what is counted. At least five (`TOGETHER`) must
have fallen silent at about the same time. For a base station or the mobile network they must also be most of its
vehicles. For the link, no MORSE radio at all may have been heard since.

A `Cause` then accounts for the silence of each radio that depends on what failed. After the outage ends, each such
radio gets its full time to report before its silence counts as its own. `alerts.causes` raises the alerts.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from tracking.domain.address import TRACKER_KINDS, kind_of
from tracking.domain.state import State

TOGETHER = 5  # It takes this many silent vehicles to blame something that they share.


class Cause(NamedTuple):
    """An outage of one base station, one link or the mobile network. If it names none, it covers all MORSE radios."""

    began_at: float
    ended_at: float | None = None
    base: int | None = None
    link: int | None = None
    trackers: Sequence[str] = ()  # The kinds of tracker that have lost the mobile network.

    def accounts_for(self, address: int, state: State) -> bool:
        """Returns whether the radio depends on what failed, and has not been heard since the outage ended."""
        heard_at = state.heard_at or 0
        if self.ended_at is not None and heard_at >= self.ended_at:
            return False
        if self.base is not None:
            # A radio that was heard while the base was down does not depend on it, whichever base it named last.
            return state.base == self.base and heard_at <= self.began_at
        if self.trackers:
            return kind_of(address) in self.trackers and heard_at <= self.began_at
        return kind_of(address) == "radio" if self.link is None else self.link == state.link

    def excuses(self, address: int, state: State, allowance_s: int, now: float) -> bool:
        """Returns whether the outage explains the radio's silence at `now`.

        It does while it lasts, and afterwards until the radio has had `allowance_s` in which to report.
        """
        still_in_time = self.ended_at is None or now < self.ended_at + allowance_s
        return still_in_time and self.accounts_for(address, state)


class Listener(NamedTuple):
    """A vehicle that should be reporting, and whose silence nothing explains yet."""

    address: int
    heard_at: float
    period_s: int
    missed_at: float  # From this time on, the vehicle has surely missed a report.
    base: int | None
    lost: bool  # The vehicle counts as Radio lost already.

    def reported_until(self, moment: float) -> bool:
        """Returns whether the vehicle was still reporting at `moment`, allowing for one report lost on the air."""
        return self.heard_at + 2 * self.period_s + 2 >= moment


def missed_after_s(period_s: int) -> float:
    return period_s * 1.25 + 2


def link_down(listeners: Sequence[Listener], anything_heard_at: float, now: float) -> list[Listener]:
    """Returns the MORSE radios that fell silent when all traffic stopped, if they are enough to blame the link."""
    silent = [
        listener for listener in listeners if listener.missed_at <= now and listener.reported_until(anything_heard_at)
    ]
    return silent if len(silent) >= TOGETHER else []


def bases_down(listeners: Sequence[Listener], now: float) -> dict[int, list[Listener]]:
    """Returns the silent vehicles of each base station on which enough vehicles, and most, fell silent together."""
    on_base = defaultdict(list)
    for listener in listeners:
        if listener.base is not None:
            on_base[listener.base].append(listener)
    return {base: silent for base, members in sorted(on_base.items()) if (silent := _silent_together(members, now))}


def trackers_down(listeners: Sequence[Listener], now: float) -> tuple[Sequence[str], list[Listener]]:
    """Returns the kinds of tracker that seem to have lost the mobile network, and their silent vehicles.

    It tries all kinds together and then each kind alone, since the kinds may use different operators.
    """
    for kinds in (TRACKER_KINDS, *((kind,) for kind in TRACKER_KINDS)):
        if silent := _silent_together([listener for listener in listeners if kind_of(listener.address) in kinds], now):
            return kinds, silent
    return (), []


def _silent_together(members: list[Listener], now: float) -> list[Listener]:
    """Returns the members that have missed a report, if they are enough and a majority, or else an empty list."""
    began = min(
        (listener.heard_at for listener in members if listener.missed_at <= now and not listener.lost), default=None
    )
    if began is None:
        return []
    # A vehicle that was lost well before the others is a separate case, and counts on neither side.
    members = [listener for listener in members if not listener.lost or listener.reported_until(began)]
    silent = [listener for listener in members if listener.missed_at <= now]
    return silent if len(silent) >= TOGETHER and 2 * len(silent) > len(members) else []
