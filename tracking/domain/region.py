"""A modem's region of interest: the rectangle outside which the modem does not report."""

from typing import NamedTuple

from tracking.domain.report import UNITS_PER_DEGREE


class Region(NamedTuple):
    """A rectangle in the modem's units of 1/100000 of a minute. West and south are negative."""

    west: int
    east: int
    south: int
    north: int

    @classmethod
    def of_degrees(cls, west: float, east: float, south: float, north: float) -> "Region":
        if not (-180 <= west < east <= 180 and -90 <= south < north <= 90):
            raise ValueError("a region needs west below east, within ±180°, and south below north, within ±90°")
        return cls(*(round(edge * UNITS_PER_DEGREE) for edge in (west, east, south, north)))

    def contains(self, lat: float, lon: float) -> bool:
        return self.west <= lon * UNITS_PER_DEGREE <= self.east and self.south <= lat * UNITS_PER_DEGREE <= self.north
