"""Sums a vehicle's road work by day, activity and road, for an invoice or the winter log."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import date

import numpy as np
from django.utils.translation import gettext as _

from tracking.history.privacy import Hidden
from tracking.models import Vehicle
from tracking.places import naming, roads
from tracking.places.loaded import Map
from tracking.roadwork import work


@dataclass(slots=True)
class Line:
    activity: int
    road: str
    since: int
    at: int
    matched_m: float = 0
    unmatched_m: float = 0
    milliseconds: int = 0


def _labels(imported: Map, ways: Collection[int]) -> dict[int, str]:
    """Returns a label for each way.

    A road with only a number is labelled by that number, however many towns it passes. Any other road's label includes
    its town.
    """
    found = list(roads.by_way(imported, ways).values())
    lons, lats = np.array([road.line[len(road.line) // 2] for road in found]).reshape(-1, 2).T
    labels = {}
    for road, spot in zip(found, imported.gazetteer.spots(lats, lons), strict=True):
        name = naming.road_label(road.name, road.number) or _("Unnamed road")
        town = spot.town if spot and (road.name or not road.number) else None
        labels[road.way] = f"{name}, {town}" if town else name
    return labels


def lines(
    vehicle: Vehicle, imported: Map | None, start: int, end: int, day_of: Callable[[int], date], hidden: Hidden
) -> list[tuple[date, Line]]:
    """Returns a line for each day, activity and road, in the order in which the work began. Every pass counts.

    As on the map of treated roads, a length belongs to the time at which the vehicle reached its end.
    """
    pieces = list(work.pieces(vehicle, start, end))
    labels = _labels(imported, {each.way for piece in pieces for each in piece.treated}) if imported and pieces else {}
    found: dict[tuple[date, int, str], Line] = {}
    unnamed = _("Unnamed road")
    unmatched = _("Not matched to a road")

    def add(each: work.Treated | work.Unmatched, road: str) -> Line:
        day = day_of(each.at)
        road = _("Private") if hidden.has_middle_of(each.since, each.at) else road
        line = found.setdefault((day, each.activity, road), Line(each.activity, road, each.since, each.at))
        line.at = each.at
        line.milliseconds = line.milliseconds + each.milliseconds
        return line

    for piece in pieces:
        for treated in piece.treated:
            if start <= treated.at < end:
                add(treated, labels.get(treated.way, unnamed)).matched_m += treated.end_m - treated.start_m
        for each in piece.unmatched:
            if start <= each.at < end:
                add(each, unmatched).unmatched_m += each.metres
    return sorted(((key[0], line) for key, line in found.items()), key=lambda each: (each[1].since, each[1].activity))
