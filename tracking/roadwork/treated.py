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
from numpy.typing import NDArray

from tracking import clock
from tracking.domain.instants import instant
from tracking.domain.report import UNITS_PER_DEGREE
from tracking.domain.story import Numbers
from tracking.fleet.roster import Roster
from tracking.history import derived
from tracking.history.privacy import Hidden
from tracking.history.status import Status
from tracking.models import Activity, Vehicle, Zone
from tracking.places import loaded, naming, roads, valhalla
from tracking.places.roads import Line, Road
from tracking.roadwork import work
from tracking.runner.priority import give_way

MOST_UNTREATED = 30_000  # A zone with more ways than this is refused.
_WORKS_FOR_S = 3  # A request spends this long on matching what the worker has not reached. The rest counts as pending.
_WORKER_GONE_S = 1800  # If the worker is further behind than this, a request does not rely on it.
_SAME_PLACE_M = 5  # Two passes that end at one junction differ by a metre or two, so nearer ends count as one.
_SAME_PASS_S = 300  # Adjoining stretches are joined only if their last passes are this close in time.
_SHORTEST_UNTREATED_M = 15
_PASSES_AT_ONCE = 128
Passes = NDArray[np.void]  # This is a table of `work.TREATED`.


class _Stretch(NamedTuple):
    start_m: float
    end_m: float
    passes: int
    at: int  # The time and the vehicle are those of the last pass.
    vehicle: Vehicle | None


class _CollectedWork:
    """Collects the vehicles' matched work for a period.

    Today's work is brought up to date if this process keeps it in memory. Otherwise that could take minutes, so the
    worker's stored value serves even if it lacks the newest records, and `matched_to` tells how far that has come.
    """

    def __init__(self, vehicles: Iterable[Vehicle], start: int, end: int) -> None:
        self.pieces: defaultdict[Vehicle, list[work.Piece]] = defaultdict(list)
        self.pending: set[int] = set()
        self.has_failed = False
        now = clock.now()
        self.matched_to = now
        roster = Roster.current()
        worker_at = Status.load().matched_to
        deadline = time.monotonic() + _WORKS_FOR_S
        for vehicle in vehicles:
            give_way()
            cached = derived.kept(work.METHOD, vehicle, work.earliest_start(vehicle, roster, start), end, roster)
            for stretch, data, is_valid, lacks_only_newest in cached:
                value = work.METHOD.decode(data)
                if value is not None and lacks_only_newest and abs(now - worker_at) < _WORKER_GONE_S:
                    self.matched_to = min(now, worker_at)
                elif value is None or not is_valid:
                    value = self._current(vehicle, stretch, roster, value, deadline)
                self.pieces[vehicle] += value

    def _current(
        self,
        vehicle: Vehicle,
        stretch: derived.Stretch,
        roster: Roster,
        stale: list[work.Piece] | None,
        deadline: float,
    ) -> list[work.Piece]:
        """Returns the day's work, freshly matched.

        If time has run out or routing has failed, it returns the stale work and counts the vehicle as pending.
        """
        if time.monotonic() < deadline and not self.has_failed:
            try:
                found: list[work.Piece] = derived.current(work.METHOD, vehicle, stretch, roster, lambda: stale).value
                return found
            except valhalla.Failed:
                self.has_failed = True
        self.pending.add(vehicle.pk)
        return derived.in_memory(work.METHOD, vehicle, stretch) or stale or []


def _last_passes(middles: NDArray[np.float64], passes: Passes, is_treated: NDArray[np.bool_]) -> Numbers:
    """Returns the index of the last pass over each point, or -1. The passes are in order of time."""
    lasts = np.full(len(middles), -1)
    for end in range(len(passes), 0, -_PASSES_AT_ONCE):
        if not len(open_points := np.flatnonzero(is_treated & (lasts < 0))):
            break
        some = passes[max(0, end - _PASSES_AT_ONCE) : end][::-1]
        covers = (some["start_m"] <= middles[open_points, None]) & (middles[open_points, None] < some["end_m"])
        lasts[open_points] = np.where(covers.any(axis=1), end - 1 - covers.argmax(axis=1), -1)
    return lasts


def _stretches(road: Road, passes: Passes, vehicles: Sequence[Vehicle]) -> list[_Stretch]:
    """Returns the whole road as stretches, cut wherever the last pass or the number of passes changes.

    `vehicles` has the vehicle of each pass, and both are in order of time.
    """
    marks = np.unique(np.concatenate([[0, round(road.length_m)], passes["start_m"], passes["end_m"]])).tolist()
    kept = [0]
    for mark in marks:
        if mark - kept[-1] >= _SAME_PLACE_M and marks[-1] - mark >= _SAME_PLACE_M:
            kept.append(mark)
    edges = np.array([*kept, marks[-1]])
    middles = (edges[:-1] + edges[1:]) / 2
    begun, ended = (np.sort(passes[name]).searchsorted(middles, "right") for name in ("start_m", "end_m"))
    counts = begun - ended
    lasts = _last_passes(middles, passes, counts > 0)
    columns = (edges[1:], counts, passes["at"][lasts], lasts)
    found = list[_Stretch]()
    first_at = 0
    for start_m, end_m, count, at, last in zip(kept, *(column.tolist() for column in columns), strict=True):
        new = _Stretch(start_m, end_m, count, at if count else 0, vehicles[last] if count else None)
        is_alike = found and found[-1].passes == count and found[-1].vehicle is new.vehicle
        if is_alike and abs(first_at - new.at) <= _SAME_PASS_S:
            found[-1] = found[-1]._replace(end_m=end_m, at=max(found[-1].at, new.at))
        else:
            found.append(new)
            first_at = new.at
    return found


def _by_way(tables: Mapping[Vehicle, Passes]) -> dict[int, tuple[Passes, Any]]:
    """Returns each way's passes in order of time, with the vehicle of each."""
    passes = np.frombuffer(b"".join(table.tobytes() for table in tables.values()), work.TREATED)
    vehicles = np.repeat(np.fromiter(tables, object, len(tables)), [len(table) for table in tables.values()] or 0)
    order = np.lexsort((passes["at"], passes["way"]))
    ways, firsts = np.unique(passes["way"][order], return_index=True)
    return {
        way: (passes[rows], vehicles[rows])
        for way, rows in zip(ways.tolist(), np.split(order, firsts[1:]), strict=False)
    }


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
    tables = {}
    found = []
    for vehicle, pieces in collected.pieces.items():
        is_private = vehicles[vehicle].has_middle_of
        own = work.lengths(pieces, start, end)
        tables[vehicle] = own[
            (own["activity"] == activity.pk) & ~vehicles[vehicle].have_middles_of(own["since"], own["at"])
        ]
        for each in (each for piece in pieces for each in piece.unmatched):
            if each.activity == activity.pk and start <= each.at < end and not is_private(each.since, each.at):
                line = np.array(each.line) / UNITS_PER_DEGREE
                found.append(_feature(line, activity, None, _Stretch(0, each.metres, 1, each.at, vehicle)))
    by_way = _by_way(tables)
    expected: dict[int, Road] = {}
    if imported and zone:
        outline = shapely.geometry.shape(zone.geometry)
        shapely.prepare(outline)
        expected = {road.way: road for road in roads.public_within(imported, outline.bounds, MOST_UNTREATED + 1)}
        if len(expected) > MOST_UNTREATED:
            raise ValidationError(_("That zone has too many roads to show. Choose a smaller one."))
    for way, road in ((roads.by_way(imported, by_way) if imported else {}) | expected).items():
        for stretch in _stretches(road, *by_way[way]) if way in by_way else [_Stretch(0, road.length_m, 0, 0, None)]:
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
