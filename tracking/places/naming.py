"""Describes a position in words: by its zone, or else its address, or else its road and town."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import shapely
from django.db.models import Count, Max
from django.utils import translation
from django.utils.translation import gettext as _
from shapely.geometry import shape

from tracking.domain.geometry import METRES_PER_DEGREE
from tracking.models import Zone
from tracking.places.gazetteer import Spot
from tracking.places.grid import Degrees
from tracking.places.loaded import Map

LARGE_ZONE_KM2 = 4  # A larger zone, such as a district, is too vague alone, so the address is added.
Place = tuple[tuple[str, bool] | None, Spot | None]  # the zone's name and whether it is large; and what the map says
NOWHERE: Place = (None, None)


class _Zones:
    def __init__(self) -> None:
        rows = [(name, shape(geometry)) for name, geometry in Zone.objects.values_list("name", "geometry")]
        km2 = [p.area * (METRES_PER_DEGREE / 1000) ** 2 * math.cos(math.radians(p.bounds[1])) for _name, p in rows]
        largest_first = sorted(range(len(rows)), key=lambda n: -km2[n])
        self.named = [(rows[n][0], km2[n] > LARGE_ZONE_KM2) for n in largest_first]
        self.polygons = np.array([rows[n][1] for n in largest_first], dtype=object)
        self._tree = shapely.STRtree(self.polygons)

    def smallest_at(self, lats: Degrees, lons: Degrees) -> list[tuple[str, bool] | None]:
        best = np.full(len(lats), -1)
        if self.named:
            np.maximum.at(best, *self._tree.query(shapely.points(lons, lats), "intersects"))
        return [None if zone < 0 else self.named[zone] for zone in best.tolist()]


@lru_cache(1)
def _zones_as_of(count: int, revision: int | None) -> _Zones:
    return _Zones()


def zones() -> _Zones:
    """Returns the zones' outlines, cached until a zone changes. They load far faster than the roster's zone index."""
    return _zones_as_of(**Zone.objects.aggregate(count=Count("pk"), revision=Max("revision")))


class Namer:
    def __init__(self, imported: Map | None) -> None:
        self._zones = zones()
        self._map = imported

    def places(self, positions: Sequence[tuple[float, float]]) -> list[Place]:
        lats, lons = np.array(positions, dtype=float).reshape(-1, 2).T
        spots = self._map.gazetteer.spots(lats, lons) if self._map else [None] * len(lats)
        return list(zip(self._zones.smallest_at(lats, lons), spots, strict=True))

    def labels(self, positions: Sequence[tuple[float, float]]) -> list[str | None]:
        """Returns each position's label, in the active language."""
        return list(map(_wording(translation.get_language()).label, self.places(positions)))


class _Wording:
    """Holds the translated phrases of one language, so that a long report translates each only once."""

    def __init__(self) -> None:
        self.road = _("road %(number)s")
        self._directions = (
            *(_("%(km)s km north of %(town)s"), _("%(km)s km north-east of %(town)s")),
            *(_("%(km)s km east of %(town)s"), _("%(km)s km south-east of %(town)s")),
            *(_("%(km)s km south of %(town)s"), _("%(km)s km south-west of %(town)s")),
            *(_("%(km)s km west of %(town)s"), _("%(km)s km north-west of %(town)s")),
        )

    def label(self, place: Place) -> str | None:
        zone, spot = place
        if zone and not (zone[1] and spot):
            return zone[0]
        if not spot:
            return None
        near = self._near(spot)
        return f"{zone[0]}, {near}" if zone and zone[0] != spot.town else near

    def _near(self, spot: Spot) -> str:
        if spot.number:
            return address_label(spot.street, spot.number, spot.town)
        road = spot.street or (spot.road_number and self.road % {"number": spot.road_number})
        town = spot.town
        if spot.from_town:
            km, bearing = spot.from_town
            town = self._directions[round(bearing / 45) % 8] % {"km": round(km) or 1, "town": town}
        return f"{road}, {town}" if road and town else road or town or ""


@lru_cache(None)
def _wording(language: str) -> _Wording:
    return _Wording()


def label(place: Place) -> str | None:
    return _wording(translation.get_language()).label(place)


def road_label(name: str | None, number: str | None) -> str | None:
    return name or (_wording(translation.get_language()).road % {"number": number} if number else None)


def address_label(street: str | None, number: str | None, town: str | None) -> str:
    """Returns an address as text. A village that has house numbers but no streets is named only once."""
    first = f"{street or town or ''} {number or ''}".strip()
    return f"{first}, {town}" if street and town and town != street else first
