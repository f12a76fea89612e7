"""Adds a GPS receiver's faults to its true readings. Times are in seconds from the start of the run."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from gateway.simulator.modem import Reading
from gateway.simulator.routes import sentences_of
from tracking.domain.geometry import METRES_PER_DEGREE

_DRIFT_MEMORY_S = 100  # the time constant with which the drift returns to zero


@dataclass
class Receiver:
    stray: Sequence[tuple[float, float, float]] = ()  # from, until, and how many metres off
    speed_spike: Sequence[tuple[float, float, float]] = ()  # from, until, and the false speed in km/h
    no_fix: Sequence[tuple[float, float]] = ()
    drift_m: float = 0  # the usual distance of a fix from the truth
    dice: random.Random = field(default_factory=random.Random)
    _error: complex = 0j
    _read_at: float = 0

    def read(self, true: Reading, elapsed_s: float) -> Reading:
        reading = true
        off = self._drift(elapsed_s)
        if self.drift_m and true.speed_kmh < 1:
            reading = reading._replace(speed_kmh=self.dice.choice([0, 0, 0, 1, 2, 3]))
        off += sum(metres * (0.6 + 0.8j) for start, end, metres in self.stray if start <= elapsed_s < end)
        for start, end, speed_kmh in self.speed_spike:
            if start <= elapsed_s < end:
                reading = reading._replace(speed_kmh=speed_kmh)
        if any(start <= elapsed_s < end for start, end in self.no_fix):
            reading = reading._replace(fix=0)
        if off:
            lat = max(-89.0, min(89.0, true.lat + off.imag / METRES_PER_DEGREE))
            east = off.real / METRES_PER_DEGREE / math.cos(math.radians(lat))
            reading = reading._replace(lat=lat, lon=(true.lon + east + 180) % 360 - 180)
        return true if reading is true else reading._replace(sentences=partial(sentences_of, reading))

    def _drift(self, elapsed_s: float) -> complex:
        """Returns the current error in metres, as east + north * 1j.

        The error is a random walk that is pulled back to zero.
        """
        if self.drift_m:
            kept = math.exp(-abs(elapsed_s - self._read_at) / _DRIFT_MEMORY_S)
            self._read_at = elapsed_s
            spread_m = self.drift_m * math.sqrt((1 - kept**2) / 2)
            self._error = kept * self._error + complex(self.dice.gauss(0, spread_m), self.dice.gauss(0, spread_m))
        return self._error
