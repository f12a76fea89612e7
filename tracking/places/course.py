"""Finds a vehicle's likeliest course through the road network, and the pieces of it that are in doubt.

This is Viterbi's algorithm over the spots near each fix, with the costs in `odds`. Those costs add up along a course,
so one A* search a step is enough: it starts from all of one fix's spots at once, and ends at the next fix's.

A course is a chain of *moves*, each of which points to the one before. Where two courses meet, the cheaper goes on. If
the other was nearly as cheap, it is kept there as a *rival*. At the end, whatever piece of the best course a rival
avoids is in doubt: the fixes do not tell which of the two the vehicle took.
"""

import math
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from itertools import count

from msgspec import Struct

from tracking.domain.geometry import METRES_PER_DEGREE
from tracking.domain.stops import Fix
from tracking.places import habits, odds
from tracking.places.network import Link, Network, Spot

SEARCH_M = 35  # A fix's spots are this near to it.
_SLIP_M = 15  # GPS error can put a fix this far behind the one before.


class Move(Struct, eq=False, gc=False):
    """A move is a drive along one link, to its end or to a fix. Distances are from the link's start."""

    cost: float  # of the whole course so far
    before: "Move | None"
    fix: int  # the index of the fix that it leads to
    link: Link
    since_m: float
    until_m: float
    step_m: float = 0  # the distance driven since the last fix
    owed: float = 0  # the `unseen` costs that are due if the course returns to a likelier way before the next fix
    spot: Spot | None = None  # It is set if the move ends at the fix.
    is_leap: bool = False  # No way leads here from the move before.
    rivals: "tuple[Move, ...]" = ()
    is_in_doubt: bool = False


def turn_cost(before: Link, after: Link) -> float:
    """Returns the cost of going from one link to the next at a junction. Keeping to a way that bends there is free."""
    if before.piece == after.piece and before is not after:
        return odds.TURNING_ROUND
    if before.road.way == after.road.way:
        return 0
    return odds.RIGHT_ANGLE * (1 - (after.first_heading / before.last_heading).real)


def _places(spots: Sequence[Spot]) -> Iterator[tuple[Spot, Link, float]]:
    """Yields each spot twice: with the link of each direction, and its distance along that link."""
    for spot in spots:
        along, against = spot.links
        yield spot, along, spot.along_m
        yield spot, against, along.metres - spot.along_m


def _cost_of_fix(spot: Spot, costs: odds.Costs) -> float:
    return odds.of_error(spot.off_m) + costs.each_fix


def _meet(one: Move, other: Move) -> Move:
    """Returns the cheaper of two moves to one place, with the other as its rival if that is nearly as cheap."""
    best, worse = (one, other) if one.cost <= other.cost else (other, one)
    if worse.cost - best.cost < odds.DOUBT:
        best.rivals += (worse,)
    return best


class _Step:
    """Searches from the moves that end at one fix to the spots of the next."""

    def __init__(
        self, network: Network, number: int, fix: Fix, spots: Sequence[Spot], most_m: float, costs: odds.Table
    ) -> None:
        self._costs = costs
        self._links_from = network.links_from
        self._number = number
        self._fix = fix
        self._spots = spots
        self._most_m = most_m
        self._narrowing = math.cos(math.radians(fix.lat))
        self._goals: dict[Link, list[tuple[Spot, float]]] = {}
        for spot, link, at_m in _places(spots):
            self._goals.setdefault(link, []).append((spot, at_m))
        self._arrivals: dict[tuple[Link, float], Move] = {}
        self._reached = dict.fromkeys(spots, math.inf)  # the least cost of getting to each spot
        self._horizon = math.inf  # A dearer course can change nothing.
        self._queue: list[tuple[float, int, Move]] = []
        self._order = count()

    def search(self, starts: Sequence[Move]) -> list[Move]:
        """Returns the best move to each spot in each direction."""
        for start in starts:
            self._set_off(start)
        passed: dict[Link, Move] = {}
        while self._queue and self._queue[0][0] < self._horizon:
            move = heappop(self._queue)[2]
            if move.link in passed:
                _meet(passed[move.link], move)
            else:
                passed[move.link] = move
                self._go_on(move)
        return self._with_leaps(starts[0])

    def _set_off(self, start: Move) -> None:
        """Goes on from a fix, and also turns round at it. A plough turns anywhere, and surely got as far as the fix."""
        assert start.spot
        link = start.link
        back = start.spot.links[link.direction > 0]
        self._drive(start, link, start.until_m, start.cost, 0, 0)
        cost = (
            start.cost + odds.TURNING_ROUND + max(0, self._costs[back.kind].entering - self._costs[link.kind].entering)
        )
        self._drive(start, back, link.metres - start.until_m, cost, 0, 0)

    def _go_on(self, move: Move) -> None:
        link = move.link
        onward = self._links_from[link.end]
        for after in onward:
            is_back = after.piece == link.piece and after is not link
            if is_back and len(onward) > 1:
                continue  # Only a dead end, or a fix, is evidence of turning round.
            cost = move.cost + (turn_cost(link, after) if len(onward) != 2 else 0)
            owed = move.owed
            if after.kind != link.kind:
                old = self._costs[link.kind]
                new = self._costs[after.kind]
                owed = max(0, owed + new.unseen - old.unseen)
                cost += max(0, new.entering - old.entering) + max(0, move.owed - owed)
            self._drive(move, after, 0, cost, move.step_m, owed)

    def _drive(self, before: Move, link: Link, since_m: float, cost: float, step_m: float, owed: float) -> None:
        """Drives along a link from `since_m`: to each spot on it, and to its end."""
        for spot, at_m in self._goals.get(link, ()):
            metres = abs(at_m - since_m)
            if at_m > since_m - _SLIP_M and step_m + metres <= self._most_m:
                arrival = Move(cost + metres * odds.METRE, before, self._number, link, since_m, at_m, step_m + metres)
                self._arrive(arrival, spot)
        metres = link.metres - since_m
        cost += metres * odds.METRE
        degrees = math.hypot((link.lon - self._fix.lon) * self._narrowing, link.lat - self._fix.lat)
        left_m = max(0, degrees * METRES_PER_DEGREE - SEARCH_M)
        least = cost + left_m * odds.METRE
        if step_m + metres + left_m <= self._most_m and least < self._horizon:
            move = Move(cost, before, self._number, link, since_m, link.metres, step_m + metres, owed)
            heappush(self._queue, (least, next(self._order), move))

    def _arrive(self, move: Move, spot: Spot) -> None:
        if move.cost < self._reached[spot]:
            self._reached[spot] = move.cost
            costs = self._reached.values()
            self._horizon = min(min(costs) + odds.LEAP, max(costs) + odds.TURNING_ROUND)
        move.spot = spot
        move.cost += _cost_of_fix(spot, self._costs[move.link.kind])
        earlier = self._arrivals.get((move.link, move.until_m))
        self._arrivals[move.link, move.until_m] = _meet(earlier, move) if earlier else move

    def _with_leaps(self, best_start: Move) -> list[Move]:
        """Returns the arrivals, with a leap to each place that is too dear to drive to. None is left if all are."""
        if not self._arrivals:
            return []
        leap = min(self._reached.values()) + odds.LEAP
        moves = []
        for spot, link, at_m in _places(self._spots):
            cost = leap + self._costs[link.kind].entering + _cost_of_fix(spot, self._costs[link.kind])
            move = self._arrivals.get((link, at_m))
            if not move or move.cost > cost:
                move = Move(cost, best_start, self._number, link, at_m, at_m, spot=spot, is_leap=True)
            moves.append(move)
        return moves


def _first_moves(number: int, spots: Sequence[Spot], costs: odds.Table) -> list[Move]:
    moves = []
    for spot, link, at_m in _places(spots):
        cost = odds.SHARE_OF_ENTERING_AT_START * costs[link.kind].entering + _cost_of_fix(spot, costs[link.kind])
        moves.append(Move(cost, None, number, link, at_m, at_m, spot=spot, is_leap=True))
    return moves


def _best_course(ends: Sequence[Move]) -> list[Move]:
    """Returns the moves that lead to the first of the ends, in order, and marks those that are in doubt."""
    if not ends:
        return []
    for other in ends[1:]:
        _meet(ends[0], other)
    course = list(_backwards(ends[0]))[::-1]
    positions = {move: position for position, move in enumerate(course)}
    for last, move in enumerate(course):
        for rival in move.rivals:
            if rival.cost - move.cost < odds.DOUBT:
                first = 0
                pieces = set()
                for each in _backwards(rival):
                    if each in positions:
                        first = positions[each] + 1
                        break
                    pieces.add(each.link.piece)
                for avoided in course[first : last + 1]:
                    avoided.is_in_doubt |= avoided.link.piece not in pieces
    return course


def _backwards(move: Move | None) -> Iterator[Move]:
    while move:
        yield move
        move = move.before


def find(network: Network, fixes: Sequence[Fix], most_m: Sequence[float]) -> list[list[Move]]:
    """Returns for each fix the moves that lead to it. The list is empty if the fix is far from every way.

    `most_m` has the greatest distance that can have been driven to each fix, or 0 if it is not to be joined.
    """
    course: list[Move] = []
    ends: list[Move] = []
    spots_of_fixes = habits.allow_for_scatter([network.spots(fix, SEARCH_M) for fix in fixes])
    usual_costs = habits.choose_costs(spots_of_fixes)
    for number, (fix, spots) in enumerate(zip(fixes, spots_of_fixes, strict=True)):
        costs = odds.AT_A_LONE_ONE_WAY[usual_costs] if habits.is_at_a_lone_one_way(spots) else usual_costs
        moves = []
        if ends and spots and most_m[number]:
            before = fixes[number - 1]
            middle = fix._replace(lat=(before.lat + fix.lat) / 2, lon=(before.lon + fix.lon) / 2)
            network.read_around(middle, most_m[number] / 2 + SEARCH_M)
            moves = _Step(network, number, fix, spots, most_m[number], costs).search(ends)
        if not moves:
            course += _best_course(ends)
            moves = _first_moves(number, spots, costs)
        moves.sort(key=lambda move: move.cost)
        ends = [move for move in moves if move.cost < moves[0].cost + 2 * odds.LEAP]
    by_fix: list[list[Move]] = [[] for _fix in fixes]
    for move in course + _best_course(ends):
        by_fix[move.fix].append(move)
    return by_fix
