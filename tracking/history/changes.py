"""The one note that a radio's day has changed, and how a reader finds out whether any has.

A change raises `RadioDay.revision`, in the same transaction. Only a radio's newest records, which are nearly all the
traffic, go without that write: the version of its state, which each batch saves anyway, stands for them.
"""

import hashlib
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tracking.domain.state import State
from tracking.domain.timing import DAY_S
from tracking.fleet import radios
from tracking.models import RadioDay, bulk

NEWEST_S = 600  # a record goes unnoted up to this far behind its radio's latest, on the same day, if that is not sealed
TABLE = RadioDay._meta.db_table
_INCREMENT = "(address, day) DO UPDATE SET revision = t.revision + 1, has_rows = TRUE"


class Carried(NamedTuple):
    """A radio, and a period in which a vehicle had it."""

    address: int
    start: int
    end: int

    @property
    def days(self) -> tuple[int, int]:
        """The first and the last."""
        return self.start // DAY_S, (self.end - 1) // DAY_S


def note(days: set[tuple[int, int]], states: Mapping[int, State]) -> None:
    """Takes addresses and days. A new day starts at its radio's version, so that it cannot pass for a deleted one."""
    rows = [(address, day, states[address].version + 1) for address, day in sorted(days)]
    bulk.insert(RadioDay, ("address", "day", "revision"), rows, _INCREMENT)


def _has_unnoted(state: State, start: int, end: int) -> bool:
    """Whether records can come into this period without a note."""
    midnight = (state.stored_to // DAY_S + 1) * DAY_S
    return state.sealed_to < midnight and start < midnight and end > state.stored_to - NEWEST_S


class Snapshot:
    """How the records of a vehicle's radios stand. Take it before reading them, so that a change meanwhile shows."""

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
        """A checksum that changes whenever the vehicle's records between two times do, or the settings."""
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
