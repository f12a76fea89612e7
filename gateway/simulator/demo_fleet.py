"""The demo's vehicles: their timetables, and the recurring faults that a visitor can watch."""

import random
from dataclasses import dataclass
from itertools import pairwise

from gateway.simulator import highlands
from gateway.simulator.fleet import Unit
from gateway.simulator.modem import Modem, Settings, Surroundings
from gateway.simulator.routes import Point, Track, timed
from tracking.domain.address import parse_address

INPUT_NAMES = ["Ignition", "Door open", "Beacon", "Panic button", "Plough down", "", "", "", ""]
IGNITION = 1  # this and the next four are bits of the inputs
DOOR = 2
BEACON = 4
PANIC = 8
PLOUGH = 16
GROUPS = {"Bus": "Buses", "Van": "Delivery", "Plough": "Road service"}
COUNT = 30
PERIOD_S = 5
_FIRST_ADDRESS = 0x690F8011
_SHUTTLE = 2  # this and the next five are the numbers of the vehicles that have a part to play
_BAD_CABLE = 3
_PANICKING = 6
_ON_BATTERY = 8
_SPEEDING = 10
_STRANGER = 29


@dataclass
class DemoVehicle:
    number: int

    def __post_init__(self) -> None:
        kind = list(GROUPS)[self.number % 3]
        self.name = f"{kind} {self.number // 3 + 1}"
        self.group = GROUPS[kind]
        self.address = _FIRST_ADDRESS + self.number
        self.mapped = self.number != _STRANGER
        self.history_step_s = 10 if self.number == _SHUTTLE else 30
        dice = random.Random(self.number)
        self._track = Track(self._shuttle() if self.number == _SHUTTLE else self._timetable(dice))
        self._resting_s = 3600 * (0, 7, 5, 2.5, 8, 0, 5)[self.number % len(highlands.LINES)]
        self._offset_s = dice.uniform(0, 2 * self._track.duration_s)

    def _shuttle(self) -> list[Point]:
        """Returns the route of the vehicle that drives to and fro through the valley with no signal."""
        points = timed(highlands.VALLEY_ROAD, 70, 10)
        return [points[0]._replace(at=0), *points, points[-1]._replace(at=points[-1].at + 10)]

    def _timetable(self, dice: random.Random) -> list[Point]:
        line = highlands.LINES[self.number % len(highlands.LINES)]
        points = [Point(0, *highlands.TOWNS[line[0]]), Point(dice.uniform(120, 300), *highlands.TOWNS[line[0]])]
        for pair in pairwise(line):
            for step, way in enumerate(pairwise(highlands.road(*pair))):
                in_town = not 3 < step < 36
                hurry = 25 if self.number == _SPEEDING and 15 < step < 24 else 0
                speed = dice.uniform(35, 50) if in_town else dice.uniform(62, 84) + hurry
                points.append(timed(way, speed, points[-1].at)[1])
                if step % 13 == 12 and self.group == "Buses":
                    points.append(points[-1]._replace(at=points[-1].at + 25))
            points.append(points[-1]._replace(at=points[-1].at + dice.uniform(200, 330)))
        return points

    def unit(self, now: int, shown_from: int, recorder: int) -> Unit:
        """Returns the emulated vehicle. Its faults are timed from `shown_from`, when a visitor may begin to watch."""
        recorded = self.number % 2 == 0
        settings = Settings("rec" if recorded else "basic", PERIOD_S, rss_period_s=0 if recorded else 20)
        modem = Modem(settings, now + self.number % PERIOD_S, recorder)
        return Unit(self.address, modem, lambda at: self._surroundings(at, at - shown_from))

    def _surroundings(self, now: int, shown_s: int) -> Surroundings:
        def during(number: int, start: int, end: int, every: int) -> bool:
            return self.number == number and start <= shown_s % (every if shown_s >= 0 else 5 * 3600) < end

        reading = self._track.reading(shown_s if self.number == _SHUTTLE else now + self._offset_s, now)
        reading = reading._replace(altitude_m=highlands.altitude_m(reading.lat, reading.lon))
        inputs = IGNITION | DOOR * (not reading.speed_kmh) | PANIC * during(_PANICKING, 50, 80, 600)
        if self.group == "Road service" and (now + 7 * self.number) % 120 < 60:
            inputs |= BEACON
        # Each plough is lifted for some hours before the visitor comes, so that roads were last cleared at various
        # times.
        is_resting = -self._resting_s < shown_s < 0
        has_begun = shown_s > -self._resting_s - 2 * 3600
        if self.group == "Road service" and has_begun and not is_resting:
            inputs |= PLOUGH
        return Surroundings(
            None if during(_BAD_CABLE, 20, 80, 150) else reading,
            highlands.FIELD.signal(reading.lat, reading.lon),
            inputs,
            on_battery=during(_ON_BATTERY, 90, 210, 900),
        )


def contractor() -> DemoVehicle:
    """Returns the van with a phone. Its number is even, so it makes the REC records that the phone's emulator needs."""
    vehicle = DemoVehicle(COUNT + 2)
    vehicle.name = "Contractor's van"
    vehicle.group = "Delivery"
    vehicle.address = parse_address("phone:contractor")
    return vehicle


def demo_vehicles() -> list[DemoVehicle]:
    return [DemoVehicle(number) for number in range(COUNT)]
