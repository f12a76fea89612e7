"""Finds the assignments that must follow when an admin corrects the date of a swap.

A swap ends one assignment and starts another, and nothing in the database links the two. They are recognised by their
dates: an end, and a start at most ten minutes later, in the same vehicle or of the same radio. A swap between two
vehicles is a chain of such pairs. Nothing here saves anything; `assignments.mend` does.
"""

from collections.abc import Iterator
from copy import copy
from datetime import datetime

from django.db.models import Q

from tracking.domain.instants import span
from tracking.models import Assignment

_ONE_SWAP_S = 600  # the longest gap between an end and a start that belong to the same swap

_Edge = tuple[Assignment, str]  # an assignment, and "started_at" or "ended_at"


def other_sides(stored: Assignment, changed: Assignment, *, whole: bool) -> list[tuple[Assignment, Assignment]]:
    """Returns the assignments that must change with this one, each as it is stored and as an unsaved, changed copy.

    The vehicle's own neighbour gives way, so that it never has two radios. With `whole`, every date of the swap moves:
    no gap is left, and a vehicle that the radio came from or went to follows too.
    """
    moved: dict[int, tuple[Assignment, Assignment]] = {}
    if (stored.vehicle_id, stored.address) != (changed.vehicle_id, changed.address):
        return []
    for name in ("started_at", "ended_at"):
        old = getattr(stored, name)
        new = getattr(changed, name)
        if old and new and old != new:
            for other, its_name in [*_overlapped(stored, name, new), *(_swap_of((stored, name)) if whole else ())]:
                if other.pk != stored.pk:
                    _stored, its_copy = moved.setdefault(other.pk, (other, copy(other)))
                    setattr(its_copy, its_name, new)
    return list(moved.values())


def newly_overlapped(stored: Assignment | None, changed: Assignment) -> list[Assignment]:
    """Returns the vehicle's other assignments that a change would overlap further, and that cannot give way."""

    def shared_s(one: Assignment | None, other: Assignment) -> int:
        if one is None or one.vehicle_id != other.vehicle_id:
            return 0
        starts, ends = zip(span(one.started_at, one.ended_at), span(other.started_at, other.ended_at), strict=True)
        return int(max(0, min(ends) - max(starts)))

    giving_way = [each.pk for each, _changed in other_sides(stored, changed, whole=False)] if stored else []
    others = Assignment.objects.filter(vehicle=changed.vehicle_id).exclude(pk__in=[changed.pk or 0, *giving_way])
    both_open = others.filter(ended_at=None) if changed.ended_at is None else ()  # Two open ones are refused anyway.
    return [each for each in others if shared_s(changed, each) > shared_s(stored, each) and each not in both_open]


def has_other_side(held: Assignment) -> bool:
    return any(any(_partners((held, name))) for name in ("started_at", "ended_at") if getattr(held, name))


def _overlapped(held: Assignment, name: str, new: datetime) -> Iterator[_Edge]:
    """Yields the facing edge of the vehicle's neighbouring assignment, if the new date lies inside that assignment."""
    own_end = span(held.started_at, held.ended_at)[1]
    at = new.timestamp()
    for other in Assignment.objects.filter(vehicle=held.vehicle_id).exclude(pk=held.pk):
        start, end = span(other.started_at, other.ended_at)
        if start < at < end and (end < own_end if name == "started_at" else end > own_end):
            yield other, "ended_at" if name == "started_at" else "started_at"


def _swap_of(first: _Edge) -> list[_Edge]:
    """Returns all the edges that belong to the same swap as `first`."""
    found = [first]
    for edge in found:  # The list grows during the loop, which makes this a breadth-first search.
        found += [each for each in _partners(edge) if all(each[0].pk != held.pk for held, _name in found)]
    return found


def _partners(edge: _Edge) -> Iterator[_Edge]:
    """Yields the edges that meet this edge, in the same vehicle and of the same radio.

    A start meets the end before it.
    """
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
