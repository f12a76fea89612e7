"""Derived data about a vehicle's road work: where it drove with an activity's input on, matched to the street map.

1. The vehicle's trips are cut into *steps*, each longer than GPS noise and labelled with the activities that were on.
2. The steps with any activity are grouped by quarter of an hour. Each group becomes a `Piece`.
3. A group is matched to roads, with a few neighbouring steps as context. A matched step becomes `Treated` lengths of
   ways. Any other step is kept as `Unmatched`, as it was driven, so no work is lost for lack of a map.

Matching is slow, and today's value goes stale with every new record. So each piece has a key, which is a checksum of
its steps, the map and `derived.VERSION`. When a day is recomputed, each piece of the stale value whose key is unchanged
is reused, and usually only the latest quarter of an hour is matched again.

The key hashes the `repr` of the steps, so renaming `Step` or a field in it invalidates every key. The Structs are
stored by position, so do not reorder their fields.
"""

import hashlib
from collections.abc import Iterator, Sequence
from itertools import groupby

from msgspec import Struct

from tracking.domain.report import UNITS_PER_DEGREE
from tracking.domain.stops import apart_m
from tracking.domain.trips import GAP_S, QUARTER_S
from tracking.fleet.roster import Roster
from tracking.history import chapters, derived
from tracking.models import Vehicle
from tracking.places import loaded, matching, roads, valhalla
from tracking.places.loaded import Map
from tracking.roadwork.steps import Step, Wanted, steps_of

_CONTEXT = 2  # This many steps are added on each side of a piece, so that its ends match as well as its middle.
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


class Unmatched(Struct, array_like=True, gc=False):
    """This is work that could not be matched to a road."""

    activity: int
    line: list[tuple[int, int]]  # The line is as driven, in longitudes and latitudes in `UNITS_PER_DEGREE`.
    metres: float
    since: int
    at: int
    milliseconds: int


class Piece(Struct, array_like=True, gc=False):
    """A piece is the work of one quarter of an hour."""

    start: int
    key: bytes  # This is a checksum of the piece's steps and the map.
    treated: list[Treated]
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


def _add_treated(piece: Piece, new: Treated) -> None:
    """Adds a length to the piece, joining it to the activity's previous length if it continues that length."""
    last = next((each for each in reversed(piece.treated[-8:]) if each.activity == new.activity), None)
    gap_m = min(abs(new.start_m - last.end_m), abs(last.start_m - new.end_m)) if last else 0
    if last and last.way == new.way and new.at - last.since <= _JOINED_FOR_S and gap_m <= _JOINED_WITHIN_M:
        last.start_m = min(last.start_m, new.start_m)
        last.end_m = max(last.end_m, new.end_m)
        last.at = new.at
        last.milliseconds = last.milliseconds + new.milliseconds
    else:
        piece.treated.append(new)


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


def _fill(piece: Piece, imported: Map | None, steps: Sequence[Step]) -> None:
    """Matches the steps, and adds their work to the piece. A step's time is shared among its ways by distance."""
    matched = list(_matched(imported, steps))
    known = roads.by_way(imported, {part.way for parts in matched for part in parts or ()}) if imported else {}
    for step, parts in zip(steps, matched, strict=True):
        if not parts or any(part.way not in known for part in parts):
            for activity in step.activities:
                _add_unmatched(piece, activity, step)
        elif step.activities:
            at = float(step.start.at)
            seconds_per_metre = (step.end.at - step.start.at) / sum(part.metres for part in parts)
            for part in parts:
                start_m, end_m = map(round, known[part.way].locate(part.line))
                since = at
                at = at + part.metres * seconds_per_metre
                for activity in step.activities:
                    _add_treated(
                        piece,
                        Treated(
                            activity, part.way, start_m, end_m, round(since), round(at), round(1000 * (at - since))
                        ),
                    )


def _work_out(reader: derived.Reader) -> list[Piece]:
    imported = _routable()
    steps = steps_of(reader, activities_of(reader.vehicle, reader.roster))
    earlier = {piece.key: piece for piece in reader.stale or ()}
    pieces = []
    working = (index for index, step in enumerate(steps) if step.activities)
    for quarter, group in groupby(working, lambda index: steps[index].start.at // QUARTER_S * QUARTER_S):
        own = list(group)
        around = range(max(0, own[0] - _CONTEXT), min(len(steps), own[-1] + 1 + _CONTEXT))
        some = [steps[n] if own[0] <= n <= own[-1] else steps[n]._replace(activities=()) for n in around]
        key = hashlib.blake2b(repr((derived.VERSION, imported and imported.id, some)).encode(), digest_size=8).digest()
        piece = earlier.get(key)
        if not piece:
            piece = Piece(quarter, key, [], [])
            _fill(piece, imported, some)
        pieces.append(piece)
    return pieces


METHOD = derived.Method("roadwork", list[Piece], _work_out, _settings)


def pieces(vehicle: Vehicle, start: int, end: int) -> Iterator[Piece]:
    """Yields the pieces that may have work that ends within the period."""
    if activities_of(vehicle, Roster.current()):
        found = (piece for _, some in derived.read(METHOD, vehicle, start - GAP_S, end) for piece in some)
        yield from (piece for piece in found if start - QUARTER_S - GAP_S <= piece.start < end)
