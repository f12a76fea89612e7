"""Converts a file's coordinates to longitude and latitude in WGS 84."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.files.gis_shapes import require_extra

Points = Any  # a NumPy array with one row of x and y for each point
_CODE = re.compile(r"(?:.*[:/])?(EPSG|ESRI|OGC)[:/]+(?:[\d.]+[:/]+)?(\d+|CRS84h?)|.*epsg\.xml#(\d+)", re.IGNORECASE)
_AS_GOOD_AS_WGS84 = {"EPSG:4326", "EPSG:4979", "EPSG:4258", "OGC:CRS84", "OGC:CRS84H", "CRS84", "WGS84"}
_ALIASES = {"EPSG:102067": "EPSG:5514", "ESRI:102067": "EPSG:5514", "EPSG:900913": "EPSG:3857"}
# These parts of a definition could make PROJ open a file.
_NAMES_A_FILE = re.compile(r"PARAMETERFILE|EXTENSION|REMARK|grids|\+(init|proj)", re.IGNORECASE)
_BEYOND_ITS_AREA_DEG = 5  # how far a point may lie outside its coordinate system's area of use


def converter(crs: str | None) -> Callable[[Points], Points]:
    """Returns a function that converts points to degrees, and raises ValueError for an implausible point.

    `crs` is an authority's code or WKT, or None if the points are already in degrees.
    """
    if crs and (code := _CODE.fullmatch(crs.strip())):
        crs = f"{code[1] or 'EPSG'}:{code[2] or code[3]}".upper()
        crs = _ALIASES.get(crs, crs)
    if crs is None or crs.upper() in _AS_GOOD_AS_WGS84:
        return _checked_degrees
    require_extra("pyproj", _("Converting coordinates"))
    import pyproj  # It is slow to load, and seldom needed.

    pyproj.network.set_network_enabled(False)
    try:
        if _NAMES_A_FILE.search(crs) or not re.fullmatch(r"\w+:\d+|\w+\[.*\]", crs, re.DOTALL):
            raise pyproj.exceptions.CRSError("not a code, nor plain WKT")
        source = pyproj.CRS(crs)
        if not (source.is_projected or source.is_geographic):
            raise pyproj.exceptions.CRSError("not a map's")
        # Without a known shift between the datums, a zone would be a hundred metres off.
        transformer = pyproj.Transformer.from_crs(source, "EPSG:4326", always_xy=True, allow_ballpark=False)
    except pyproj.exceptions.ProjError:
        problem = _("The coordinate system %(name)s is unknown, or cannot be converted exactly. Save it in WGS 84.")
        raise ValidationError(problem % {"name": (crs.split('"')[1] if '"' in crs else crs)[:60]}) from None
    west, south, east, north = source.area_of_use.bounds if source.area_of_use else (-180, -90, 180, 90)
    low = (west if west < east else -180, south)
    high = (east if west < east else 180, north)

    def convert(points: Points) -> Points:
        if source.is_projected and (abs(points) <= (180, 90)).all():
            problem = _("Its coordinates are degrees, not those of %(name)s. Give the coordinate system 4326.")
            raise ValueError(problem % {"name": source.name})
        degrees = np.column_stack(transformer.transform(points[:, 0], points[:, 1]))
        if not ((degrees + _BEYOND_ITS_AREA_DEG >= low) & (degrees - _BEYOND_ITS_AREA_DEG <= high)).all():
            problem = _(
                "It lies far outside the area of %(name)s. Check the coordinate system, and the order of x and y."
            )
            raise ValueError(problem % {"name": source.name})
        return _checked_degrees(degrees.round(8))

    return convert


def _checked_degrees(points: Points) -> Points:
    if (abs(points) <= (180, 90)).all():
        return points
    if ((points > (-910_000, -1_340_000)) & (points < (-150_000, -930_000))).all():
        raise ValueError(_("Its coordinates are not degrees, and look like S-JTSK. Give the coordinate system 5514."))
    raise ValueError(_("Its coordinates are not longitude and latitude in degrees. Give its coordinate system."))
