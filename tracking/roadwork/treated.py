"""Builds the map of treated roads: each stretch that an activity treated in a period, and a zone's untreated roads.

In this module a *stretch* is a length of one road, and a *way* is a road as OpenStreetMap divides them.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking import clock
from tracking.domain.instants import instant
from tracking.domain.report import UNITS_PER_DEGREE
from tracking.domain.trips import GAP_S
from tracking.fleet.roster import Roster
from tracking.history import derived
from tracking.history.privacy import Hidden
from tracking.history.status import Status
from tracking.models import Activity, Vehicle, Zone
from tracking.places import loaded, naming, roads, valhalla
from tracking.places.roads import Line, Road
from tracking.roadwork import work

MOST_UNTREATED = 30_000  # A zone with more ways than this is refused.
_WORKS_FOR_S = 3  # A request spends this long on matching what the worker has not reached. The rest counts as pending.
_WORKER_GONE_S = 600  # If the worker is further behind than this, a request does not rely on it.
_SAME_PLACE_M = 5  # Two passes that end at one junction differ by a metre or two, so nearer ends count as one.
_SAME_PASS_S = 300  # Adjoining stretches are joined only if their last passes are this close in time.
_SHORTEST_UNTREATED_M = 15


class _Stretch(NamedTuple):
    start_m: float
    end_m: float
    passes: int
    at: int  # The time and the vehicle are those of the last pass.
    vehicle: Vehicle | None


class _CollectedWork:
    """Collects the vehicles' matched work for a period.

    Today's work is taken from the cache even if it lacks the newest records, because matching it for each request would
    take minutes. `matched_to` tells how far the worker has come.
    """

    def __init__(self, vehicles: Iterable[Vehicle], start: int, end: int) -> None:
        self.pieces: list[tuple[Vehicle, work.Piece]] = []
        self.pending: set[int] = set()
        self.has_failed = False
        now = clock.now()
        self.matched_to = now
        roster = Roster.current()
        worker_at = Status.load().matched_to
        deadline = time.monotonic() + _WORKS_FOR_S
        for vehicle in vehicles:
            cached = derived.kept(work.METHOD, vehicle, start - GAP_S, end, roster)
            for stretch, data, is_valid, lacks_only_newest in cached:
                value = work.METHOD.decode(data)
                if value is not None and lacks_only_newest and abs(now - worker_at) < _WORKER_GONE_S:
                    self.matched_to = min(now, worker_at)
                elif value is None or not is_valid:
                    value = self._recompute(derived.Reader(vehicle, stretch, roster, value), deadline)
                self.pieces += [(vehicle, piece) for piece in value]

    def _recompute(self, reader: derived.Reader, deadline: float) -> list[work.Piece]:
        """Returns the day's work, freshly matched.

        If time has run out or routing has failed, it returns the stale work and counts the vehicle as pending.
        """
        if time.monotonic() < deadline and not self.has_failed:
            try:
                return work.METHOD.work_out(reader)
            except valhalla.Failed:
                self.has_failed = True
        self.pending.add(reader.vehicle.pk)
        return reader.stale or []


def _stretches(road: Road, passes: Sequence[tuple[work.Treated, Vehicle]]) -> list[_Stretch]:
    """Returns the whole road as stretches, cut wherever the last pass or the number of passes changes."""
    marks = np.unique([0, round(road.length_m), *(m for each, _ in passes for m in (each.start_m, each.end_m))])
    kept = [0]
    for mark in marks.tolist():
        if mark - kept[-1] >= _SAME_PLACE_M and marks[-1] - mark >= _SAME_PLACE_M:
            kept.append(mark)
    edges = np.array([*kept, marks[-1]])
    middles = (edges[:-1] + edges[1:]) / 2
    counts = np.zeros(len(middles), dtype=int)
    lasts = np.full(len(middles), -1)
    passes = sorted(passes, key=lambda each: each[0].at)
    for index, (each, _vehicle) in enumerate(passes):
        covered = slice(*middles.searchsorted([each.start_m, each.end_m]))
        counts[covered] += 1
        lasts[covered] = index
    found = list[_Stretch]()
    first_at = 0
    for start_m, end_m, count, last in zip(kept, edges[1:].tolist(), counts.tolist(), lasts.tolist(), strict=True):
        new = _Stretch(start_m, end_m, count, passes[last][0].at if count else 0, passes[last][1] if count else None)
        if (
            found
            and (found[-1].passes, found[-1].vehicle) == (count, new.vehicle)
            and abs(first_at - new.at) <= _SAME_PASS_S
        ):
            found[-1] = found[-1]._replace(end_m=end_m, at=max(found[-1].at, new.at))
        else:
            found.append(new)
            first_at = new.at
    return found


def _feature(line: Line, activity: Activity, road: Road | None, stretch: _Stretch) -> dict[str, Any]:
    properties = {
        "name": road and naming.road_label(road.name, road.number),
        "length_m": round(stretch.end_m - stretch.start_m),
        "last_at": instant(stretch.at) if stretch.passes else None,
        "vehicle": stretch.vehicle and stretch.vehicle.pk,
        "vehicle_name": stretch.vehicle and stretch.vehicle.name,
        "passes": stretch.passes,
        "matched": road is not None,
        "road_class": road and road.road_class,
        "limit_h": activity.limit_h(road.road_class if road else ""),
    }
    return {
        "type": "Feature",
        "geometry": {"type": "LineString", "coordinates": line.round(6).tolist()},
        "properties": properties,
    }


def _untreated(
    activity: Activity, road: Road, stretch: _Stretch, outline: shapely.Geometry
) -> Iterator[dict[str, Any]]:
    """Yields a feature for each part of an untreated stretch within the outline, unless the stretch is a sliver."""
    if stretch.end_m - stretch.start_m >= min(_SHORTEST_UNTREATED_M, int(road.length_m)) > 0:
        whole = shapely.LineString(road.part(stretch.start_m, stretch.end_m))
        parts = [whole] if shapely.contains(outline, whole) else shapely.get_parts(shapely.intersection(outline, whole))
        for part in parts:
            if len(line := shapely.get_coordinates(part)) > 1:
                yield _feature(line, activity, road, _Stretch(0, roads.metres_along(line)[-1], 0, 0, None))


def features(
    activity: Activity, vehicles: Mapping[Vehicle, Hidden], start: int, end: int, zone: Zone | None
) -> dict[str, Any]:
    """Returns the roads as GeoJSON. A stretch belongs to the period in which the vehicle reached its end."""
    imported = loaded.current()
    collected = _CollectedWork(vehicles, start, end)
    missing = valhalla.what_is_missing(imported)
    by_way = defaultdict(list)
    found = []
    for vehicle, piece in collected.pieces:
        is_private = vehicles[vehicle].has_middle_of
        for treated in piece.treated:
            if (
                treated.activity == activity.pk
                and start <= treated.at < end
                and not is_private(treated.since, treated.at)
            ):
                by_way[treated.way].append((treated, vehicle))
        for each in piece.unmatched:
            if each.activity == activity.pk and start <= each.at < end and not is_private(each.since, each.at):
                line = np.array(each.line) / UNITS_PER_DEGREE
                found.append(_feature(line, activity, None, _Stretch(0, each.metres, 1, each.at, vehicle)))
    expected: dict[int, Road] = {}
    if imported and zone:
        outline = shapely.geometry.shape(zone.geometry)
        shapely.prepare(outline)
        expected = {road.way: road for road in roads.public_within(imported, outline.bounds, MOST_UNTREATED + 1)}
        if len(expected) > MOST_UNTREATED:
            raise ValidationError(_("That zone has too many roads to show. Choose a smaller one."))
    for way, road in ((roads.by_way(imported, by_way) if imported else {}) | expected).items():
        for stretch in _stretches(road, by_way[way]) if way in by_way else [_Stretch(0, road.length_m, 0, 0, None)]:
            if stretch.passes:
                found.append(_feature(road.part(stretch.start_m, stretch.end_m), activity, road, stretch))
            elif way in expected:
                found += _untreated(activity, road, stretch, outline)
    return {
        "type": "FeatureCollection",
        "features": found,
        "matched_to": instant(int(collected.matched_to)),
        "pending_vehicles": len(collected.pending),
        "problem": _("Routing has failed. Try again in a moment.") if collected.has_failed else missing or None,
        "attribution": imported and imported.about.credit,
    }
