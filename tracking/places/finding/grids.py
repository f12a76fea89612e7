"""Reads a position in the UTM or MGRS grid on WGS 84, as GPS receivers and the rescue services' maps print it."""

import cmath
import math
import re

from django.utils.translation import gettext as _

from tracking.places.finding.positions import NotAPosition, Position, checked

_BANDS = "cdefghjklmnpqrstuvwx"  # Each is 8° high, from 80° S. The last is 12° high.
_COLUMNS = "abcdefghjklmnpqrstuvwxyz"  # MGRS names its squares of 100 km by these letters, and by 20 for the rows.
_ROWS = _COLUMNS[:20]
_ZONE = rf"(?:(?:utm|mgrs)[: ]*)?(?P<zone>0?[1-9]|[1-5]\d|60) ?(?P<band>[{_BANDS}])"
_UTM = re.compile(
    rf"{_ZONE}[ ,]*(?:e:? ?)?(?P<east>0?[1-8]\d{{5}}(?:\.\d+)?) ?m? ?e?[ ,;]+"
    r"(?:n:? ?)?(?P<north>\d{5,7}(?:\.\d+)?) ?m? ?n?"
)
_MGRS = re.compile(
    rf"{_ZONE} ?(?P<column>[{_COLUMNS}])(?P<row>[{_ROWS}]) ?(?P<digits>(?:\d\d){{3,5}}|\d{{3}} \d{{3}}|\d{{4}} \d{{4}}"
    r"|\d{5} \d{5})"
)
_SQUARE_M = 100_000
_FALSE_EASTING_M = 500_000
_FALSE_NORTHING_M = 10_000_000  # It is added south of the equator.
_BAND_SLACK_DEGREES = 0.5

# These are the terms of Krüger's series for the transverse Mercator projection, which is true to a millimetre.
_N = 1 / (2 * 298.257223563 - 1)
_RADIUS_M = 0.9996 * 6_378_137 / (1 + _N) * (1 + _N**2 / 4)
_TO_SPHERE = (_N / 2 - 2 * _N**2 / 3 + 37 * _N**3 / 96, _N**2 / 48 + _N**3 / 15, 17 * _N**3 / 480)
_TO_LATITUDE = (2 * _N - 2 * _N**2 / 3 - 2 * _N**3, 7 * _N**2 / 3 - 8 * _N**3 / 5, 56 * _N**3 / 15)


def _unproject(zone: int, east_m: float, north_m: float) -> Position:
    """Returns a latitude and a longitude. `north_m` is counted from the equator, and is negative south of it."""
    point = complex(north_m, east_m - _FALSE_EASTING_M) / _RADIUS_M
    point -= sum(term * cmath.sin(2 * n * point) for n, term in enumerate(_TO_SPHERE, 1))
    conformal = math.asin(math.sin(point.real) / math.cosh(point.imag))
    lat = conformal + sum(term * math.sin(2 * n * conformal) for n, term in enumerate(_TO_LATITUDE, 1))
    lon = 6 * zone - 183 + math.degrees(math.atan2(math.sinh(point.imag), math.cos(point.real)))
    return math.degrees(lat), (lon + 180) % 360 - 180


def _is_in_band(lat: float, band: str) -> bool:
    south = 8 * _BANDS.index(band) - 80
    north = south + (12 if band == "x" else 8)
    return south - _BAND_SLACK_DEGREES <= lat <= north + _BAND_SLACK_DEGREES


def _of_utm(match: re.Match[str]) -> Position | None:
    """N and S name bands, but many programs write them for the hemispheres. A band that fits comes first."""
    band = match["band"]
    northern, southern = (
        _unproject(int(match["zone"]), float(match["east"]), float(match["north"]) - false_m)
        for false_m in (0, _FALSE_NORTHING_M)
    )
    own = northern if band >= "n" else southern
    return own if _is_in_band(own[0], band) else {"n": northern, "s": southern}.get(band)


def _of_mgrs(match: re.Match[str]) -> Position | None:
    """Returns the middle of the square. The rows' letters repeat every 2,000 km, and the band tells which is meant."""
    zone = int(match["zone"])
    column = _COLUMNS.index(match["column"]) - 8 * ((zone - 1) % 3)
    if not 0 <= column < 8:
        return None
    row = (_ROWS.index(match["row"]) - 5 * (zone % 2 == 0)) % len(_ROWS)
    digits = match["digits"].replace(" ", "")
    half = len(digits) // 2
    east_m, north_m = ((int(each) + 0.5) * 10 ** (5 - half) for each in (digits[:half], digits[half:]))
    possible = (
        _unproject(zone, (column + 1) * _SQUARE_M + east_m, rows * _SQUARE_M + north_m)
        for rows in range(row - 100, 95, len(_ROWS))
    )
    return next((each for each in possible if _is_in_band(each[0], match["band"])), None)


def parse(typed: str) -> Position | None:
    """Returns a latitude and a longitude, or None if the text is something else. It may raise NotAPosition."""
    text = " ".join(typed.lower().split())
    for pattern, read in ((_UTM, _of_utm), (_MGRS, _of_mgrs)):
        if match := pattern.fullmatch(text):
            if not (position := read(match)):
                raise NotAPosition(_("This UTM or MGRS position does not lie in its own zone. Check its letters."))
            return checked(*position)
    return None
