"""What a private trip hides from all but admins: itself, and the stops on both sides, which would tell its places.

That period is kept with the trip's note, so asking costs one query. `office.notes` keeps it up to date.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable

from tracking.domain.instants import BEGINNING, END
from tracking.domain.periods import Periods
from tracking.models import TripNote, User, Vehicle


class Hidden:
    """Of one vehicle."""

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

    def leaves(self, start: int, end: int) -> list[tuple[int, int]]:
        """The parts of a visit or a pass that may be shown."""
        if not self or start == end:
            return [] if self.covers(start) else [(start, end)]
        return list(~self.periods & Periods([start], [end]))


NOTHING = Hidden()


def of_vehicles(vehicles: Iterable[int], start: float = BEGINNING, end: float = END) -> defaultdict[int, Hidden]:
    """By vehicle, whole for the period."""
    notes = TripNote.objects.filter(private=True, hidden_from__lte=end, hidden_to__gt=start)
    wanted, spans = set(vehicles), defaultdict(list)
    notes = notes.filter(vehicle__in=wanted) if len(wanted) < 500 else notes
    for vehicle, since, until in notes.values_list("vehicle", "hidden_from", "hidden_to"):
        spans[vehicle].append((since or 0, until or 0))
    return defaultdict(lambda: NOTHING, {vehicle: Hidden(own) for vehicle, own in spans.items() if vehicle in wanted})


def is_shown_to(user: User) -> bool:
    return user.can("admin")


def hidden_from(user: User, vehicles: Iterable[Vehicle]) -> defaultdict[int, Hidden]:
    return of_vehicles([] if is_shown_to(user) else [vehicle.pk for vehicle in vehicles])
