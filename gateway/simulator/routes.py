"""Routes, which say where an emulated vehicle is at a given time: on a recorded track, or wandering a road network."""

import random
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import partial
from itertools import pairwise
from typing import NamedTuple, Protocol

import pynmea2

from gateway.protocol.nmea import KMH_PER_KNOT
from gateway.simulator.modem import Reading
from tracking.domain.geometry import bearing_deg, distance_m

Place = tuple[float, float]  # lat, lon


class Point(NamedTuple):
    at: float
    lat: float
    lon: float
    altitude_m: float | None = None
    speed_kmh: float | None = None  # if None, it is worked out from the next point
    fix: int = 1


class Route(Protocol):
    def reading(self, elapsed_s: float, utc: int) -> Reading: ...


def sentences_of(reading: Reading) -> list[str]:
    def angle(value: float, width: int, sides: str) -> tuple[str, str]:
        whole, minutes = divmod(round(abs(value) * 600_000), 600_000)
        return f"{whole:0{width}}{minutes / 10_000:07.4f}", sides[value < 0]

    moment = datetime.fromtimestamp(reading.utc, UTC)
    clock = f"{moment:%H%M%S}"
    place = (*angle(reading.lat, 2, "NS"), *angle(reading.lon, 3, "EW"))
    motion = (f"{reading.speed_kmh / KMH_PER_KNOT:05.1f}", f"{reading.azimuth_deg:05.1f}")
    altitude = "" if reading.altitude_m is None else f"{reading.altitude_m:.1f}"
    quality = "1" if reading.fix == 3 else str(reading.fix)
    return [
        str(
            pynmea2.RMC("GP", "RMC", (clock, "A" if reading.fix else "V", *place, *motion, f"{moment:%d%m%y}", "", ""))
        ),
        str(pynmea2.GGA("GP", "GGA", (clock, *place, quality, "08", "", altitude, "M", "", "M", "", ""))),
    ]


def _between(a: Point, b: Point, at: float, utc: int, backwards: bool = False) -> Reading:
    seconds = b.at - a.at
    share = (at - a.at) / seconds if seconds and a.fix and b.fix else 0
    speed = a.speed_kmh
    if speed is None:
        speed = distance_m(a.lat, a.lon, b.lat, b.lon) * 3.6 / seconds if seconds else 0
    lat = a.lat + (b.lat - a.lat) * share
    lon = (a.lon + ((b.lon - a.lon + 180) % 360 - 180) * share + 180) % 360 - 180
    azimuth = (bearing_deg(a.lat, a.lon, b.lat, b.lon) + 180 * backwards) % 360
    plain = Reading(utc, lat, lon, speed, azimuth, a.altitude_m, a.fix)
    return Reading(*plain[:-1], partial(sentences_of, plain))


class Track:
    """A route of timed points, which is driven to its end and then back again."""

    def __init__(self, points: Sequence[Point]) -> None:
        self._points = points
        self._times = [point.at for point in points]
        self.duration_s = points[-1].at - points[0].at

    def reading(self, elapsed_s: float, utc: int) -> Reading:
        into = elapsed_s % (2 * self.duration_s)
        backwards = into > self.duration_s
        at = self._times[0] + (2 * self.duration_s - into if backwards else into)
        index = min(bisect_right(self._times, at), len(self._points) - 1)
        return _between(self._points[index - 1], self._points[index], at, utc, backwards)


def timed(places: Iterable[Place], speed_kmh: float, start: float = 0) -> list[Point]:
    """Returns the places as points, timed for a steady speed from `start`."""
    points: list[Point] = []
    for lat, lon in places:
        if points:
            start += distance_m(points[-1].lat, points[-1].lon, lat, lon) * 3.6 / speed_kmh
        points.append(Point(start, lat, lon))
    return points


class Roads:
    """A road network, made of lines that meet where they share a point."""

    def __init__(self, lines: Iterable[Sequence[Place]]) -> None:
        self.ways: defaultdict[Place, list[Place]] = defaultdict(list)
        for a, b in (pair for line in lines for pair in pairwise(line) if pair[0] != pair[1]):
            self.ways[a].append(b)
            self.ways[b].append(a)
        self.places = list(self.ways)


class Wanderer:
    """A route that turns at random, reverses only at a dead end, and sometimes stops.

    Ask for its readings in order of time.
    """

    def __init__(self, roads: Roads, seed: int, speed_kmh: float) -> None:
        self._roads = roads
        self._dice = random.Random(seed)
        self._speed_kmh = speed_kmh * self._dice.uniform(0.8, 1.2)
        self._from = Point(0, *self._dice.choice(roads.places))
        self._to = self._from
        self._behind: Place | None = None
        self._stop_at = self._dice.uniform(60, 1200)

    def reading(self, elapsed_s: float, utc: int) -> Reading:
        while self._to.at <= elapsed_s:
            self._from = self._to
            here = (self._to.lat, self._to.lon)
            if self._from.at >= self._stop_at:
                self._to = Point(self._from.at + self._dice.uniform(20, 300), *here)
                self._stop_at = self._to.at + self._dice.uniform(300, 1200)
            else:
                ways = self._roads.ways[here]
                ahead = self._dice.choice([way for way in ways if way != self._behind] or ways)
                self._to = timed([here, ahead], self._speed_kmh, self._from.at)[1]
                self._behind = here
        return _between(self._from, self._to, elapsed_s, utc)
