"""Says how unlikely each thing is that a vehicle may have done between its fixes.

A cost is a negative logarithm of odds, so costs add up, and a course that costs 1 more is about three times less
likely. No kind of way costs more by the metre. If it did, sparse fixes on a side street would count for less than the
highway beside it, however well they fitted.
"""

from msgspec import Struct

from tracking.places.ways import Use

METRE = 1 / 40
RIGHT_ANGLE = 1.2  # a turn at a junction
TURNING_ROUND = 4.0
LEAP = 11.0  # getting from one way to another by no way that the map has
DOUBT = 1.3  # A course is in doubt if another one costs less than this much more.
SHARE_OF_ENTERING_AT_START = 0.4  # A vehicle may have been on its way since long before the first of its fixes.
_GPS_ERROR_M = 7  # the standard deviation across a road, with the road's width and the map's own error


class Costs(Struct, frozen=True, gc=False):
    """Holds the costs of using one kind of way."""

    entering: float  # Coming from a likelier kind of way costs the difference.
    unseen: float  # The same goes for entering and leaving it again with no fix on it, as on a short cut.
    each_fix: float  # This outweighs a steady GPS error towards a pavement, or towards the other carriageway.


Table = tuple[Costs, ...]  # It is indexed by `kind`.
_BY_USE = {
    Use.MAJOR: Costs(0, 0, 0),
    Use.SECONDARY: Costs(0.3, 0, 0),
    Use.STREET: Costs(1, 1, 0.05),
    Use.SERVICE: Costs(2, 4, 0.25),
    Use.NO_CARS: Costs(2.5, 7, 0.4),
    Use.FOOTPATH: Costs(3, 9, 0.55),
}
_BY_USE_ON_PATHS = {
    **dict.fromkeys((Use.MAJOR, Use.SECONDARY), Costs(1.5, 1, 0.25)),
    Use.STREET: Costs(1, 1, 0.15),
    **dict.fromkeys((Use.SERVICE, Use.NO_CARS, Use.FOOTPATH), Costs(0, 0, 0)),
}
_WRONG_WAY_ON_A_MAIN_ROAD = Costs(4, 6, 1.3)  # Such a one-way road is mostly a carriageway, a ramp or a roundabout.
_WRONG_WAY = Costs(1.5, 4, 0.4)


def kind(use: Use, is_wrong_way: bool) -> int:
    return use + len(Use) * is_wrong_way


_MAIN = (Use.MAJOR, Use.SECONDARY)


def _table(by_use: dict[Use, Costs], wrong_way_on_a_main_road: Costs = _WRONG_WAY_ON_A_MAIN_ROAD) -> Table:
    wrong_ways = []
    for use in Use:
        own = by_use[use]
        more = wrong_way_on_a_main_road if use in _MAIN else _WRONG_WAY
        wrong_ways.append(Costs(own.entering + more.entering, own.unseen + more.unseen, own.each_fix + more.each_fix))
    return (*(by_use[use] for use in Use), *wrong_ways)


PATHS = {kind(use, is_wrong_way) for use in (Use.NO_CARS, Use.FOOTPATH) for is_wrong_way in (False, True)}
ON_ROADS = _table(_BY_USE)
ON_PATHS = _table(_BY_USE_ON_PATHS)  # A vehicle that clears paths is likelier on a pavement than on the road beside it.
AGAINST_MAIN_ROADS = {kind(use, True) for use in _MAIN}
# These replace the two tables at a one-way main road that is no carriageway, and so is a one-way street like any other.
AT_A_LONE_ONE_WAY = {ON_ROADS: _table(_BY_USE, _WRONG_WAY), ON_PATHS: _table(_BY_USE_ON_PATHS, _WRONG_WAY)}


def of_error(off_m: float) -> float:
    """Returns the cost of a fix that lies this far from the vehicle's way."""
    return off_m * off_m / (2 * _GPS_ERROR_M**2)
