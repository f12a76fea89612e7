"""A vehicle's work on roads, as derived data: the steps with an activity's input on, matched to the map.

Matching is slow, so it is done a quarter of an hour at a time. A piece whose fixes are unchanged is kept as it is.
"""

import hashlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from msgspec import Struct

from tracking.domain.belief import ERROR_M, is_impossible
from tracking.domain.motion import STEP_M
from tracking.domain.report import UNITS_PER_DEGREE, Report
from tracking.domain.stops import Fix, apart_m
from tracking.domain.trips import QUARTER_S
from tracking.domain.usage import Setup
from tracking.fleet.roster import Roster
from tracking.history import derived, trips
from tracking.models import Vehicle
from tracking.places import loaded, matching, roads, valhalla
from tracking.places.loaded import Map

_CONTEXT = 2  # fixes on each side, so that the ends of a stretch are matched as well as its middle
_JOINED_WITHIN_M = 2
_JOINED_FOR_S = 60
Wanted = tuple[tuple[int, int, int], ...]  # each activity's id, input and level


class Treated(Struct, array_like=True, gc=False):
    activity: int
    way: int
    start_m: int  # along it
    end_m: int
    since: int
    at: int
    milliseconds: int  # of driving


class Unmatched(Struct, array_like=True, gc=False):
    activity: int
    line: list[tuple[int, int]]  # as driven: longitudes and latitudes in the units of the wire
    metres: float
    since: int
    at: int
    milliseconds: int


class Piece(Struct, array_like=True, gc=False):
    start: int  # of its quarter of an hour
    key: bytes  # a checksum of its fixes and the map
    treated: list[Treated]
    unmatched: list[Unmatched]


class _Step(NamedTuple):
    start: Fix  # later by the time that it stood in the step
    end: Fix
    activities: tuple[int, ...]


def activities_of(vehicle: Vehicle, roster: Roster) -> Wanted:
    return tuple(
        (each.pk, each.input, each.level) for each in roster.activities if each.group_id in (None, vehicle.group_id)
    )


def _routable() -> Map | None:
    imported = loaded.current()
    return None if valhalla.what_is_missing(imported) else imported


def _settings(vehicle: Vehicle, roster: Roster) -> object:
    imported = _routable()
    setup = trips.setup_of(vehicle, roster)
    return imported and imported.id, activities_of(vehicle, roster), setup


def _one_stream(reports: Iterable[Report], silence_s: int) -> Iterator[Report]:
    """Of those with inputs. Two streams of one modem, with clocks a little apart, would seem to go back and forth."""
    last = None
    for report in reports:
        if report.lines is not None and (not last or report.source == last.source or report.at - last.at > silence_s):
            last = report
            yield report


def _active(report: Report, wanted: Wanted, setup: Setup) -> tuple[int, ...]:
    lines = (report.lines or 0) ^ setup.inverted
    known = report.known_lines
    return tuple(activity for activity, line, level in wanted if lines >> line & 1 == level and known >> line & 1)


def _steps_of_trip(reports: Iterable[Report], wanted: Wanted, setup: Setup) -> Iterator[_Step]:
    """Each is longer than GPS noise. An input holds until the next report, but not across a gap."""
    start = None
    before = None
    active = tuple[int, ...]()
    rolled_m = 0.0
    for report in _one_stream(reports, setup.silence_s):
        if report.lat is None or report.lon is None or report.doubtful:
            active = tuple(each for each in active if each in _active(report, wanted, setup))
            continue
        speed_kmh = None if report.speed_doubtful else report.speed_kmh
        fix = Fix(report.at, report.lat / UNITS_PER_DEGREE, report.lon / UNITS_PER_DEGREE, speed_kmh)
        if (
            not (start and before)
            or fix.at - before.at > setup.holds_s
            or is_impossible(apart_m(before, fix), fix.at - before.at)
        ):
            start = fix
            rolled_m = 0
        else:
            rolled_m += max(speed_kmh or 0, before.speed_kmh or 0) / 3.6 * (fix.at - before.at)
            if apart_m(start, fix) >= (STEP_M if rolled_m >= STEP_M else ERROR_M):
                yield _Step(start, fix, active)
                start = fix
                rolled_m = 0
            elif speed_kmh == before.speed_kmh == 0:  # a halt takes no hours
                start = start._replace(at=start.at + fix.at - before.at)
        before = fix
        active = _active(report, wanted, setup)


def _steps(reader: derived.Reader, setup: Setup) -> list[_Step]:
    """Only within trips, so that what is a stop there treats nothing here."""
    wanted = activities_of(reader.vehicle, reader.roster)
    if not any(report.lines is not None and _active(report, wanted, setup) for report in reader.around(0, 0)):
        return []
    reports, driven = trips.whole_trips(reader, setup)
    times = [report.at for report in reports]
    # A trip that is cut at the stretch's end has a step across it.
    spans = ((trip.start.at, trip.end.at + setup.holds_s * (trip.end.at == reader.end)) for trip in driven)
    within = (reports[bisect_left(times, since) : bisect_right(times, until)] for since, until in spans)
    steps = (step for some in within for step in _steps_of_trip(some, wanted, setup))
    return [step if reader.start <= step.start.at < reader.end else step._replace(activities=()) for step in steps]


def _chained(steps: Sequence[_Step]) -> Iterator[list[_Step]]:
    """Runs in which each step begins where the last one ended."""
    run: list[_Step] = []
    for step in steps:
        if run and run[-1].end[1:3] != step.start[1:3]:
            yield run
            run = []
        run.append(step)
    yield run


def _matched(imported: Map | None, steps: Sequence[_Step]) -> Iterator[list[matching.Part] | None]:
    for run in _chained(steps):
        fixes = [run[0].start]
        for step in run:  # on a clock that leaves out the time spent standing
            fixes.append(step.end._replace(at=fixes[-1].at + step.end.at - step.start.at))
        yield from (
            matching.match(imported, fixes) if imported and any(step.activities for step in run) else [None] * len(run)
        )


def _add_treated(piece: Piece, new: Treated) -> None:
    last = next((each for each in reversed(piece.treated[-8:]) if each.activity == new.activity), None)
    gap_m = min(abs(new.start_m - last.end_m), abs(last.start_m - new.end_m)) if last else 0
    if last and last.way == new.way and new.at - last.since <= _JOINED_FOR_S and gap_m <= _JOINED_WITHIN_M:
        last.start_m = min(last.start_m, new.start_m)
        last.end_m = max(last.end_m, new.end_m)
        last.at = new.at
        last.milliseconds = last.milliseconds + new.milliseconds
    else:
        piece.treated.append(new)


def _add_unmatched(piece: Piece, activity: int, step: _Step) -> None:
    start, end = ((round(fix.lon * UNITS_PER_DEGREE), round(fix.lat * UNITS_PER_DEGREE)) for fix in step[:2])
    last = next((each for each in reversed(piece.unmatched) if each.activity == activity), None)
    if not (last and last.line[-1] == start and step.end.at - last.since <= _JOINED_FOR_S):
        last = Unmatched(activity, [start], 0, step.start.at, 0, 0)
        piece.unmatched.append(last)
    last.line.append(end)
    last.metres = last.metres + apart_m(step.start, step.end)
    last.at = step.end.at
    last.milliseconds += 1000 * (step.end.at - step.start.at)


def _fill(piece: Piece, imported: Map | None, steps: Sequence[_Step]) -> None:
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
    setup = trips.setup_of(reader.vehicle, reader.roster)
    imported = _routable()
    steps = _steps(reader, setup)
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
    """Those that begin within the period."""
    if activities_of(vehicle, Roster.current()):
        found = (piece for _, some in derived.read(METHOD, vehicle, start, end) for piece in some)
        yield from (piece for piece in found if start <= piece.start < end)
