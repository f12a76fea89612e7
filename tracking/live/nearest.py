"""Ranks vehicles by how soon they can reach a place: by road if the street map allows, or else by straight line."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from django.db.models import QuerySet
from django.utils.translation import gettext as _

from tracking import clock
from tracking.domain.geometry import distance_m
from tracking.domain.report import UNITS_PER_DEGREE
from tracking.domain.state import State
from tracking.fleet import radios
from tracking.models import Assignment, Site, Vehicle
from tracking.places import loaded, routing, valhalla
from tracking.places.routing import Drive, Position

log = logging.getLogger(__name__)

MOST_ROUTED = 500  # Only this many vehicles, the nearest by straight line, are routed.
STATUSES = ("radio_lost", "gps_lost", "quiet", "no_fix", "moving", "stopped")
_MOVING_KMH = 3


@dataclass(slots=True)
class Candidate:
    vehicle: int
    name: str
    status: str
    position: Position
    fix_at: int
    is_old: bool
    straight_m: float
    drive: Drive | None = None
    route: list[list[float]] | None = None  # Each point is a latitude and a longitude.


def _status(state: State) -> str:
    """Returns the vehicle's status, by the same names as the console uses."""
    is_moving = (state.speed_kmh or 0) >= _MOVING_KMH
    holds = (
        state.radio == "lost",
        state.gps == "lost",
        state.radio == "unknown",
        state.gps == "no_fix",
        is_moving,
        True,
    )
    return STATUSES[holds.index(True)]


def candidates(vehicles: QuerySet[Vehicle], place: Position, statuses: Collection[str] = ()) -> list[Candidate]:
    """Returns the vehicles that have a position, and one of `statuses` if any are given, the nearest first."""
    held = Assignment.objects.filter(ended_at=None, vehicle__in=vehicles)
    rows = list(held.values_list("address", "vehicle", "vehicle__name", "vehicle__period_s"))
    states = radios.read(row[0] for row in rows)
    limits = Site.load().limits
    now = clock.now()
    found = []
    for address, vehicle, name, period_s in rows:
        state = states.get(address)
        if state and state.position and state.lat is not None and state.lon is not None:
            status = _status(state)
            position = (state.lat / UNITS_PER_DEGREE, state.lon / UNITS_PER_DEGREE)
            at = state.position[0]
            is_old = status not in ("moving", "stopped") or now - at > limits.longest_silence_s(period_s)
            if status in statuses or not statuses:
                found.append(Candidate(vehicle, name, status, position, at, is_old, distance_m(*position, *place)))
    return sorted(found, key=lambda each: (each.straight_m, each.vehicle))


def by_road(found: list[Candidate], place: Position, with_routes: Sequence[int] = ()) -> str:
    """Sets each candidate's `drive`, and sorts `found` with the soonest first.

    The vehicles in `with_routes` also get their `route`. Returns why routing was not possible, or "" on success.
    """
    imported = loaded.current()
    missing = valhalla.what_is_missing(imported)
    if missing or not imported:
        return missing
    is_on_map, *are_on_map = routing.near_roads(imported, [place, *(each.position for each in found)])
    if not is_on_map:
        return _("The map has no road near this place.")
    routed = [each for each, is_near in zip(found, are_on_map, strict=True) if is_near][:MOST_ROUTED]
    try:
        drives = routing.drives(imported, [each.position for each in routed], place)
        for each, drive in zip(routed, drives, strict=True):
            each.drive = drive
        found.sort(key=lambda each: (each.drive is None, each.drive or ()))
        for each in found:
            if each.drive and each.vehicle in with_routes:
                line = routing.route(imported, each.position, place)
                each.route = None if line is None else line[:, ::-1].round(6).tolist()
    except valhalla.Failed as error:
        log.warning("%s", error)
        return "" if any(each.drive for each in found) else _("Routing has failed. Try again in a moment.")
    return ""
