"""Follows which driver's key holds. A key is touched to the reader once, and holds until the ignition is turned off."""

from collections.abc import Sequence
from typing import NamedTuple

from tracking.domain.stops import KEY_OFF_S
from tracking.domain.timing import DAY_S

_WARM_UP_S = 900  # A key that is touched with the engine off holds this long, since a driver may start it later.


class Hold(NamedTuple):
    key: str
    since: int
    until: int
    touched_at: int  # When the key was last reported.
    has_run: bool = False  # The ignition has been on since the key was touched.
    is_running: bool = False  # It was still on at the last report.


class Keys:
    def __init__(self) -> None:
        self.holds: list[Hold] = []
        self._in_the_reader = ""

    def take(self, at: int, key: str | None, running: bool | None) -> None:
        """Takes a tracker's report: its key, if it has one, and whether the ignition is on."""
        if key is not None:
            is_left_in = key == self._in_the_reader and running is False  # That is no new touch.
            self._in_the_reader = key
            key = None if is_left_in else key
        elif running is False:  # Some units send a key only when it is touched, and never say that it has gone.
            self._in_the_reader = ""
        hold = self.holds.pop() if self.holds and at <= self.holds[-1].until else None
        if hold and key and key != hold.key:
            self.holds.append(hold._replace(until=at))
            hold = None
        if key:
            hold = (hold or Hold(key, at, at, at))._replace(until=at + _WARM_UP_S, touched_at=at, is_running=False)
        if hold and running:
            hold = hold._replace(until=at + DAY_S, has_run=True, is_running=True)
        elif hold and hold.is_running:
            hold = hold._replace(until=at + KEY_OFF_S - 1, is_running=False)  # The engine may only have stalled.
        if hold:
            self.holds.append(hold)

    def end_at(self, at: int) -> None:
        """Ends the hold, because nothing is known of the ignition after this time."""
        self._in_the_reader = ""
        if self.holds and at < self.holds[-1].until:
            self.holds[-1] = self.holds[-1]._replace(until=at)


def key_of_trip(holds: Sequence[Hold], start: int, end: int, stopped_at: int) -> str | None:
    """Returns the key that held for most of a trip. `stopped_at` is when the trip before it ended.

    With no ignition to go by, a key serves only the trip in which it is touched, or else the next trip.
    """
    held_s: dict[str, int] = {}
    for hold in holds:
        if hold.since <= end and hold.until >= start and (hold.has_run or hold.touched_at > stopped_at):
            held_s[hold.key] = held_s.get(hold.key, 0) + min(end, hold.until) - max(start, hold.since)
    return max(held_s, key=held_s.__getitem__, default=None)
