"""Turns the options of `simulate` into emulated vehicles."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random

from gateway.simulator import highlands
from gateway.simulator.faults import Receiver
from gateway.simulator.field import DeadZone, Field, Mast
from gateway.simulator.fleet import Unit
from gateway.simulator.modem import Modem, Settings, Surroundings
from gateway.simulator.route_files import read_route
from gateway.simulator.routes import Roads, Route, Track, Wanderer

Spans = Sequence[tuple[float, float]]  # in seconds from the start
BASE = 0x690F8101  # the address of the one base station on a route from a file
_FAST_RUN_S = 3600  # the default duration of a run on roads that is faster than real time


@dataclass
class Scenario:
    settings: Settings
    route: Path | None = None
    vehicles: int = 1
    address: int = 0x7F000001
    speed: float = 1
    duration: int | None = None
    kmh: float = 50
    seed: int = 0
    clock_error: int = 0
    inputs: int = 0
    press: Sequence[tuple[int, float, float]] = ()
    gps_loss: Spans = ()
    radio_loss: Spans = ()
    on_battery: Spans = ()
    cold_start: Sequence[int] = ()
    dead_zone: Sequence[DeadZone] = ()
    stray: Sequence[tuple[float, float, float]] = ()
    speed_spike: Sequence[tuple[float, float, float]] = ()
    no_fix: Spans = ()
    drift: float = 0
    reformat: Sequence[int] = ()

    def __post_init__(self) -> None:
        self.warnings: list[str] = []
        source = read_route(self.route, self.kmh, self.warnings.append) if self.route else Roads(highlands.roads())
        self._source = source
        if isinstance(source, Track):
            self.duration = self.duration or math.ceil(source.duration_s)
            places = [source.reading(source.duration_s * share / 10, 0) for share in range(11)]
            centre = next(((place.lat, place.lon) for place in places[5:] + places if place.fix), (0.0, 0.0))
        else:
            self.duration = self.duration or (_FAST_RUN_S if self.speed > 1 else None)
            centre = source.places[len(source.places) // 2]
        self._field = Field([Mast(BASE, *centre)] if self.route else highlands.FIELD.masts, self.dead_zone)

    def begin(self, now: int) -> tuple[int, list[Unit]]:
        """Returns the start on the modems' clocks, and the vehicles.

        A fast run starts in the past and ends in the present, because the gateway distrusts dates in the future.
        """
        start = now - (math.ceil((self.duration or 0) * (1 - 1 / self.speed)) if self.speed > 1 else 0)
        return start + self.clock_error, [self._unit(number, start, now) for number in range(self.vehicles)]

    def _unit(self, number: int, start: int, formatted_at: int) -> Unit:
        route: Route
        if isinstance(self._source, Track):
            route = self._source
            ahead = self._source.duration_s * number / self.vehicles
        else:
            route = Wanderer(self._source, self.seed * 100_003 + number, self.kmh)
            ahead = 0
        phase = number % (self.settings.period_s or self.settings.rss_period_s or 1)
        modem = Modem(self.settings, start + self.clock_error + phase, formatted_at)
        receiver = Receiver(self.stray, self.speed_spike, self.no_fix, self.drift, Random(self.seed * 100_003 + number))
        # BASIC and RSS carry only a second of the minute, which the gateway can place only near their arrival.
        by_the_wall = self.speed != 1 and not (self.settings.mode == "rec" and self.settings.time_sync)

        def surroundings(clock: int) -> Surroundings:
            elapsed = clock - self.clock_error - start
            if elapsed in self.cold_start:
                modem.power_on(clock)
            if elapsed in self.reformat:
                modem.reformat(formatted_at + elapsed)
            true = route.reading(elapsed + ahead, start + elapsed)
            reading = receiver.read(true, elapsed)
            if by_the_wall:
                reading = reading._replace(utc=int(time.time()))
            lines = self.inputs
            for line, since, until in self.press:
                lines |= (since <= elapsed < until) << line
            return Surroundings(
                None if _during(self.gps_loss, elapsed) else reading,
                None if _during(self.radio_loss, elapsed) else self._field.signal(true.lat, true.lon),
                lines & 0xFF,
                lines > 0xFF,
                _during(self.on_battery, elapsed),
            )

        return Unit(self.address + number, modem, surroundings)


def _during(spans: Spans, elapsed: int) -> bool:
    return bool(spans) and any(start <= elapsed < end for start, end in spans)
