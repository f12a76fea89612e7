"""Distances and bearings in a flat approximation, which is accurate over the short spans between fixes."""

import math

METRES_PER_DEGREE = 111_195.0


def offset_m(lat1: float, lon1: float, lat2: float, lon2: float) -> tuple[float, float]:
    """Returns the metres east and north from the first point to the second, the short way round the globe."""
    east = ((lon2 - lon1 + 180) % 360 - 180) * math.cos(math.radians((lat1 + lat2) / 2))
    return east * METRES_PER_DEGREE, (lat2 - lat1) * METRES_PER_DEGREE


def distance_m(lat1: float, lon1: float, lat2: float, lon2: float) -> float:
    return math.hypot(*offset_m(lat1, lon1, lat2, lon2))


def bearing_deg(lat1: float, lon1: float, lat2: float, lon2: float) -> float:
    return math.degrees(math.atan2(*offset_m(lat1, lon1, lat2, lon2))) % 360
