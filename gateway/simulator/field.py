"""An invented radio network, whose signal fades with distance and is absent in dead zones.

It models no real propagation.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gateway.simulator.modem import Signal
from tracking.domain.geometry import distance_m

_WEAKEST_DBM = -110


class Mast(NamedTuple):
    address: int
    lat: float
    lon: float


class DeadZone(NamedTuple):
    lat: float
    lon: float
    radius_m: float


class Field(NamedTuple):
    masts: Sequence[Mast]
    dead_zones: Sequence[DeadZone] = ()

    def signal(self, lat: float, lon: float) -> Signal | None:
        if any(distance_m(zone.lat, zone.lon, lat, lon) < zone.radius_m for zone in self.dead_zones):
            return None
        metres, base = min((distance_m(mast.lat, mast.lon, lat, lon), mast.address) for mast in self.masts)
        dbm = max(_WEAKEST_DBM, round(-50 - 42 * math.log10(1 + metres / 700)))
        return Signal(base, max(8, min(31, dbm + 120)), dbm)
