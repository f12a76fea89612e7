"""Reads a route from an NMEA log or a GPX track, or roads from a map file, gzipped or not."""

import gzip
import math
import re
import zlib
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import gpxpy
import gpxpy.gpx
from django.core.exceptions import ValidationError

from gateway.protocol.monitoring import encoding_of
from gateway.protocol.payload import decode
from gateway.protocol.refusal import Refused
from gateway.simulator.routes import Point, Roads, Track, timed
from tracking.domain.belief import IMPOSSIBLE_KMH
from tracking.domain.geometry import distance_m
from tracking.domain.report import GROUND_ONLY, altitude_m, degrees
from tracking.domain.timing import DAY_S
from tracking.files import formats, shapes, xml_shapes

_LONGEST_GAP_S = 3600


class RouteError(Exception):
    pass


def read_route(path: Path, speed_kmh: float, warn: Callable[[str], object] = lambda _text: None) -> Track | Roads:
    """Reads a route file, or raises RouteError. `speed_kmh` applies where the file has no usable times."""
    try:
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise RouteError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    try:
        if (kind := formats.of(data)) == "GPX":
            points = _gpx(xml_shapes.text_of(data).text, speed_kmh, warn)
        elif kind == formats.TEXT or (kind == "JSON" and b"\n$G" in data):  # gpsd begins its logs with JSON
            points = _without_jumps(_nmea(data.decode(encoding_of(data[:200]), errors="replace")), speed_kmh)
        else:
            return _roads(shapes.read(data), warn)
        if len(points) < 2 or points[-1].at <= points[0].at:
            raise ValueError(
                "it has fewer than two positions; expected an NMEA log, a GPX track or a map file with lines"
            )
    except ValidationError as error:
        raise RouteError(f"cannot use {path} as a route: {' '.join(error.messages)}") from None
    except (ValueError, OverflowError, RecursionError, gpxpy.gpx.GPXException) as error:
        raise RouteError(f"cannot use {path} as a route: {error}") from None
    if not any(point.fix for point in points):
        warn(f"{path} has no fix at all, so the vehicles will report no position. Use a log made in the open.")
    return Track(points)


def _roads(found: shapes.Shapes, warn: Callable[[str], object]) -> Roads:
    parts = [part for feature in found.features if feature.geometry for part in shapes.simple_parts(feature.geometry)]
    lines = [[(lat, lon) for lon, lat in part.coords] for part in parts if part.geom_type == "LineString"]
    if not (roads := Roads(lines)).places:
        raise ValueError("it has no LineString")
    for note in found.notes:
        warn(note)
    if others := len(parts) - len(lines):
        warn(f"Only lines are roads, so {others} points and polygons were skipped.")
    return roads


def _gpx(text: str, speed_kmh: float, warn: Callable[[str], object]) -> list[Point]:
    gpx = gpxpy.parse(text.lstrip())
    driven: list[Any] = [*gpx.walk(only_points=True)]
    found = driven or [point for route in gpx.routes for point in route.points]
    if driven and gpx.routes:
        warn("The file has both tracks and routes. Only its tracks are driven.")
    for number, point in enumerate(found, 1):
        if not (abs(point.latitude) <= 90 and abs(point.longitude) <= 180):
            place = f"{point.latitude}, {point.longitude}"
            raise ValueError(f"GPX point {number} ({place}) is not in degrees; export it again in WGS 84")
    heights = [p.elevation if p.elevation is not None and math.isfinite(p.elevation) else None for p in found]
    paced = timed([(point.latitude, point.longitude) for point in found], speed_kmh)
    if driven and all(point.time for point in found):
        seconds = max(point.time.timestamp() for point in found) - min(point.time.timestamp() for point in found)
        if seconds and paced[-1].at * speed_kmh / seconds <= IMPOSSIBLE_KMH:
            points = [
                Point(p.time.timestamp(), p.latitude, p.longitude, h) for p, h in zip(found, heights, strict=True)
            ]
            return _without_jumps(points, speed_kmh)
    if any(point.time for point in found):  # a GPX route's times say only when its points were drawn
        warn(f"The file's times are not those of a whole drive, so it is driven at {speed_kmh:g} km/h (--kmh).")
    return [point._replace(altitude_m=height) for point, height in zip(paced, heights, strict=True)]


def _nmea(text: str) -> list[Point]:
    """Returns a point for each second's RMC and GGA. Dates are ignored, because they are wrong after a cold start."""
    points: list[Point] = []
    day = 0
    for sentence in re.findall(r"\$[A-Z]{2}(?:RMC|GGA),[^*$\r\n]*\*[0-9A-Fa-f]{2}", text):
        try:
            report = decode(sentence.encode())
        except Refused:
            continue
        if (second := report.second_of_day if report.gmt is None else report.gmt % DAY_S) is None:
            continue
        if points and day + second < points[-1].at - DAY_S / 2:
            day += DAY_S
        before = points[-1] if points else Point(0, 0, 0)
        point = points.pop() if points and before.at == day + second else before._replace(at=day + second, fix=0)
        if report.lat is not None:
            point = point._replace(lat=degrees(report.lat) or 0, lon=degrees(report.lon) or 0)
            if report.flags & GROUND_ONLY:
                point = point._replace(speed_kmh=report.speed_kmh, fix=point.fix or report.fix)
            else:
                point = point._replace(altitude_m=altitude_m(report.height), fix=report.fix)
        points.append(point)
    return points


def _without_jumps(points: list[Point], speed_kmh: float) -> list[Point]:
    """Returns the points with each backward step or long gap in time replaced by the time that driving would take.

    A receiver's clock jumps at its first fix, and a log may continue on the next day, somewhere else.
    """
    steady: list[Point] = points[:1]
    for before, point in pairwise(points):
        if not (step := point.at - before.at):
            continue
        if not 0 < step <= _LONGEST_GAP_S:
            metres = distance_m(before.lat, before.lon, point.lat, point.lon) if before.fix and point.fix else 0
            driving_s = max(1, metres * 3.6 / speed_kmh)
            step = min(step, driving_s) if step > 0 else driving_s
        steady.append(point._replace(at=steady[-1].at + step))
    return steady
