"""Reads a route from an NMEA log, a GPX track or a GeoJSON road network, gzipped or not."""

import gzip
import json
import re
import zlib
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import gpxpy
import gpxpy.gpx

from gateway.protocol.monitoring import encoding_of
from gateway.protocol.payload import decode
from gateway.protocol.refusal import Refused
from gateway.simulator.routes import Place, Point, Roads, Track, timed
from tracking.domain.report import GROUND_ONLY, altitude_m, degrees
from tracking.domain.timing import DAY_S

_LONGEST_GAP_S = 3600


class RouteError(Exception):
    pass


def read_route(path: Path, speed_kmh: float) -> Track | Roads:
    """`speed_kmh` is for a GPX file without times."""
    try:
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise RouteError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    text = data.decode(encoding_of(data[:200]), errors="replace").strip()
    try:
        if text.startswith("{"):
            roads = Roads(_lines(json.loads(text)))
            if not roads.places:
                raise ValueError("it has no LineString")
            return roads
        points = _without_jumps(_gpx(text, speed_kmh) if text.startswith("<") else _nmea(text))
        if len(points) < 2:
            raise ValueError("it has fewer than two positions; expected an NMEA log, GPX or GeoJSON")
        return Track(points)
    except (ValueError, KeyError, TypeError, AttributeError, gpxpy.gpx.GPXException) as error:
        raise RouteError(f"cannot use {path} as a route: {error}") from None


def _lines(node: Any) -> Iterator[list[Place]]:
    for child in node.get("features") or node.get("geometries") or filter(None, [node.get("geometry")]):
        yield from _lines(child)
    if node.get("type") in ("LineString", "MultiLineString"):
        for line in [node["coordinates"]] if node["type"] == "LineString" else node["coordinates"]:
            places = [(float(lat), float(lon)) for lon, lat, *_ in line]
            if not all(abs(lat) <= 90 and abs(lon) <= 180 for lat, lon in places):
                raise ValueError("its coordinates are not longitude and latitude in degrees")
            yield places


def _gpx(text: str, speed_kmh: float) -> list[Point]:
    gpx = gpxpy.parse(re.sub(r"^<\?xml[^>]*>", "", text))  # it is decoded already, whatever it declares
    found: list[Any] = [*gpx.walk(only_points=True)] or [point for route in gpx.routes for point in route.points]
    if all(point.time for point in found):
        return [Point(p.time.timestamp(), p.latitude, p.longitude, p.elevation) for p in found]
    paced = timed([(p.latitude, p.longitude) for p in found], speed_kmh)
    return [point._replace(altitude_m=p.elevation) for point, p in zip(paced, found, strict=True)]


def _nmea(text: str) -> list[Point]:
    """RMC and GGA of one second make one point. Dates are not used: after a cold start they are nonsense."""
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


def _without_jumps(points: list[Point]) -> list[Point]:
    """A receiver's clock jumps when it first sees the sky, and a log may go on the next day."""
    steady: list[Point] = points[:1]
    for before, point in pairwise(points):
        if step := point.at - before.at:
            steady.append(point._replace(at=steady[-1].at + (step if 0 < step <= _LONGEST_GAP_S else 1)))
    return steady
