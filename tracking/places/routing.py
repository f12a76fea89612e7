"""Finds drive times and routes to a place, for an ordinary car that obeys the traffic rules."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tracking.domain.geometry import distance_m
from tracking.places import valhalla
from tracking.places.loaded import Map
from tracking.places.roads import Line

OFF_ROAD_KMH = 15  # the speed assumed in a straight line between a position and the nearest road
Position = tuple[float, float]  # latitude and longitude


class Drive(NamedTuple):
    seconds: int
    metres: int


def _located(positions: Sequence[Position]) -> list[dict[str, float]]:
    return [{"lat": lat, "lon": lon} for lat, lon in positions]


def near_roads(imported: Map, positions: Sequence[Position]) -> list[bool]:
    """Returns whether each position is near a road. One position that is not would fail a whole Valhalla request."""
    near: list[bool] = imported.gazetteer.is_near_a_road(*np.array(positions, dtype=float).reshape(-1, 2).T).tolist()
    return near


def drives(imported: Map, starts: Sequence[Position], place: Position) -> list[Drive | None]:
    """Returns the drive from each start to the place, or None where there is no route.

    When Valhalla refuses the request, the starts are halved and tried again, so that one bad start spoils no other.
    """
    if not starts:
        return []
    request = {"sources": _located(starts), "targets": _located([place]), "costing": "auto"}
    try:
        answer = valhalla.for_routes.ask(imported, "matrix", request)
    except valhalla.Refused:
        if len(starts) == 1 or not _has_a_road(imported, place):
            return [None] * len(starts)
        return drives(imported, starts[: len(starts) // 2], place) + drives(imported, starts[len(starts) // 2 :], place)
    on_roads = [(each["lat"], each["lon"]) for each in (*answer["sources"], *answer["targets"])]
    *from_starts, to_place = (
        distance_m(*given, *found) for given, found in zip([*starts, place], on_roads, strict=True)
    )
    return [
        None
        if row["time"] is None
        else Drive(
            round(row["time"] + (gap + to_place) * 3.6 / OFF_ROAD_KMH), round(1000 * row["distance"] + gap + to_place)
        )
        for [row], gap in zip(answer["sources_to_targets"], from_starts, strict=True)
    ]


def _has_a_road(imported: Map, place: Position) -> bool:
    [found] = valhalla.for_routes.ask(imported, "locate", {"locations": _located([place]), "costing": "auto"})
    return bool(found.get("edges"))


def route(imported: Map, start: Position, place: Position) -> Line | None:
    request = {"locations": _located([start, place]), "costing": "auto", "directions_type": "none"}
    try:
        return valhalla.decode_line(valhalla.for_routes.ask(imported, "route", request)["trip"]["legs"][0]["shape"])
    except valhalla.Refused:
        return None
