"""Sums a vehicle's road work by day, activity and road, for an invoice or the winter log."""

from bisect import bisect_right
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from django.utils.translation import gettext as _
from numpy.typing import NDArray

from tracking.history.privacy import Hidden
from tracking.models import Vehicle
from tracking.places import naming, roads
from tracking.places.loaded import Map
from tracking.roadwork import work

_HIDDEN = 0  # No way has this id.


@dataclass(slots=True)
class Line:
    activity: int
    road: str
    since: int
    at: int
    matched_m: float = 0
    unmatched_m: float = 0
    milliseconds: int = 0


@lru_cache(1)
def _known_ways(map_id: str) -> dict[int, tuple[str | None, str | None, str | None]]:
    """Returns the cache of the current map's ways, with each one's name, number and town."""
    return {}


def _labels(imported: Map, ways: Collection[int]) -> dict[int, str]:
    """Returns a label for each way.

    A road with only a number is labelled by that number, however many towns it passes. Any other road's label includes
    its town.
    """
    known = _known_ways(imported.id)
    if new := [way for way in ways if way not in known]:
        found = list(roads.by_way(imported, new).values())
        lons, lats = np.array([road.line[len(road.line) // 2] for road in found]).reshape(-1, 2).T
        for road, spot in zip(found, imported.gazetteer.spots(lats, lons), strict=True):
            known[road.way] = road.name, road.number, spot.town if spot and (road.name or not road.number) else None
    unnamed = _("Unnamed road")
    labels = {}
    for way in known.keys() & ways:
        name, number, town = known[way]
        label = naming.road_label(name, number) or unnamed
        labels[way] = f"{label}, {town}" if town else label
    return labels


def _by_way(table: NDArray[np.void], edges: Sequence[int], hidden: Hidden) -> Iterator[tuple[int, Line]]:
    """Yields a line with no label for each day, activity and way, with that way, or `_HIDDEN` for private work."""
    if not len(table):
        return
    ways = np.where(hidden.have_middles_of(table["since"], table["at"]), _HIDDEN, table["way"])
    keys = np.stack([ways, table["activity"], np.searchsorted(edges, table["at"], "right")])
    order = np.lexsort(keys)
    firsts = np.flatnonzero(np.append(True, np.diff(keys[:, order]).any(axis=0)))
    table = table[order]
    columns = (
        ways[order[firsts]],
        table["activity"][firsts],
        np.minimum.reduceat(table["since"], firsts),
        np.maximum.reduceat(table["at"], firsts),
        np.add.reduceat(table["end_m"] - table["start_m"], firsts),
        np.add.reduceat(table["milliseconds"], firsts),
    )
    for way, activity, since, at, metres, milliseconds in zip(*(each.tolist() for each in columns), strict=True):
        yield way, Line(activity, "", since, at, matched_m=metres, milliseconds=milliseconds)


def lines(vehicle: Vehicle, imported: Map | None, edges: Sequence[int], hidden: Hidden) -> list[Line]:
    """Returns a line for each day, activity and road, in the order in which the work began. Every pass counts.

    The days go from each of `edges` to the next. As on the map of treated roads, a length belongs to the time at which
    the vehicle reached its end.
    """
    start, end = edges[0], edges[-1]
    pieces = work.pieces(vehicle, start, end)
    found: dict[tuple[int, int, str], Line] = {}

    def add(new: Line) -> None:
        line = found.setdefault((bisect_right(edges, new.at), new.activity, new.road), new)
        if line is not new:
            line.since = min(line.since, new.since)
            line.at = max(line.at, new.at)
            line.matched_m += new.matched_m
            line.unmatched_m += new.unmatched_m
            line.milliseconds += new.milliseconds

    matched = list(_by_way(work.lengths(pieces, start, end), edges, hidden))
    labels = _labels(imported, {way for way, _line in matched} - {_HIDDEN}) if imported else {}
    labels[_HIDDEN] = _("Private")
    for way, line in matched:
        line.road = labels.get(way) or _("Unnamed road")
        add(line)
    unmatched = _("Not matched to a road")
    for each in (each for piece in pieces for each in piece.unmatched if start <= each.at < end):
        road = labels[_HIDDEN] if hidden.has_middle_of(each.since, each.at) else unmatched
        add(Line(each.activity, road, each.since, each.at, unmatched_m=each.metres, milliseconds=each.milliseconds))
    return sorted(found.values(), key=lambda line: (line.since, line.activity))
