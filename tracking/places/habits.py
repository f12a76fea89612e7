"""Learns what the fixes of a drive tell before any is matched: the vehicle's work, its GPS, and which costs apply."""

import math
from itertools import pairwise
from statistics import fmean

from tracking.places import odds
from tracking.places.network import Spot

_CLEARLY_M = 15  # A fix is clearly on a path if it is nearer than this, and any road is further by as much.
_SHARE_ON_PATHS = 0.2
_NEARER_BY_M = 6  # A fix speaks for a one-way road if it is this much nearer to it than to any other road.
_USUAL_SCATTER_M = 4  # the mean change, from one fix to the next, in the distance from the nearest way
_MOST_ALLOWANCE = 1.5
_FEWEST_FIXES = 15
_SHARE_NEAR_WAYS = 0.97


def choose_costs(spots_of_fixes: list[list[Spot]]) -> odds.Table:
    """Takes the vehicle for one that clears paths if a good share of its fixes are on a path, with no road near."""
    on_paths = 0
    for spots in spots_of_fixes:
        path_m = min((spot.off_m for spot in spots if spot.links[0].kind in odds.PATHS), default=math.inf)
        road_m = min((spot.off_m for spot in spots if spot.links[0].kind not in odds.PATHS), default=math.inf)
        on_paths += path_m < _CLEARLY_M < road_m - path_m
    return odds.ON_PATHS if on_paths >= max(2, _SHARE_ON_PATHS * len(spots_of_fixes)) else odds.ON_ROADS


def is_at_a_lone_one_way(spots: list[Spot]) -> bool:
    """Returns whether a fix is on a one-way main road that has no carriageway for the other direction beside it."""
    wrong_ways = [(spot, link) for spot in spots for link in spot.links if link.kind in odds.AGAINST_MAIN_ROADS]
    if not wrong_ways:
        return False
    nearest, own = min(wrong_ways, key=lambda each: each[0].off_m)
    if any((link.first_heading / own.first_heading).real < 0 for _spot, link in wrong_ways):
        return False
    one_ways = {spot for spot, _link in wrong_ways}
    others = (spot for spot in spots if spot not in one_ways and spot.links[0].kind not in odds.PATHS)
    return all(spot.off_m >= nearest.off_m + _NEARER_BY_M for spot in others)


def allow_for_scatter(spots_of_fixes: list[list[Spot]]) -> list[list[Spot]]:
    """Shrinks the spots' distances for a receiver that scatters more than is usual, so that each counts for less.

    A steady offset is no scatter, and earns no allowance. Nor does a drive that is partly far from every way, since
    its distances vary because it is off the map.
    """
    nearest_m = [min(spot.off_m for spot in spots) for spots in spots_of_fixes if spots]
    if len(nearest_m) < max(_FEWEST_FIXES, _SHARE_NEAR_WAYS * len(spots_of_fixes)):
        return spots_of_fixes
    allowance = min(_MOST_ALLOWANCE, fmean(abs(a - b) for a, b in pairwise(nearest_m)) / _USUAL_SCATTER_M)
    if allowance <= 1:
        return spots_of_fixes
    return [[Spot(links, along_m, off_m / allowance) for links, along_m, off_m in spots] for spots in spots_of_fixes]
