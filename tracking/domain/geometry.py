"""Distances and bearings in a flat approximation, which is accurate over the short spans between fixes."""

import math

from tracking.domain.report import UNITS_PER_DEGREE

METRES_PER_DEGREE = 111_195.0
METRES_PER_UNIT = METRES_PER_DEGREE / UNITS_PER_DEGREE
_RADIANS_PER_TWO_UNITS = math.radians(0.5 / UNITS_PER_DEGREE)
_HALF_TURN = 180 * UNITS_PER_DEGREE


def offset_m(lat1: float, lon1: float, lat2: float, lon2: float) -> tuple[float, float]:
    """Returns the metres east and north from the first point to the second, the short way round the globe."""
    east = ((lon2 - lon1 + 180) % 360 - 180) * math.cos(math.radians((lat1 + lat2) / 2))
    return east * METRES_PER_DEGREE, (lat2 - lat1) * METRES_PER_DEGREE


def distance_m(lat1: float, lon1: float, lat2: float, lon2: float) -> float:
    return math.hypot(*offset_m(lat1, lon1, lat2, lon2))


def bearing_deg(lat1: float, lon1: float, lat2: float, lon2: float) -> float:
    return math.degrees(math.atan2(*offset_m(lat1, lon1, lat2, lon2))) % 360


def east_of(lon1: int, lon2: int) -> int:
    """Returns how far east the second longitude is of the first, the short way round the globe."""
    return (lon2 - lon1 + _HALF_TURN) % (2 * _HALF_TURN) - _HALF_TURN


def metres_between(lat1: int, lon1: int, lat2: int, lon2: int) -> float:
    """Does what `distance_m` does, for positions in the units of the wire."""
    east = east_of(lon1, lon2) * math.cos((lat1 + lat2) * _RADIANS_PER_TWO_UNITS)
    return math.hypot(east, lat2 - lat1) * METRES_PER_UNIT
