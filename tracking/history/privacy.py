"""The periods that private trips hide from everyone but admins.

A private trip hides itself, the stops before and after it, and the neighbouring trips for as long as they are near
those stops. That period is stored with the trip's note, so looking it up costs one query. `office.notes` keeps it up
to date, and `tracking.reader` applies it.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from tracking.domain.instants import BEGINNING, END
from tracking.domain.periods import Periods
from tracking.models import TripNote


class Hidden:
    """The hidden periods of one vehicle."""

    def __init__(self, spans: Iterable[tuple[int, int]] = ()) -> None:
        ordered = sorted(spans)
        self.periods = Periods([start for start, _ in ordered], [end for _, end in ordered])
        self._edges = [edge for span in self.periods for edge in span]

    def __bool__(self) -> bool:
        return bool(self._edges)

    def covers(self, at: float) -> bool:
        return bisect_right(self._edges, at) % 2 == 1

    def has_middle_of(self, start: int, end: int) -> bool:
        return self.covers((start + end) / 2)

    def have_middles_of(self, starts: NDArray[np.int64], ends: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Does what `has_middle_of` does, for many periods at once."""
        hidden: NDArray[np.bool_] = np.searchsorted(self._edges, (starts + ends) / 2, "right") % 2 == 1
        return hidden

    def within(self, start: int, end: int) -> list[tuple[int, int]]:
        """Returns the parts of a period that are hidden."""
        return list(self.periods & Periods([start], [end]))

    def leaves(self, start: int, end: int) -> list[tuple[int, int]]:
        """Returns the parts of a period that may be shown."""
        if not self or start == end:
            return [] if self.covers(start) else [(start, end)]
        return list(~self.periods & Periods([start], [end]))


NOTHING = Hidden()


def of_vehicles(vehicles: Iterable[int], start: float = BEGINNING, end: float = END) -> defaultdict[int, Hidden]:
    """Returns, by vehicle id, the hidden periods that touch the given period."""
    wanted = set(vehicles)
    notes = TripNote.objects.filter(private=True, hidden_from__lte=end, hidden_to__gt=start)
    if len(wanted) < 500:
        notes = notes.filter(vehicle__in=wanted)
    spans = defaultdict(list)
    for vehicle, since, until in notes.values_list("vehicle", "hidden_from", "hidden_to"):
        spans[vehicle].append((since or 0, until or 0))
    return defaultdict(lambda: NOTHING, {vehicle: Hidden(own) for vehicle, own in spans.items() if vehicle in wanted})


def vehicles_with_private_trips() -> set[int]:
    return set(TripNote.objects.filter(private=True).values_list("vehicle", flat=True).distinct())
