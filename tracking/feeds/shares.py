"""What a shared link shows: each vehicle's name, its position and the time of that, and nothing else."""

from collections.abc import Sized
from datetime import datetime
from typing import Any

from django.core.exceptions import ValidationError
from django.db.models import QuerySet
from django.utils.translation import gettext as _

from tracking import clock
from tracking.domain.instants import instant
from tracking.domain.report import Report, degrees
from tracking.fleet import radios
from tracking.history import believed, moment, privacy, sealed
from tracking.models import Group, Share, Vehicle

_ON_ITS_WAY_S = 10


def check(group: Group | None, vehicles: Sized, expires_at: datetime | None) -> None:
    if bool(group) == bool(len(vehicles)):
        raise ValidationError(_("Choose either a group or some vehicles."))
    if expires_at and expires_at <= clock.moment():
        raise ValidationError({"expires_at": _("It must end in the future.")})


def _vehicles(share: Share) -> QuerySet[Vehicle]:
    return (share.group.vehicle_set if share.group else share.vehicles).filter(retired_at=None)


def _known_by(at: int, vehicle: Vehicle, fix: Report) -> Report | None:
    """One that came later may be from a slow clock, and tell where the vehicle is now."""
    if fix.arrived <= at + _ON_ITS_WAY_S:
        return fix
    earlier = believed.last_fix(vehicle, at - moment.LOOK_BACK_S, at + 1 - int(fix.arrived - fix.at))
    return earlier if earlier and earlier.arrived <= at + _ON_ITS_WAY_S else None


@sealed.passing_over_damage()
def positions(share: Share, now: float) -> dict[str, Any]:
    """As GeoJSON, with the `time` that it shows."""
    at, found = int(now) - share.delay_s, list[tuple[Vehicle, int, int | None, int | None]]()
    if share.delay_s:
        for vehicle, fix in moment.fleet_at(list(_vehicles(share).prefetch_related("assignments")), at):
            if shown := _known_by(at, vehicle, fix):
                found.append((vehicle, shown.at, shown.lat, shown.lon))
    else:
        for vehicle, state in radios.of_vehicles(_vehicles(share)):
            if state.position and state.position[0] > at - moment.LOOK_BACK_S:
                found.append((vehicle, state.position[0], state.lat, state.lon))
    hidden = privacy.of_vehicles((vehicle.pk for vehicle, *_rest in found), at - moment.LOOK_BACK_S)
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [degrees(lon), degrees(lat)]},
            "properties": {"name": vehicle.name, "time": instant(made_at)},
        }
        for vehicle, made_at, lat, lon in found
        if not hidden[vehicle.pk].covers(made_at)
    ]
    return {"type": "FeatureCollection", "time": instant(at), "features": features}
