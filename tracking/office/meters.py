"""The odometer and the engine hours, run on from the readings that someone has typed."""

import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tracking.domain import usage
from tracking.domain.instants import END
from tracking.domain.trips import QUARTER_S
from tracking.history import trips
from tracking.models import Vehicle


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
    [km] = odometer_km(vehicle, [int(time.time()) + 3600])  # beyond any clock that is a little fast
    return None if km is None else round(km, 1)


def engine_now_h(vehicle: Vehicle) -> float | None:
    """The time with the ignition on, or with no ignition wired, the time of driving."""
    if not (reading := vehicle.readings.exclude(engine_h=None).first()):
        return None
    since, ignition = int(reading.at.timestamp()), vehicle.wiring.ignition
    quarters = trips.sums(vehicle, since, END)
    seconds = quarters[:, usage.DRIVING_S if ignition is None else usage.ON_S + ignition]
    # Of the reading's own quarter of an hour, as much as can have come after it.
    after = np.minimum(seconds, np.maximum(0, quarters[:, usage.AT] + QUARTER_S - since))
    return round((reading.engine_h or 0) + float(after.sum()) / 3600, 2)
