"""The odometer and the engine hours, run on from the readings that someone has typed."""

from collections.abc import Sequence

import numpy as np
from django.db import transaction
from numpy.typing import NDArray

from tracking import clock
from tracking.domain import usage
from tracking.domain.instants import END, instant
from tracking.domain.trips import QUARTER_S
from tracking.history import sealed, trips
from tracking.models import Reading, Vehicle


def _driven_km(vehicle: Vehicle, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """From any zero. By trips, so that a logbook adds up; within one, in proportion to its time."""
    found = trips.overlapping(vehicle, int(times.min()), int(times.max()) + 1)
    edges = [at for trip in found for at in (trip.start.at, trip.end.at)]
    totals = np.cumsum([km for trip in found for km in (0, trip.distance_m / 1000)])
    return np.interp(times, edges, totals) if found else np.zeros(len(times))


def odometer_km(vehicle: Vehicle, times: Sequence[int]) -> list[float | None]:
    """At each time, from the last reading before it. Before the first, it is counted back from that."""
    readings = vehicle.readings.exclude(odometer_km=None).order_by("at", "pk").values_list("at", "odometer_km")
    if not (times and readings):
        return [None] * len(times)
    read_at, read_km = np.array([(at.timestamp(), km) for at, km in readings]).T
    which = np.maximum(0, read_at.searchsorted(times, "right") - 1)
    now, then = np.split(_driven_km(vehicle, np.r_[times, read_at[which]]), 2)
    return [km if km >= 0 else None for km in (read_km[which] + now - then).tolist()]


def odometer_now_km(vehicle: Vehicle) -> float | None:
    [km] = odometer_km(vehicle, [int(clock.now()) + 3600])  # beyond any clock that is a little fast
    return None if km is None else round(km, 1)


def engine_h(vehicle: Vehicle, at: int = END) -> float | None:
    """The time with the ignition on, or with no ignition wired, the time of driving."""
    reading = next((each for each in vehicle.readings.exclude(engine_h=None) if each.at.timestamp() <= at), None)
    if not reading:
        return None
    since = int(reading.at.timestamp())
    quarters = trips.sums(vehicle, since, at)
    seconds = quarters[:, usage.ENGINE_S]
    # Of the reading's own quarter of an hour, as much as can have come after it.
    after = np.minimum(seconds, np.maximum(0, quarters[:, usage.AT] + QUARTER_S - since))
    return round((reading.engine_h or 0) + float(after.sum()) / 3600, 2)


@sealed.passing_over_damage()
def carry_to(at: int) -> None:
    """History before then is about to be pruned, so one reading for each vehicle keeps what was counted from it."""
    carried = Reading.objects.filter(is_carried=True, at__gte=instant(at)).values("vehicle")
    for vehicle in Vehicle.objects.filter(readings__at__lt=instant(at)).exclude(pk__in=carried).distinct():
        [km] = odometer_km(vehicle, [at])
        values = {"at": instant(at), "odometer_km": km, "engine_h": engine_h(vehicle, at)}
        with transaction.atomic():
            Vehicle.objects.select_for_update(no_key=True).get(pk=vehicle.pk)
            if not carried.filter(vehicle=vehicle).exists():  # or another worker has, and may be pruning
                Reading.objects.update_or_create(values, vehicle=vehicle, is_carried=True)
