"""Builds what a shared link shows: each vehicle's name, its position and that position's time, and nothing else."""

from collections.abc import Sized
from datetime import datetime
from typing import Any

from django.core.exceptions import ValidationError
from django.db.models import QuerySet
from django.utils.translation import gettext as _

from tracking import clock
from tracking.domain.instants import instant
from tracking.domain.report import degrees
from tracking.fleet import radios
from tracking.models import Group, Share, Vehicle
from tracking.reader.history_reader import LOOK_BACK_S, HistoryReader


def check(group: Group | None, vehicles: Sized, expires_at: datetime | None) -> None:
    """Validates a shared link's settings, for the form and the API alike."""
    if bool(group) == bool(len(vehicles)):
        raise ValidationError(_("Choose either a group or some vehicles."))
    if expires_at and expires_at <= clock.moment():
        raise ValidationError({"expires_at": _("It must end in the future.")})


def _vehicles(share: Share) -> QuerySet[Vehicle]:
    return (share.group.vehicle_set if share.group else share.vehicles).filter(retired_at=None)


def _feature(vehicle: Vehicle, at: int, lat: int | None, lon: int | None) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": [degrees(lon), degrees(lat)]},
        "properties": {"name": vehicle.name, "time": instant(at)},
    }


def positions(share: Share, now: float) -> dict[str, Any]:
    """Returns GeoJSON, with the `time` that it shows. A private trip hides the past, but not where a vehicle is now."""
    at = int(now) - share.delay_s
    if share.delay_s:
        vehicles = list(_vehicles(share).prefetch_related("assignments"))
        fleet = HistoryReader.for_public().fleet_as_known_at(vehicles, at)
        features = [_feature(vehicle, fix.at, fix.lat, fix.lon) for vehicle, fix in fleet]
    else:
        features = [
            _feature(vehicle, state.position[0], state.lat, state.lon)
            for vehicle, state in radios.of_vehicles(_vehicles(share))
            if state.position and state.position[0] > at - LOOK_BACK_S
        ]
    return {"type": "FeatureCollection", "time": instant(at), "features": features}
