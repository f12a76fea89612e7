"""Decides which batches are appended to the tails, and when the tails are merged.

`history.record_tail` and `fleet.state_tail` say what a tail is. Everything that reads records or states takes the tails
in, so the choices here change only how much is written, and never an answer.
"""

import math
import time
from collections.abc import Callable

from tracking.fleet import radios, state_tail
from tracking.fleet.roster import Roster
from tracking.history import record_tail
from tracking.models import bulk

_SMALLEST_FLEET = 500  # A smaller fleet's newest records and states fill only a few pages.
_FEWEST_SENDERS = 4  # Fewer dirty no more pages than the tails do.
_LOOK_EVERY_S = 1
_LONGEST_WAIT_S = 20
# These keep a merge to some tens of milliseconds, for which a press may have to wait.
_MOST_RECORDS = 8_000
_MOST_STATES = 20_000


def pay_off(reports: int, senders: int, roster: Roster) -> bool:
    """Returns whether a batch writes less by way of the tails.

    A large batch shares its pages, and comes when the processor is scarcer than the disk.
    """
    is_small = senders >= _FEWEST_SENDERS and reports <= radios.LARGEST_APPEND
    return is_small and len(roster.assignments) >= _SMALLEST_FLEET and not bulk.on_postgres()


def merge() -> None:
    record_tail.merge()
    state_tail.merge()


class _Watch:
    """Merges one tail once it is long, is old or has stopped growing."""

    def __init__(self, length: Callable[[], int], merge: Callable[[], None], longest: int) -> None:
        self._length = length
        self._merge = merge
        self._longest = longest
        self._last_length = 0
        self._empty_at = time.monotonic()

    def merge_if_due(self) -> bool:
        length = self._length()
        is_old = time.monotonic() - self._empty_at >= _LONGEST_WAIT_S
        is_due = bool(length) and (is_old or length >= self._longest or length == self._last_length)
        if is_due:
            self._merge()
        self._last_length = 0 if is_due else length
        if not self._last_length:
            self._empty_at = time.monotonic()
        return is_due


class Merger:
    """A gateway calls this between its batches. It also merges what another gateway, or a killed one, has left."""

    def __init__(self) -> None:
        self._looked_at = -math.inf
        self._records = _Watch(record_tail.length, record_tail.merge, _MOST_RECORDS)
        self._states = _Watch(lambda: state_tail.read().length, state_tail.merge, _MOST_STATES)

    def step(self) -> None:
        """Merges at most one tail, so that a batch can pass between the two."""
        if time.monotonic() - self._looked_at >= _LOOK_EVERY_S and not bulk.on_postgres():
            self._looked_at = time.monotonic()
            if not self._states.merge_if_due():
                self._records.merge_if_due()
