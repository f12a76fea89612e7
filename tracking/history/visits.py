"""A vehicle's visits to zones. They are worked out from history, so a zone that is drawn today has its past ones."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from tracking.domain import presence
from tracking.domain.instants import END
from tracking.domain.presence import LINGER_S, NO_PASSES, WELL_INSIDE
from tracking.domain.report import Report
from tracking.domain.zones import ZoneIndex, membership
from tracking.history import believed, records, tables
from tracking.models import Vehicle

_MOST_FIXES_BEFORE = 100_000  # ten days parked on a zone's edge


class Visit(NamedTuple):
    zone: int
    entered_at: int | None  # None: before the period, or before the vehicle's first fix
    left_at: int | None  # None: after the period, or not yet
    seconds: int  # within the period


def _clear_start(vehicle: Vehicle, zones: ZoneIndex, start: int) -> int:
    """The time of a fix before `start` that was near no edge. From there on, being in a zone has one answer."""
    earlier = islice(records.fixes_before(vehicle, start), _MOST_FIXES_BEFORE)
    for batch in tables.batches(earlier, 2 * believed.CONTEXT_FIXES):
        start = batch[-1].at
        sides = zones.locate(batch[believed.CONTEXT_FIXES :] or batch)
        if all(side == WELL_INSIDE for each in sides for side in each.values()):
            break
    return start


def _until_after(fixes: Iterator[Report], end: int) -> Iterator[Report]:
    for fix in fixes:
        yield fix
        if fix.at >= end + LINGER_S:
            return


def visits(vehicle: Vehicle, zones: ZoneIndex, start: int, end: int) -> list[Visit]:
    """A visit lasts through a gap in the records, and one with no end yet lasts until the vehicle's last fix."""
    fixes = _until_after(believed.fixes(believed.of_vehicle(vehicle, _clear_start(vehicle, zones, start), END)), end)
    located = chain.from_iterable(zip(some, zones.locate(some), strict=True) for some in tables.batches(fixes, 5_000))
    inside: list[int] = []
    lingering: dict[int, int] = {}
    entered: dict[int, int] = {}
    whole: list[tuple[int, int, int | None]] = []
    first_at, last = None, (0, 0, 0)
    for fix, sides in located:
        place = (fix.at, fix.lat or 0, fix.lon or 0)
        if first_at is None:
            first_at, inside = fix.at, membership(None, sides)
            entered = dict.fromkeys(inside, fix.at)
        passes = zones.passes(last, place) if zones.may_pass(last, place) else NO_PASSES
        for zone, inwards, at, _estimated in presence.move(inside, lingering, fix.at, sides, passes):
            if inwards:
                entered[zone] = at
            else:
                whole.append((zone, entered.pop(zone), at))
        last = place
    whole += [(zone, since, None) for zone, since in entered.items()]

    found = []
    for zone, since, until in sorted(whole, key=lambda visit: visit[1]):
        lasted_to = last[0] if until is None else until
        if since < end and (lasted_to > start or since >= start):
            entered_at = since if since >= start and since != first_at else None
            left_at = until if until is not None and until <= end else None
            found.append(Visit(zone, entered_at, left_at, min(lasted_to, end) - max(since, start)))
    return found
