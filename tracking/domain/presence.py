"""Decides when a vehicle enters and leaves zones, for alerts and for the zone visits report alike.

A vehicle that is parked on a zone's edge would enter and leave with every wobble of its GPS. So the edge has
hysteresis: a margin on each side. `zones.ZoneIndex` does the geometry, and says for each nearby zone which *side* a
position is on: in the outer margin, in the inner margin, or well inside. This module only keeps the membership.

A vehicle enters a zone in one of three ways:

- A fix is well inside the zone.
- The straight line between two fixes goes well inside, which is a *pass*. Its times are estimated.
- The fixes stay in the inner margin for three minutes. The entry is dated at the first of them.

A vehicle leaves a zone only when a fix is beyond the outer margin.
"""

from collections.abc import Mapping
from typing import NamedTuple

JUST_OUTSIDE = 0  # The position is in the margin outside the edge.
JUST_INSIDE = 1  # The position is in the margin inside the edge.
WELL_INSIDE = 2
Sides = Mapping[int, int]  # The side, for each zone that a position is in or near.
# For each zone, when the line between two fixes went well inside it, and out again.
Passes = Mapping[int, tuple[int, int]]
NOWHERE: Sides = {}
NO_PASSES: Passes = {}
LINGER_S = 180  # Staying just inside a zone for this long is an entry.


class Crossing(NamedTuple):
    zone: int
    inwards: bool
    at: int
    estimated: bool = False  # The time is interpolated between two fixes.


def move(inside: list[int], lingering: dict[int, int], at: int, sides: Sides, passes: Passes) -> list[Crossing]:
    """Returns the crossings that a fix at time `at` makes, oldest first, and updates `inside` and `lingering`.

    `inside` lists the zones that the vehicle is in. `lingering` has, for each zone that it has not entered yet, the
    time since when its fixes have been just inside.
    """
    crossings = [Crossing(zone, False, at) for zone in inside if zone not in sides]
    for zone in [zone for zone in lingering if sides.get(zone) != JUST_INSIDE]:
        del lingering[zone]
    for zone in {**passes, **sides}:
        if zone in inside:
            continue
        if sides.get(zone) == WELL_INSIDE:
            crossings.append(Crossing(zone, True, at))
        elif zone in passes:
            crossings.append(Crossing(zone, True, passes[zone][0], estimated=True))
            if zone not in sides:
                crossings.append(Crossing(zone, False, passes[zone][1], estimated=True))
        elif sides[zone] == JUST_INSIDE and at - lingering.setdefault(zone, at) >= LINGER_S:
            crossings.append(Crossing(zone, True, lingering[zone]))
    for crossing in crossings:
        lingering.pop(crossing.zone, None)
        if crossing.inwards:
            inside.append(crossing.zone)
        else:
            inside.remove(crossing.zone)
    return sorted(crossings, key=lambda crossing: crossing.at)
