"""A track for the history page. A long one is thinned for display; reports and exports never are."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from tracking.domain import report as wire
from tracking.domain.report import Report
from tracking.domain.trips import Trip
from tracking.history import believed, trips
from tracking.models import Site, Vehicle

FIELDS = ("ts", "lat", "lon", "speed_kmh", "azimuth_deg", "altitude_m", "lines", "rss_dbm", "radio_down", "gap")
MOST_POINTS = 20_000
Point = list[Any]
_SHORTEST_GAP_S = 65
_LINES, _RADIO_DOWN, _GAP = 6, 8, 9


def _points(reports: Iterable[Report], period_s: int) -> Iterator[Point]:
    """A report with no position gives a point with none, since its inputs still count. So does a stray fix whose
    inputs have changed.
    """
    last, longest_s = None, max(Site.load().limits.longest_silence_s(period_s), _SHORTEST_GAP_S)
    lines = None
    for r in reports:
        if (r.lat is None and r.inputs is None) or (r.doubtful and r.lines in (None, lines)):
            continue
        lines = lines if r.lines is None else r.lines
        if r.doubtful:
            r.lat = r.lon = r.speed_kmh = r.azimuth = r.height = None
        elif r.speed_doubtful:
            r.speed_kmh = None
        gap = r.lat is not None and last is not None and r.at - last > longest_s
        down = bool(r.flags & wire.RADIO_DOWN)
        rss = None if down or (r.source == wire.REC and r.delayed) else wire.rss_dbm(r.rss)
        motion = (r.speed_kmh, wire.azimuth_deg(r.azimuth), wire.altitude_m(r.height))
        yield [r.at, wire.degrees(r.lat), wire.degrees(r.lon), *motion, r.lines, rss, down, gap]
        last = last if r.lat is None else r.at


def _thinned(points: list[Point]) -> list[Point]:
    """Drops most of every second point, the least bent first. Gaps and changes of input or radio stay longest."""

    def weight(index: int) -> float:
        before, point, after = points[index - 1 : index + 2]
        if point[_GAP] or after[_GAP] or point[_RADIO_DOWN] != before[_RADIO_DOWN] or index in changes:
            return math.inf
        if None in (before[1], point[1], after[1]):
            return 0
        return abs((point[1] - before[1]) * (after[2] - before[2]) - (point[2] - before[2]) * (after[1] - before[1]))

    changes, lines = set(), None
    for index, point in enumerate(points):
        if point[_LINES] not in (None, lines):
            changes.add(index)
            lines = point[_LINES]
    candidates = sorted(range(1, len(points) - 1, 2), key=weight)
    dropped = set(candidates[: len(candidates) * 3 // 4])
    for index in dropped:
        points[index + 1][_GAP] |= points[index][_GAP]
    return [point for index, point in enumerate(points) if index not in dropped]


def _stops(found: list[Trip], points: list[Point]) -> Iterator[dict[str, Any]]:
    placed = [point for point in points if point[1] is not None]
    if not placed:
        return
    since, lat, lon = placed[0][:3]
    for trip in found:
        if trip.start.at > since:
            yield {"from_ts": since, "to_ts": trip.start.at, "lat": trip.start.lat, "lon": trip.start.lon}
        since, lat, lon = trip.end.at, trip.end.lat, trip.end.lon
    if placed[-1][0] > since and not (found and found[-1].under_way):
        yield {"from_ts": since, "to_ts": placed[-1][0], "lat": lat, "lon": lon}


def track(vehicle: Vehicle, start: int, end: int, most: int = MOST_POINTS) -> dict[str, Any]:
    points: list[Point] = []
    total = 0
    for point in _points(believed.of_vehicle(vehicle, start, end), vehicle.period_s):
        points.append(point)
        total += 1
        if len(points) >= 10 * most:
            points = _thinned(points)
    while len(points) > most:
        points = _thinned(points)
    found = trips.overlapping(vehicle, start, end)
    return {
        "fields": FIELDS,
        "points": points,
        "simplified": len(points) < total,
        "trips": [{"from_ts": t.start.at, "to_ts": t.end.at, "distance_m": round(t.distance_m)} for t in found],
        "stops": list(_stops(found, points)),
    }
