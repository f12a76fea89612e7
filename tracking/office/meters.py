"""Computes a vehicle's odometer and engine hours, by counting on from the readings that someone has typed."""

from collections.abc import Sequence

import numpy as np
from django.db import transaction
from numpy.typing import NDArray

from tracking import clock
from tracking.domain.instants import END, instant
from tracking.history import sealed
from tracking.history.timeline import Timeline
from tracking.models import Reading, Vehicle


def driven_km(vehicle: Vehicle, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns the cumulative distance at each time, from an arbitrary zero."""
    return Timeline(vehicle, int(times.min()), int(times.max()) + 1).use.metres_by(times) / 1000


def odometer_km(vehicle: Vehicle, times: Sequence[int]) -> list[float | None]:
    """Returns the odometer at each time, counted on from the last reading before that time.

    Before the first reading, the odometer is counted back from that reading. It is None if there is no reading, or if
    it would be negative.
    """
    readings = vehicle.readings.exclude(odometer_km=None).order_by("at", "pk").values_list("at", "odometer_km")
    if not (times and readings):
        return [None] * len(times)
    read_at, read_km = np.array([(at.timestamp(), km) for at, km in readings]).T
    which = np.maximum(0, read_at.searchsorted(times, "right") - 1)
    now, then = np.split(driven_km(vehicle, np.r_[times, read_at[which]]), 2)
    return [km if km >= 0 else None for km in (read_km[which] + now - then).tolist()]


def odometer_now_km(vehicle: Vehicle) -> float | None:
    # The extra hour includes records from a clock that is a little fast.
    [km] = odometer_km(vehicle, [int(clock.now()) + 3600])
    return None if km is None else round(km, 1)


def engine_h(vehicle: Vehicle, at: int = END) -> float | None:
    """Returns the engine hours at a time, or None if there is no reading up to then.

    The time with the ignition on is added to the last reading. Where that is unknown, driving time is added.
    """
    reading = next((each for each in vehicle.readings.exclude(engine_h=None) if each.at.timestamp() <= at), None)
    if not reading:
        return None
    since = int(reading.at.timestamp())
    [seconds] = Timeline(vehicle, since, at).use.engine.seconds_between([since], [at])
    return round((reading.engine_h or 0) + int(seconds) / 3600, 2)


@sealed.passing_over_damage()
def carry_to(at: int) -> None:
    """Saves a reading at `at` for each vehicle with an earlier reading, before history up to then is pruned.

    The *carried* reading keeps the distance and the hours that were counted from the pruned history.
    """
    carried = Reading.objects.filter(is_carried=True, at__gte=instant(at)).values("vehicle")
    for vehicle in Vehicle.objects.filter(readings__at__lt=instant(at)).exclude(pk__in=carried).distinct():
        [km] = odometer_km(vehicle, [at])
        values = {"at": instant(at), "odometer_km": km, "engine_h": engine_h(vehicle, at)}
        with transaction.atomic():
            Vehicle.objects.select_for_update(no_key=True).get(pk=vehicle.pk)
            # Another worker may have saved the reading first, and may be pruning already.
            if not carried.filter(vehicle=vehicle).exists():
                Reading.objects.update_or_create(values, vehicle=vehicle, is_carried=True)
