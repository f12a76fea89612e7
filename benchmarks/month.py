"""Stores a working fleet's month through the product's own ingest: python benchmarks/month.py FIRST_DAY DAYS VEHICLES

The vehicles work eight hours a day on the demo's roads and report every 10 s. They speed up and slow down at random,
stop for a sixth of the time, and lose radio in a valley. Position, height, speed, azimuth and signal all have noise.
The first release runs this script, so the script may import only what that release has.
"""

import random
import sys
from collections.abc import Iterator
from itertools import pairwise

import django
import numpy as np

from gateway.protocol.payload import decode, encode
from gateway.simulator import highlands
from tracking.domain.report import RADIO_DOWN, REC, UNITS_PER_DEGREE, Report
from tracking.domain.timing import DAY_S, date_report

FIRST_ADDRESS = 0x69000000
FIXES_A_DAY = 2_880
PERIOD_S = 10
NOISE_M = 1.5  # the standard deviation of a position's error from fix to fix
DRIFT_M = 2.0  # the standard deviation of its slowly changing error
_NORTH_M = 111_195  # in a degree of latitude
_EAST_M = 72_100  # in a degree of longitude, on the demo's roads
_NEIGHBOURS = [pair for line in highlands.LINES for ends in pairwise(line) for pair in (ends, ends[::-1])]


def _smooth(dice: np.random.Generator, fixes: int) -> np.ndarray:
    """Returns a day of noise with a standard deviation of 1, averaged over a window of `fixes` fixes."""
    return np.convolve(dice.normal(size=FIXES_A_DAY + fixes - 1), np.ones(fixes) / fixes**0.5, "valid")


def _speeds_kmh(dice: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Returns the speed at each fix, and whether the engine runs. The engine is left running at short stops."""
    speed = np.clip(48 + 14 * _smooth(dice, 40) + 9 * _smooth(dice, 3), 4, 95)
    engine = np.ones(FIXES_A_DAY, dtype=int)
    fix = 0
    while fix < FIXES_A_DAY:
        stop = int(dice.integers(20, 70))
        speed[fix : fix + stop] = 0
        engine[fix + 3 : fix + stop - 2] = stop < 40
        fix += stop + int(dice.integers(60, 400))
    speed[-25:] = 0
    engine[-20:] = 0
    return speed, engine


def _way(town: str, metres: np.ndarray, turns: random.Random) -> tuple[np.ndarray, np.ndarray]:
    """Returns the latitudes and longitudes at the given distances along a random round trip from a town."""
    places = [highlands.TOWNS[town]]
    here = town
    while len(places) * 270 < metres[-1] / 2:
        ahead = turns.choice([end for start, end in _NEIGHBOURS if start == here])
        places += highlands.road(here, ahead)[1:]
        here = ahead
    lat, lon = np.array(places).T
    along = np.r_[0, np.cumsum(np.hypot(np.diff(lat) * _NORTH_M, np.diff(lon) * _EAST_M))]
    laps = max(1, round(metres[-1] / along[-1] / 2))
    reach = min(along[-1], metres[-1] / laps / 2)
    out = reach * (1 - np.abs(metres / metres[-1] * laps % 1 * 2 - 1))
    return np.interp(out, along, lat), np.interp(out, along, lon)


def _day(number: int, day: int, first_day: int) -> Iterator[Report]:
    dice = np.random.default_rng([number, day - first_day])
    speed, engine = _speeds_kmh(dice)
    metres = np.cumsum((speed + np.roll(speed, 1)) / 7.2 * PERIOD_S)
    town = list(highlands.TOWNS)[number % len(highlands.TOWNS)]
    lat, lon = _way(town, metres, random.Random(int(dice.integers(2**32))))
    bearing = np.arctan2(np.gradient(lon) * _EAST_M, np.gradient(lat) * _NORTH_M) * 128 / np.pi
    lat, lon = (
        degrees + (dice.normal(0, NOISE_M, FIXES_A_DAY) + DRIFT_M * _smooth(dice, 30)) / scale
        for degrees, scale in ((lat, _NORTH_M), (lon, _EAST_M))
    )
    columns = (
        day * DAY_S + 5 * 3600 + int(dice.integers(7200)) + PERIOD_S * np.arange(FIXES_A_DAY),
        lat,
        lon,
        np.rint(np.abs(speed + dice.normal(0, 0.7, FIXES_A_DAY) * (speed > 0))).astype(int),
        np.rint(bearing + dice.normal(0, 1, FIXES_A_DAY) * (speed > 0)).astype(int) % 256,
        engine | 2 * (_smooth(dice, 100) > 0.5) | 4 * (speed == 0),
        *dice.normal(size=(3, FIXES_A_DAY)),
        dice.exponential(0.4, FIXES_A_DAY),
    )
    for no, row in enumerate(zip(*(each.tolist() for each in columns), strict=True), (day - first_day) * FIXES_A_DAY):
        at, y, x, speed_kmh, azimuth, inputs, height_noise, dq_noise, rss_noise, delay_s = row
        signal = highlands.FIELD.signal(y, x)
        made = Report(REC, 0, 1, round(y * UNITS_PER_DEGREE), round(x * UNITS_PER_DEGREE), speed_kmh, azimuth)
        made.height = round(10 * highlands.altitude_m(y, x) + 8 * height_noise)
        made.inputs = inputs
        made.gmt = at
        made.recorder = 1_600_000_000 + number
        made.no = no
        made.flags = 0 if signal else RADIO_DOWN
        if signal:
            made.base = signal.base
            made.dq = min(31, round(signal.dq + dq_noise))
            made.rss = round(2 * rss_noise - signal.rss_dbm)
        report = decode(encode(made))
        report.address = FIRST_ADDRESS + number
        date_report(report, at + 0.2 + (delay_s if signal else 150))
        yield report


def _create_fleet(vehicles: int) -> None:
    """Creates the vehicles, and a zone round each of the demo's twelve towns."""
    from tracking.models import Assignment, Group, InputProfile, Vehicle, Zone

    wiring = InputProfile.objects.create(name="Wiring", names=["Engine", "Plough", "Door", *[""] * 6], ignition=0)
    groups = [Group.objects.create(name=f"Group {number}") for number in range(4)]
    for number in range(vehicles):
        vehicle = Vehicle.objects.create(name=f"Vehicle {number + 1}", profile=wiring, group=groups[number % 4])
        Assignment.objects.create(vehicle=vehicle, address=FIRST_ADDRESS + number)
    for name, (lat, lon) in highlands.TOWNS.items():
        ring = [[lon + x / 70, lat + y / 100] for x, y in [(-1, 0), (-0.5, -1), (0.5, -1), (1, 0), (0, 1), (-1, 0)]]
        Zone.objects.create(name=name, geometry={"type": "Polygon", "coordinates": [ring]})


def store(first_day: int, days: int, vehicles: int) -> None:
    django.setup()
    from tracking.ingest.pipeline import ingest_past

    _create_fleet(vehicles)
    for day in range(first_day, first_day + days):
        ingest_past([report for number in range(vehicles) for report in _day(number, day, first_day)])


if __name__ == "__main__":
    store(*map(int, sys.argv[1:]))
