"""Map matching: finds the roads that a vehicle drove between its fixes.

A step is the movement from one fix to the next. `course` finds the likeliest way through all the fixes, on any road or
path and in either direction. Some way is always the likeliest, so each step is then checked, and gets no roads if:

- its fixes lie further from the way than GPS error explains, as in a yard or on a road that the map lacks;
- the way is longer than the vehicle can have driven, or is a detour that its speed does not bear out;
- another way fits nearly as well.

No roads are better than wrong roads, since a road that was not treated must never look treated.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from tracking.domain.stops import Fix, apart_m
from tracking.places import course, loaded, network, odds, valhalla
from tracking.places.course import Move
from tracking.places.loaded import Map
from tracking.places.roads import Line, Road

LONGEST_STEP_S = 200
LONGEST_STEP_M = 2_000
_MOST_FIXES = 300  # in one search, which bounds its memory and the depth of its chains of moves
_OVERLAP = 20  # fixes of context on each side of a search's own
_STEADILY_OFF_M = 17  # Fixes that keep further than this from a way are not on it. One alone may be 33 m off.
_NEAR_BY_CHANCE_M = 12  # In a town, any place is often this near to some way. So a nearer fix proves no more.
_LEAVING_THE_MAP = 4.0  # the cost of leaving the map's ways, and also of coming back
_MOST_IN_DOUBT_M = 40  # Less than this is the inside of a junction.
_DETOUR_M = 40  # A way is a detour if it is longer than the straight line by more.
_UNKNOWN_KMH = 90  # the speed assumed when a fix has none
_SLOWEST_KMH = 20  # the least speed assumed between two fixes


class Part(NamedTuple):
    """A stretch of one road, in the direction of travel."""

    way: int
    line: Line
    metres: float


def _most_metres(a: Fix, b: Fix) -> float:
    """Returns how far a vehicle can have driven between two fixes, or 0 if they are too far apart to be joined."""
    straight_m = apart_m(a, b)
    if b.at - a.at > LONGEST_STEP_S or straight_m > LONGEST_STEP_M:
        return 0
    known = a.speed_kmh is not None and b.speed_kmh is not None
    speed_kmh = max(a.speed_kmh or 0, b.speed_kmh or 0, _SLOWEST_KMH) if known else _UNKNOWN_KMH
    return 2 * course.SEARCH_M + 1.5 * max(straight_m, speed_kmh / 3.6 * (b.at - a.at))


def _are_on_the_map(errors_m: Sequence[float], have_failed: Sequence[bool]) -> list[bool]:
    """Returns whether each fix was taken on its way, given how far it lies from it, and which steps have failed.

    This is Viterbi's algorithm with two states, on and off. So a fix is judged along with its neighbours: one stray
    fix stays on the road, while a line of fixes beside the road is off it, and so are a few near fixes among far ones.
    """
    on = off = 0.0
    sources = []  # For each fix, these say whether the best way to be off, and to be on, came from being on.
    for error_m, has_failed in zip(errors_m, [False, *have_failed], strict=True):
        staying_on = on + _LEAVING_THE_MAP * has_failed
        sources.append((on + _LEAVING_THE_MAP < off, staying_on <= off + _LEAVING_THE_MAP))
        on, off = min(staying_on, off + _LEAVING_THE_MAP), min(off, on + _LEAVING_THE_MAP)
        on += odds.of_error(max(error_m, _NEAR_BY_CHANCE_M))
        off += odds.of_error(_STEADILY_OFF_M)
    verdicts = [on <= off]
    for source in reversed(sources[1:]):
        verdicts.append(source[verdicts[-1]])
    return verdicts[::-1]


def _is_unfounded_detour(moves: Sequence[Move], fixes: Sequence[Fix], step: int) -> bool:
    """Returns whether the way turns off at junctions to go round something, further than the vehicle's pace allows.

    The vehicle then probably went straight through. A road's own bends are no detour, however long they are.
    """
    a, b = fixes[step : step + 2]
    straight_m = apart_m(a, b)
    metres = moves[-1].step_m
    if metres <= straight_m + _DETOUR_M:
        return False
    if sum(course.turn_cost(one.link, other.link) for one, other in pairwise(moves)) < odds.RIGHT_ANGLE / 2:
        return False
    around = fixes[max(0, step - 1) : step + 3]  # A vehicle slows for a corner, so its neighbours' speeds count too.
    if top_kmh := max(fix.speed_kmh or 0 for fix in around):
        likely_m = max(straight_m, top_kmh / 3.6 * (b.at - a.at))
    else:
        pace = max(apart_m(one, other) / max(1, other.at - one.at) for one, other in pairwise(around))
        likely_m = max(1.1 * straight_m, pace * (b.at - a.at))
    return metres > 1.2 * likely_m + _DETOUR_M


def _is_drivable(moves: Sequence[Move], fixes: Sequence[Fix], step: int) -> bool:
    """Returns whether the moves are a way by which the vehicle can have made the step."""
    if not moves or moves[-1].is_leap:
        return False
    is_across = moves[-1].step_m < apart_m(*fixes[step : step + 2]) / 3  # It crossed the way, and did not follow it.
    return not (is_across or _is_unfounded_detour(moves, fixes, step))


def _is_in_doubt(moves: Sequence[Move]) -> bool:
    in_doubt_m = sum(move.until_m - move.since_m for move in moves if move.is_in_doubt)
    return in_doubt_m > _MOST_IN_DOUBT_M or all(move.is_in_doubt for move in moves)


def _parts(moves: Sequence[Move]) -> list[Part]:
    """Returns the stretches that the moves cover. Moves that go on along one way make one stretch."""
    stretches: list[tuple[Road, float, float]] = []
    for move in moves:
        link = move.link
        since_m = link.start_m + link.direction * move.since_m
        until_m = link.start_m + link.direction * move.until_m
        if move.until_m - move.since_m < 0.01:
            continue
        if stretches and stretches[-1][0].way == link.road.way:
            _road, first_m, last_m = stretches[-1]
            if abs(last_m - since_m) < 0.1 and (last_m - first_m) * link.direction > 0:
                since_m = stretches.pop()[1]
        stretches.append((link.road, since_m, until_m))
    return [
        Part(road.way, road.part(*sorted((since, until)))[:: 1 if until > since else -1], abs(until - since))
        for road, since, until in stretches
    ]


def _match(imported: Map, fixes: Sequence[Fix]) -> list[list[Part] | None]:
    most_m = [0, *(_most_metres(a, b) for a, b in pairwise(fixes))]
    found = course.find(network.of(imported), fixes, most_m)
    errors_m = [moves[-1].spot.off_m if moves and moves[-1].spot else math.inf for moves in found]
    is_drivable = [_is_drivable(moves, fixes, step) for step, moves in enumerate(found[1:])]
    is_on = _are_on_the_map(errors_m, [most > 0 and not can for most, can in zip(most_m[1:], is_drivable, strict=True)])
    return [
        (_parts(moves) or None)
        if is_drivable[step] and is_on[step] and is_on[step + 1] and not _is_in_doubt(moves)
        else None
        for step, moves in enumerate(found[1:])
    ]


def match(imported: Map, fixes: Sequence[Fix]) -> list[list[Part] | None]:
    """Returns the roads of each step, or None for a step that has no match.

    Raises `valhalla.Failed` if the map cannot be read, which must not be taken to mean that there are no roads.
    """
    steps: list[list[Part] | None] = []
    try:
        for since in range(0, len(fixes) - 1, _MOST_FIXES):
            context = max(0, since - _OVERLAP)
            found = _match(imported, fixes[context : since + _MOST_FIXES + 1 + _OVERLAP])
            steps += found[since - context :][:_MOST_FIXES]
    except (loaded.Unreadable, valhalla.Refused) as error:
        raise valhalla.Failed(f"the map's roads cannot be read ({error}); import the map again") from None
    return steps
