"""Finds a vehicle's visits to zones. They are derived from history, so a zone that is drawn today has past visits."""

from collections.abc import Iterable
from functools import partial
from itertools import islice
from operator import attrgetter

from msgspec import Struct

from tracking.domain import belief, presence
from tracking.domain.instants import BEGINNING
from tracking.domain.presence import NO_PASSES, WELL_INSIDE
from tracking.domain.report import Report
from tracking.domain.stops import LONGEST_PAUSE_S
from tracking.domain.story import sighting
from tracking.domain.zones import ZoneIndex, membership
from tracking.files import tables
from tracking.history import believed, derived
from tracking.history.timeline import Timeline
from tracking.models import Vehicle

_MOST_FIXES_BEFORE = 100_000  # This is enough for a vehicle that is parked on a zone's edge for ten days.
LEAVES, ENTERS, FOUND_INSIDE = range(3)  # `FOUND_INSIDE` means that the vehicle's first fix was in the zone.
# An event is a time, a zone's id, one of the three constants above, and the time of the fix before.
Event = tuple[int, int, int, int]


class Visit(Struct, gc=False):
    zone: int
    start: int  # The start and the end are clipped to the period.
    end: int
    began_before: bool  # The visit began before the period, or before the vehicle was found.
    goes_on: bool  # The visit goes on after the period, or when the vehicle was last heard.


class Crossings(Struct, array_like=True, gc=False):
    """This is the derived value for one stretch."""

    inside: list[int]  # The vehicle is in these zones as the stretch begins.
    events: list[Event]


def _unambiguous_start(reader: derived.Reader, zones: ZoneIndex) -> int:
    """Returns the time of a fix before the stretch at which the vehicle was near no zone's edge.

    Near an edge, whether a vehicle is inside depends on where it came from. From this time on, there is only one
    answer.
    """
    start = reader.start
    for batch in tables.batches(islice(reader.fixes_before(start), _MOST_FIXES_BEFORE), 2 * believed.CONTEXT_FIXES):
        start = batch[-1].at
        sides = zones.locate(batch[believed.CONTEXT_FIXES :] or batch)
        if all(side == WELL_INSIDE for each in sides for side in each.values()):
            break
    return start


def _place(fix: Report) -> tuple[int, int, int]:
    return fix.at, fix.lat or 0, fix.lon or 0


class _Crossing:
    """Takes fixes, the oldest first, and notes each entry into a zone and each exit."""

    def __init__(self, zones: ZoneIndex) -> None:
        self._zones = (zones,)  # A fork shares what is in a tuple, and does not copy the index.
        self._hindsight = belief.Hindsight(sighting)
        self._inside: list[int] = []
        self._lingering: dict[int, int] = {}
        self._last: list[Report] = []  # This has the last believed fix, if there has been one.
        self._events: list[Event] = []

    def take(self, reports: Iterable[Report]) -> None:
        self._follow([judged for report in reports for judged in self._hindsight.take(report)])

    def finish(self) -> list[Event]:
        self._follow(self._hindsight.finish())
        return self._events

    def _follow(self, judged: list[tuple[Report, int]]) -> None:
        if not (new := [fix for fix, verdict in judged if verdict not in belief.HOLDS]):
            return
        [zones] = self._zones
        fixes = self._last + new
        near = zones.near_steps(fixes)
        for index, (fix, sides) in enumerate(zip(new, zones.locate(new), strict=True), len(self._last)):
            before = fixes[max(0, index - 1)]
            if index == 0:
                self._inside = membership(None, sides)
                self._events += [(fix.at, zone, FOUND_INSIDE, fix.at) for zone in self._inside]
            if index in near or sides:
                outside = (zone for zone in near.get(index, ()) if zone not in self._inside)
                ahead = [zone for zone in outside if sides.get(zone) != WELL_INSIDE]
                passes = zones.passes(_place(before), _place(fix), ahead) if ahead else NO_PASSES
                for zone, inwards, at, _estimated in presence.move(
                    self._inside, self._lingering, fix.at, sides, passes
                ):
                    self._events.append((at, zone, ENTERS if inwards else LEAVES, before.at))
        self._last = fixes[-1:]


def _work_out(reader: derived.Reader) -> Crossings:
    zones = reader.roster.zones
    if not zones.signature[0]:
        return Crossings([], [])
    before_s = reader.start - reader.about_the_past(zones.signature, partial(_unambiguous_start, reader, zones))
    events = reader.fold(
        partial(_Crossing, zones), zones.signature, before_s, LONGEST_PAUSE_S, fixes_only=True
    ).finish()
    before = {zone: what for at, zone, what, _fix_at in events if at < reader.start}
    own = [event for event in events if reader.start <= event[0] < reader.end]
    return Crossings([zone for zone, what in before.items() if what != LEAVES], own)


METHOD = derived.Method("visits", Crossings, _work_out, lambda vehicle, roster: roster.zones.signature)


def visits(vehicle: Vehicle, start: int, end: int) -> list[Visit]:
    """Returns the vehicle's visits within a period, in order of their starts.

    A vehicle that parks in a zone and falls silent is there for as long as the timeline's stop lasts.
    """
    stretches = [value for _, value in derived.read(METHOD, vehicle, start, end + 1)]
    if not any(stretch.inside or stretch.events for stretch in stretches):
        return []
    timeline = Timeline(vehicle, start, end)
    entered = dict.fromkeys(stretches[0].inside, (BEGINNING, FOUND_INSIDE))
    whole = []
    for at, zone, what, fix_at in (event for stretch in stretches for event in stretch.events):
        if what != LEAVES:
            entered.setdefault(zone, (at, what))
        elif zone in entered:
            since, how = entered.pop(zone)
            left_at = timeline.left_at(fix_at) if fix_at >= since else None
            whole.append((since, how, zone, at if left_at is None else left_at, False))
    whole += [(*entry, zone, timeline.known_until, True) for zone, entry in entered.items()]
    found = []
    for entered_at, how, zone, left_at, is_open in whole:
        for since, until in timeline.known_parts(entered_at, left_at):
            if since < end and (until > start or since >= start):
                began_before = since < start or since > entered_at or how == FOUND_INSIDE
                goes_on = is_open or until > end or until < left_at
                found.append(Visit(zone, max(since, start), min(until, end), began_before, goes_on))
    return sorted(found, key=attrgetter("start", "zone"))
