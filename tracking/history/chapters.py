"""Derived data: the *chapter* of a vehicle's story for each stretch (see `derived`), which is about a UTC day.

`domain.story` tells the story from a stream of records. This module runs it once for each stretch, and keeps what
`timeline` needs to put any period together. The difficulty is that trips ignore midnight.

- `tell` reads a margin on each side of the stretch, and widens the margin until every trip that crosses an edge has
  both its ends. `long_trip_cutting` bounds the margin, by cutting a trip that never ends.
- A chapter has every trip that touches it, whole. A trip over midnight is thus stored twice.
- All else is clipped to the stretch, so that the chapters are simply joined.
- The distance is kept for every minute and every change of an input, so it can be read off between any two times.

The Structs here are stored by position. Do not reorder their fields, and increase `derived.VERSION` if a result
changes.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec import Struct

from tracking.domain.driver_keys import key_of_trip
from tracking.domain.inputs import Setup, Wiring
from tracking.domain.instants import BEGINNING, span
from tracking.domain.levels import Levels
from tracking.domain.motion import SLOW_KMH
from tracking.domain.placing import Loss
from tracking.domain.stays import Point, Stay, stays
from tracking.domain.stops import LONGEST_PAUSE_S
from tracking.domain.story import Drive, FixLog, Narrator, Numbers, Story
from tracking.domain.timing import DAY_S
from tracking.domain.trips import GAP_S
from tracking.fleet.roster import Roster
from tracking.history import derived, long_trip_cutting
from tracking.models import InputProfile, Vehicle

_FIRST_MARGIN_S = 3600
_WIDEST_MARGIN_S = long_trip_cutting.LONGEST_S + 2 * DAY_S
_MINUTE_S = 60
Box = tuple[int, int, int, int]  # The order is west, south, east and north, in `UNITS_PER_DEGREE`.


class StoredTrip(Struct, array_like=True, gc=False):
    start: Point
    end: Point
    distance_m: int
    max_speed_kmh: int | None
    under_way: bool  # The records end before the vehicle comes to a stop.
    driver_key: str | None = None


class Chapter(Struct, array_like=True, dict=True):
    # A chapter that has just been worked out also has its believed fixes, which are not stored.
    fix_log: ClassVar[FixLog | None] = None

    trips: list[StoredTrip]
    stays: list[Stay]
    last_loss: Loss | None  # The stretch ends with this loss, and the records that were read have no later fix.
    heard_at: int  # The time of the last record that was read, which may be after the stretch.
    before: Point | None  # The last believed fix before the stretch.
    box: Box | None  # The box surrounds that fix and the stretch's believed fixes.
    strays: list[tuple[int, int, int]]
    spikes: list[tuple[int, int]]
    # Each of these is a series: see `series`.
    way: bytes  # The metres that were driven since the time before.
    states: bytes
    contact: bytes


def _packed(times: Numbers, values: Numbers) -> bytes:
    """Returns a series as bytes. The times are stored as differences, which compress well."""
    return np.concatenate([times[:1], np.diff(times), values]).astype("<i8").tobytes()


def series(packed: list[bytes]) -> tuple[Numbers, Numbers]:
    """Returns the times and the values of the same series in some consecutive chapters."""
    tables = [np.frombuffer(each, "<i8").reshape(2, -1) for each in (b"", *packed)]
    return np.concatenate([times.cumsum() for times, _ in tables]), np.concatenate([values for _, values in tables])


def _wiring(profile: InputProfile | None) -> Wiring | None:
    return Wiring(profile.inverted, profile.ignition) if profile else None


def setup_of(vehicle: Vehicle, roster: Roster) -> Setup:
    usual = _wiring(vehicle.profile)
    exceptions = sorted(
        (held.address, *span(held.started_at, held.ended_at), _wiring(profile))
        for held, profile in vehicle.profiles_of_devices()
        if _wiring(profile) != usual
    )
    silence_s = roster.site.limits.longest_silence_s(vehicle.period_s)
    return Setup(usual, tuple(exceptions), max(GAP_S, silence_s), silence_s)


class Part(NamedTuple):
    """A trip between two points. Nearly always they are its own ends."""

    start: Point
    end: Point
    trip: Drive
    stopped_at: int  # When the trip before it ended.


def _parts(story: Story, start: int, end: int) -> Iterator[Part]:
    """Yields the trips that touch a period of whole days, with any that never ends cut into parts."""
    stopped_at = BEGINNING
    for trip in story.trips:
        if trip.end.at >= start and trip.start.at < end:
            cuts = list(long_trip_cutting.cuts(trip.start.at, trip.end.at, story.fixes))
            for first, last in pairwise([Point.of(trip.start), *cuts, Point.of(trip.end)]):
                if not cuts or (first.at < end and last.at > start):
                    yield Part(first, last, trip, stopped_at)
        stopped_at = trip.end.at


def tell(reader: derived.Reader, setup: Setup) -> tuple[Story, list[Part]]:
    """Returns the story around the reader's stretch, and the trips that touch the stretch."""
    start, end = reader.start, reader.end
    before = after = max(_FIRST_MARGIN_S, setup.holds_s)
    while True:
        story = reader.fold(partial(Narrator, setup), setup, before, after).finish()
        parts = list(_parts(story, start, end))
        if parts and before < _WIDEST_MARGIN_S and parts[0].start.at < start - before + LONGEST_PAUSE_S:
            before = min(4 * before, _WIDEST_MARGIN_S)
        elif parts and after < _WIDEST_MARGIN_S and parts[-1].end.at > end + after - LONGEST_PAUSE_S:
            after = min(4 * after, _WIDEST_MARGIN_S)
        else:
            return story, parts


def _top_speed_kmh(story: Story, part: Part, distance_m: int) -> int | None:
    """Returns the part's top speed, or None if it is plainly untrue, as from a phone that always says zero."""
    top = part.trip.max_speed_kmh
    if (part.start.at, part.end.at) != (part.trip.start.at, part.trip.end.at):
        top = int(story.fixes.between(part.start.at, part.end.at + 1).speed_kmh.max(initial=-1))
    is_untrue = top is None or top < 0 or (top == 0 and distance_m > SLOW_KMH / 3.6 * (part.end.at - part.start.at))
    return None if is_untrue else top


def _measure(story: Story, part: Part, key: str | None, start: int, end: int) -> tuple[StoredTrip, Numbers]:
    """Returns the part as it is stored, and the times and the values of its way within the stretch."""
    since = max(start, part.start.at)
    until = min(end, part.end.at)
    changes = story.states.times
    minutes = np.arange(since // _MINUTE_S * _MINUTE_S + _MINUTE_S, until, _MINUTE_S)
    inner = np.union1d(minutes, changes[bisect_right(changes, since) : bisect_left(changes, until)]).astype(np.int64)
    times = np.concatenate([[part.start.at, since], inner, [until, part.end.at]])
    metres = part.trip.metres_by(times)
    distance_m = int(metres[-1] - metres[0])
    # A trip that ends under a roof is over once the modem has long gone on reporting with no fix.
    under_way = part.trip.under_way and part.end.at == part.trip.end.at > story.heard_at - LONGEST_PAUSE_S
    stored = StoredTrip(part.start, part.end, distance_m, _top_speed_kmh(story, part, distance_m), under_way, key)
    return stored, np.stack([times[1:-1], np.diff(metres[1:-1], prepend=metres[1])])


def _measured(story: Story, part: Part, start: int, end: int) -> tuple[StoredTrip, Numbers]:
    """Returns what `_measure` does, working it out once. Only the key can still change after a trip has ended."""
    key = key_of_trip(story.keys, part.start.at, part.end.at, part.stopped_at)
    work_out = partial(_measure, story, part, key, start, end)
    return part.trip.remember(f"part from {part.start.at}", (part.end.at, key, start, end), work_out)


def _levels_within(levels: Levels, start: int, end: int) -> bytes:
    times = np.array(levels.times)
    values = np.concatenate([[0], levels.values]).astype(np.int64)
    first, last = times.searchsorted([start + 1, end])
    return _packed(np.concatenate([[start], times[first:last]]), values[first : last + 1])


def _work_out(reader: derived.Reader) -> Chapter:
    start, end = reader.start, reader.end
    story, parts = tell(reader, setup_of(reader.vehicle, reader.roster))
    measured = [_measured(story, part, start, end) for part in parts]
    first, last = story.fixes.at.searchsorted([start, end])
    at, lats, lons = (column[max(0, first - 1) : last] for column in story.fixes[:3])
    chapter = Chapter(
        trips=[trip for trip, _way in measured],
        stays=stays(story, start, end),
        last_loss=story.last_loss if story.last_loss and story.last_loss.fix.at < end else None,
        heard_at=story.heard_at,
        before=Point(int(at[0]), int(lats[0]), int(lons[0])) if first else None,
        box=(int(lons.min()), int(lats.min()), int(lons.max()), int(lats.max())) if len(at) else None,
        strays=[stray for stray in story.strays if start <= stray[0] < end],
        spikes=[spike for spike in story.spikes if start <= spike[0] < end],
        way=_packed(*np.concatenate([way for _trip, way in measured], axis=1)) if measured else b"",
        states=_levels_within(story.states, start, end),
        contact=_levels_within(story.contact, start, end),
    )
    vars(chapter)["fix_log"] = story.fix_log
    return chapter


METHOD = derived.Method("timeline", Chapter, _work_out, setup_of)
