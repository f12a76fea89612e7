"""A swap ends one assignment and starts another, so when one of its dates is mended the others must follow."""

from collections.abc import Iterator
from datetime import datetime

from django.db.models import Q

from tracking.domain.instants import span
from tracking.models import Assignment

_ONE_SWAP_S = 600  # between two entries that an admin makes for the same swap

_Edge = tuple[Assignment, str]  # with the name of one of its two dates


def other_sides(stored: Assignment, changed: Assignment, *, whole: bool) -> list[Assignment]:
    """Returns the assignments that must change with this one, changed and unsaved.

    The vehicle's own neighbour gives way, so that it never has two radios. With `whole`, every date of the swap moves:
    no gap is left, and a vehicle that the radio came from or went to follows too.
    """
    moved: dict[int, Assignment] = {}
    if (stored.vehicle_id, stored.address) != (changed.vehicle_id, changed.address):
        return []
    for name in ("started_at", "ended_at"):
        old, new = getattr(stored, name), getattr(changed, name)
        if old and new and old != new:
            for other, its_name in _swap_of((stored, name)) if whole else _overlapped((stored, name), new):
                if other.pk != stored.pk:
                    setattr(moved.setdefault(other.pk, other), its_name, new)
    return list(moved.values())


def has_other_side(held: Assignment) -> bool:
    return any(any(_partners((held, name))) for name in ("started_at", "ended_at") if getattr(held, name))


def _overlapped(edge: _Edge, new: datetime) -> list[_Edge]:
    held, name = edge
    own = [(other, its_name) for other, its_name in _partners(edge) if other.vehicle_id == held.vehicle_id]
    if name == "started_at":
        return [(other, its_name) for other, its_name in own if new < getattr(other, its_name)]
    return [(other, its_name) for other, its_name in own if new > getattr(other, its_name)]


def _swap_of(first: _Edge) -> list[_Edge]:
    found = [first]
    for edge in found:  # it grows as the loop goes
        found += [each for each in _partners(edge) if all(each[0].pk != held.pk for held, _name in found)]
    return found


def _partners(edge: _Edge) -> Iterator[_Edge]:
    """A start meets the end of what came just before it, in the same vehicle and of the same radio."""
    held, name = edge
    for same in (Q(vehicle=held.vehicle_id), Q(address=held.address)):
        chain = sorted(Assignment.objects.filter(same), key=lambda each: span(each.started_at, each.ended_at)[::-1])
        index = [each.pk for each in chain].index(held.pk) - (name == "started_at")
        if 0 <= index < len(chain) - 1:
            before, after = chain[index : index + 2]
            if (
                before.ended_at
                and after.started_at
                and (after.started_at - before.ended_at).total_seconds() <= _ONE_SWAP_S
            ):
                yield (before, "ended_at") if name == "started_at" else (after, "started_at")
