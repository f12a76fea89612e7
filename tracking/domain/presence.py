"""When a vehicle enters and leaves zones, for alerts and reports alike."""

from collections.abc import Mapping
from typing import NamedTuple

JUST_OUTSIDE = 0
JUST_INSIDE = 1
WELL_INSIDE = 2
Sides = Mapping[int, int]  # zone: side, for the zones that a position is in or near
Passes = Mapping[int, tuple[int, int]]  # zone: when the way between two fixes went well inside it, and out again
NOWHERE: Sides = {}
NO_PASSES: Passes = {}
LINGER_S = 180


class Crossing(NamedTuple):
    zone: int
    inwards: bool
    at: int
    estimated: bool = False  # between two fixes


def move(inside: list[int], lingering: dict[int, int], at: int, sides: Sides, passes: Passes) -> list[Crossing]:
    """Updates `inside`, and `lingering`, which has the time since when each fix has been just inside a zone.

    A zone is entered by getting well inside it, at a fix or between two, or by staying just inside for some minutes.
    It is left only beyond the margin outside it.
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
