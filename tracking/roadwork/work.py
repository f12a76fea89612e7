"""Derived data about a vehicle's road work: where it drove with an activity's input on, matched to the street map.

1. `steps` cuts the vehicle's trips into spans of a quarter of an hour. Each span with any activity becomes a `Piece`.
2. The span's steps are matched to roads. A matched step becomes `Treated` lengths of ways. Any other step is kept as
   `Unmatched`, as it was driven, so no work is lost for lack of a map.

Matching is slow, and today's value goes stale with every new record. So each piece has a key, which is a checksum of
its span, the map and the settings. When a day is worked out again, each piece of the stale value whose key is unchanged
is reused, and usually only the last three minutes are matched again.

The Structs are stored by position, so do not reorder their fields.
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple
from numpy.typing import NDArray

from tracking.domain.inputs import Setup
from tracking.domain.instants import END
from tracking.domain.report import UNITS_PER_DEGREE
from tracking.domain.stops import apart_m
from tracking.domain.timing import DAY_S
from tracking.domain.trips import QUARTER_S
from tracking.fleet.roster import Roster
from tracking.history import chapters, derived
from tracking.models import Vehicle
from tracking.places import loaded, matching, roads, valhalla
from tracking.places.loaded import Map
from tracking.roadwork.steps import Span, Step, Wanted, spans, working

_JOINED_WITHIN_M = 2  # Two lengths of one way are stored as one if they are this close.
_JOINED_FOR_S = 60  # A joined length covers at most this much time.


class Treated(Struct, array_like=True, gc=False):
    """This is a length of one way that was treated between the times `since` and `at`."""

    activity: int
    way: int
    start_m: int  # Both distances are measured along the way.
    end_m: int
    since: int
    at: int
    milliseconds: int  # This is the driving time, without halts.


TREATED = np.dtype([(name, "<i8") for name in Treated.__struct_fields__])


class Unmatched(Struct, array_like=True, gc=False):
    """This is work that could not be matched to a road."""

    activity: int
    line: list[tuple[int, int]]  # The line is as driven, in longitudes and latitudes in `UNITS_PER_DEGREE`.
    metres: float
    since: int
    at: int
    milliseconds: int


class Piece(Struct, array_like=True, gc=False):
    """A piece is the work of one span."""

    start: int
    key: bytes  # This is a checksum of the span, the map and the settings.
    treated: bytes  # This is a table of `TREATED`, so that a day's thousands of lengths are read at once.
    unmatched: list[Unmatched]


def activities_of(vehicle: Vehicle, roster: Roster) -> Wanted:
    return tuple(
        (each.pk, each.input, each.level) for each in roster.activities if each.group_id in (None, vehicle.group_id)
    )


def _routable() -> Map | None:
    """Returns the imported map if roads can be matched on it, or else None."""
    imported = loaded.current()
    return None if valhalla.what_is_missing(imported) else imported


def _settings(vehicle: Vehicle, roster: Roster) -> object:
    imported = _routable()
    setup = chapters.setup_of(vehicle, roster)
    return imported and imported.id, activities_of(vehicle, roster), setup


def _chained(steps: Sequence[Step]) -> Iterator[list[Step]]:
    """Yields runs of steps in which each step begins where the previous step ended."""
    run: list[Step] = []
    for step in steps:
        if run and run[-1].end[1:3] != step.start[1:3]:
            yield run
            run = []
        run.append(step)
    yield run


def _matched(imported: Map | None, steps: Sequence[Step]) -> Iterator[list[matching.Part] | None]:
    """Yields, for each step, the parts of ways that it was matched to, or None."""
    for run in _chained(steps):
        fixes = [run[0].start]
        for step in run:  # The times given to the matcher leave out the time spent standing.
            fixes.append(step.end._replace(at=fixes[-1].at + step.end.at - step.start.at))
        yield from (
            matching.match(imported, fixes) if imported and any(step.activities for step in run) else [None] * len(run)
        )


def _add_treated(lengths: list[Treated], new: Treated) -> None:
    """Adds a length, joining it to the activity's previous length if it continues that length."""
    last = next((each for each in reversed(lengths[-8:]) if each.activity == new.activity), None)
    gap_m = min(abs(new.start_m - last.end_m), abs(last.start_m - new.end_m)) if last else 0
    if last and last.way == new.way and new.at - last.since <= _JOINED_FOR_S and gap_m <= _JOINED_WITHIN_M:
        last.start_m = min(last.start_m, new.start_m)
        last.end_m = max(last.end_m, new.end_m)
        last.at = new.at
        last.milliseconds = last.milliseconds + new.milliseconds
    else:
        lengths.append(new)


def _add_unmatched(piece: Piece, activity: int, step: Step) -> None:
    """Adds a step to the piece, joining it to the activity's previous line if it continues that line."""
    start, end = ((round(fix.lon * UNITS_PER_DEGREE), round(fix.lat * UNITS_PER_DEGREE)) for fix in step[:2])
    last = next((each for each in reversed(piece.unmatched) if each.activity == activity), None)
    if not (last and last.line[-1] == start and step.end.at - last.since <= _JOINED_FOR_S):
        last = Unmatched(activity, [start], 0, step.start.at, 0, 0)
        piece.unmatched.append(last)
    last.line.append(end)
    last.metres = last.metres + apart_m(step.start, step.end)
    last.at = step.end.at
    last.milliseconds += 1000 * (step.end.at - step.start.at)


def _piece(span: Span, key: bytes, imported: Map | None, setup: Setup) -> Piece:
    """Matches a span's steps. A step's time is shared among its ways by distance."""
    piece = Piece(span.start, key, b"", [])
    steps = span.steps(setup)
    matched = list(_matched(imported, steps)) if steps else []
    own = [(step, parts) for step, parts in zip(steps, matched, strict=True) if step.activities]
    known = roads.by_way(imported, {part.way for _step, parts in own for part in parts or ()}) if imported else {}
    lengths: list[Treated] = []
    for step, parts in own:
        if not parts or any(part.way not in known for part in parts):
            for activity in step.activities:
                _add_unmatched(piece, activity, step)
            continue
        at = float(step.start.at)
        seconds_per_metre = (step.end.at - step.start.at) / sum(part.metres for part in parts)
        for part in parts:
            start_m, end_m = map(round, known[part.way].locate(part.line))
            since = at
            at = at + part.metres * seconds_per_metre
            times = round(since), round(at), round(1000 * (at - since))
            for activity in step.activities:
                _add_treated(lengths, Treated(activity, part.way, start_m, end_m, *times))
    piece.treated = np.array(list(map(astuple, lengths)), dtype=TREATED).tobytes()
    return piece


def _short_spans_from(reader: derived.Reader, heard_at: int) -> int:
    """Returns from when the spans are short. Each vehicle has its own delay, so that not all are matched at once."""
    if reader.end < END - DAY_S:
        return END
    return (heard_at - 60 - reader.vehicle.pk % 14 * 60) // QUARTER_S * QUARTER_S


def _work_out(reader: derived.Reader) -> list[Piece]:
    imported = _routable()
    setup = chapters.setup_of(reader.vehicle, reader.roster)
    wanted = activities_of(reader.vehicle, reader.roster)
    story, parts = chapters.tell(reader, setup)
    settings = derived.VERSION, imported and imported.id, setup.holds_s
    activities = cache(partial(working, story, wanted))
    earlier = cache(lambda: {piece.key: piece for piece in reader.stale or ()})
    short_from = _short_spans_from(reader, story.heard_at)

    def of_part(part: chapters.Part) -> list[Piece]:
        until = part.end.at + setup.holds_s * (part.end.at == reader.end)  # A step goes across a cut at midnight.
        found = spans(story.fixes.between(part.start.at, until + 1), activities(), short_from, setup.silence_s)
        keyed = ((span, span.checksum(settings)) for span in found if reader.start <= span.start < reader.end)
        return [earlier().get(key) or _piece(span, key, imported, setup) for span, key in keyed]

    pieces = []
    for part in parts:
        basis = settings, wanted, reader.start, reader.end, part.end.at, min(short_from, part.end.at + 1)
        pieces += part.trip.remember(f"work from {part.start.at}", basis, partial(of_part, part))
    return pieces


METHOD = derived.Method("roadwork", list[Piece], _work_out, _settings)


def earliest_start(vehicle: Vehicle, roster: Roster, end: int) -> int:
    """Returns how early a step can have begun that ends at this time or later."""
    return end - chapters.setup_of(vehicle, roster).holds_s


def pieces(vehicle: Vehicle, start: int, end: int) -> list[Piece]:
    """Returns the pieces that may have work that ends within the period."""
    roster = Roster.current()
    if not activities_of(vehicle, roster):
        return []
    since = earliest_start(vehicle, roster, start)
    return [piece for _, some in derived.read(METHOD, vehicle, since, end) for piece in some]


def lengths(some: Sequence[Piece], start: int, end: int) -> NDArray[np.void]:
    """Returns a table of `TREATED` with the lengths whose end the vehicle reached within the period."""
    table = np.frombuffer(b"".join(piece.treated for piece in some), TREATED)
    return table[(table["at"] >= start) & (table["at"] < end)]
