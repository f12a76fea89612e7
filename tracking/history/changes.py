"""Revision counters for each radio's day. A cached result is stale once a counter of its days has moved.

A change to a day's records increments `RadioDay.revision` in the same transaction, which is called *noting* the day. A
radio's newest records are nearly all the traffic, and skip that write. For them the version of the radio's state, which
each batch saves anyway, serves as the counter.

Open days are worked out as they grow (see `open_days`), which needs to know the times of a change. Records after a
radio's `stored_to` are plainly new. Any other change is marked in the radio's state, by `mark_rewritten`.
"""

import hashlib
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tracking.domain.instants import BEGINNING, END
from tracking.domain.state import State
from tracking.domain.timing import DAY_S
from tracking.fleet import radios
from tracking.models import RadioDay, bulk

# A record is not noted if it is at most this far behind its radio's latest record, on the same unsealed day.
NEWEST_S = 600
_MOST_MARKS = 3
TABLE = RadioDay._meta.db_table
_INCREMENT = "(address, day) DO UPDATE SET revision = t.revision + 1, has_rows = TRUE"


class Carried(NamedTuple):
    """A period in which one vehicle had the radio with this address."""

    address: int
    start: int
    end: int

    @property
    def days(self) -> tuple[int, int]:
        """Returns the first and the last UTC day of the period, counted from 1970."""
        return self.start // DAY_S, (self.end - 1) // DAY_S


def note(days: set[tuple[int, int]], states: Mapping[int, State]) -> None:
    """Increments the revision of each (address, day), and marks the day as having unsealed rows.

    A new day's revision starts from its radio's version, so that the day cannot be mistaken for a deleted day.
    """
    rows = [(address, day, states[address].version + 1) for address, day in sorted(days)]
    bulk.insert(RadioDay, ("address", "day", "revision"), rows, _INCREMENT)


def mark_rewritten(state: State, first: int, last: int) -> None:
    """Marks that records between these times were added or removed. The caller must then save the state.

    Only a few marks are kept, so they are merged. That can only make more of history seem to have changed.
    """
    marks = [*(state.rewritten or ()), (state.version + 1, first, last)]
    if len(marks) > 1 and marks[-2][1] // NEWEST_S == first // NEWEST_S:
        marks[-2:] = [_merged(*marks[-2:])]
    if len(marks) > _MOST_MARKS:
        marks[:2] = [_merged(*marks[:2])]
    state.rewritten = marks


def _merged(older: tuple[int, int, int], newer: tuple[int, int, int]) -> tuple[int, int, int]:
    return newer[0], min(older[1], newer[1]), max(older[2], newer[2])


def since(version: int, stored_to: int, state: State) -> list[tuple[int, int]]:
    """Returns the first and last times of all changes since a radio's state had this version and `stored_to`."""
    if state.version < version:  # The database has gone back to an earlier state.
        return [(BEGINNING, END)]
    grown = [(stored_to + 1, state.stored_to)] if state.stored_to > stored_to else []
    return grown + [(first, last) for marked, first, last in state.rewritten or () if marked > version]


def _has_unnoted(state: State, start: int, end: int) -> bool:
    """Returns whether new records can enter this period without their day being noted."""
    midnight = (state.stored_to // DAY_S + 1) * DAY_S
    return state.sealed_to < midnight and start < midnight and end > state.stored_to - NEWEST_S


class Snapshot:
    """The revisions of a vehicle's radios at one moment.

    Take the snapshot before reading the records, so that a change during the read makes the result stale.
    """

    def __init__(self, carried: Sequence[Carried]) -> None:
        self._states = radios.read({each.address for each in carried})
        self._radios = []
        for each in carried:
            source = f"{TABLE} WHERE address = %s AND day BETWEEN %s AND %s"
            rows = sorted(bulk.select("day, revision", source, [each.address, *each.days]))
            self._radios.append((each, [day for day, _ in rows], [revision for _, revision in rows]))

    @property
    def days(self) -> list[int]:
        return sorted({day for _, days, _ in self._radios for day in days})

    def basis(self, start: int, end: int, settings: object, *, only_noted: bool = False) -> int:
        """Returns a checksum that changes whenever `settings` or the vehicle's records between the two times change.

        With `only_noted`, the checksum ignores the radios' newest records.
        """
        facts: list[object] = [settings]
        for (address, since, until), days, revisions in self._radios:
            first = max(start, since)
            last = min(end, until)
            if first < last:
                within = revisions[bisect_left(days, first // DAY_S) : bisect_right(days, (last - 1) // DAY_S)]
                state = None if only_noted else self._states.get(address)
                version = state.version if state and _has_unnoted(state, first, last) else None
                facts.append((address, first - start, end - last, within, version))
        return int.from_bytes(hashlib.blake2b(repr(facts).encode(), digest_size=8).digest(), signed=True)
