"""Tells the one story of a vehicle's past, of which every page and report is a view.

`Narrator` takes the vehicle's records, the oldest first, and passes each through these stages:

1. `belief.Hindsight` marks the fixes and speeds that are doubted.
2. `inputs` and `driver_keys` follow the inputs, the ignition and the driver's key, which hold until they change.
3. `placing` makes the fixes that trips are found in, and notes when the vehicle was lost.
4. `trips` finds the trips.

The result is a `Story`. `stays` then fills the time between its trips with stops and unknown stretches.

To tell the story so far and go on later, finish a `fork` of the narrator.
"""

from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from tracking.domain import belief
from tracking.domain.driver_keys import Hold, Keys
from tracking.domain.inputs import Inputs, Setup
from tracking.domain.instants import BEGINNING
from tracking.domain.levels import Levels
from tracking.domain.placing import Loss, Placer
from tracking.domain.report import RADIO_DOWN, Report
from tracking.domain.trips import Trip, TripFinder

T = TypeVar("T")
UNKNOWN = -1
_NUMBERS_IN_A_BLOCK = 2_000
Numbers = NDArray[np.int64]


class Fixes(NamedTuple):
    """Believed fixes as columns, the oldest first."""

    at: Numbers
    lat: Numbers
    lon: Numbers
    speed_kmh: Numbers  # UNKNOWN if the speed is missing or doubted.
    stream: Numbers  # The report's source, or UNKNOWN for a coarse fix, or a radio's report that has no inputs.

    def between(self, start: int, end: int) -> "Fixes":
        rows = slice(*self.at.searchsorted([start, end]))
        return Fixes(*(column[rows] for column in self))


class FixLog:
    """The believed fixes so far. Most are in blocks that never change, which forks share."""

    def __init__(self) -> None:
        self._blocks: list[Numbers] = []
        self._latest = array("q")  # The rows of `Fixes`, one after another.

    def add(self, row: tuple[int, int, int, int, int]) -> None:
        self._latest.extend(row)
        if len(self._latest) >= _NUMBERS_IN_A_BLOCK:
            self._blocks.append(self._latest_block())
            self._latest = array("q")

    def _latest_block(self) -> Numbers:
        return np.array(self._latest).reshape(-1, len(Fixes._fields)).T.copy()

    def columns(self) -> Fixes:
        return Fixes(*np.concatenate([*self._blocks, self._latest_block()], axis=1))


class Drive:
    """A trip that has been measured, without the steps that took so much memory."""

    def __init__(self, trip: Trip) -> None:
        self.start = trip.start
        self.end = trip.end
        self.distance_m = trip.distance_m
        self.max_speed_kmh = trip.max_speed_kmh
        self.under_way = trip.under_way
        self._way = trip.way()
        self._remembered: dict[str, tuple[object, Any]] = {}

    def metres_by(self, times: Numbers) -> Numbers:
        """Returns how far the trip had come at each time, in whole metres."""
        metres = np.where(times >= self.end.at, self.distance_m, np.interp(times, *self._way))
        return np.rint(np.where(times <= self.start.at, 0, metres)).astype(np.int64)

    def remember(self, name: str, settings: object, work_out: Callable[[], T]) -> T:
        """Returns a result that depends only on `settings` and on the story up to this trip's end, working it out once.

        Once a narrator has seen a trip end, no later record changes the story up to there, and all its later stories
        have this very object. A trip that may still change is a new object in each story.
        """
        known = self._remembered.get(name)
        if not known or known[0] != settings:
            known = self._remembered[name] = settings, work_out()
        return known[1]


@dataclass(slots=True)
class Story:
    fixes: Fixes
    fix_log: FixLog
    trips: list[Drive]
    lost: list[tuple[int, int]]  # The periods from a moving vehicle's last fix to its next.
    last_loss: Loss | None  # The story ends with this loss.
    states: Levels  # The bits are those of `inputs`.
    contact: Levels  # 1 while reports came live.
    keys: list[Hold]
    strays: list[tuple[int, int, int]]  # Each doubted position is a time, a latitude and a longitude.
    spikes: list[tuple[int, int]]  # Each doubted speed is a time and a speed.
    heard_at: int  # The time of the last record.


def sighting(report: Report) -> belief.Sighting | None:
    if report.lat is None or report.lon is None:
        return None
    return report.at, report.lat, report.lon, report.speed_kmh, report.extras.accuracy_m if report.extras else None


def mark(report: Report, verdict: int) -> Report:
    report.doubtful = verdict in belief.HOLDS
    report.speed_doubtful = verdict == belief.SPEED_DOUBTED
    return report


class _Contact:
    """Notes the time with radio contact. A late record is ignored, unless it says that there was no radio."""

    def __init__(self, silence_s: int) -> None:
        self.levels = Levels()
        self._silence_s = silence_s
        self._at = BEGINNING

    def take(self, report: Report) -> None:
        is_down = report.flags & RADIO_DOWN
        if is_down or not report.delayed:
            if report.at - self._at > self._silence_s:
                self.finish()
            self.levels.set(report.at, int(not (is_down or report.base == 0)))
            self._at = report.at

    def finish(self) -> None:
        self.levels.set(self._at, 0)


class Narrator:
    def __init__(self, setup: Setup) -> None:
        self._hindsight = belief.Hindsight(sighting)
        self._inputs = Inputs(setup)
        self._keys = Keys()
        self._contact = _Contact(setup.silence_s)
        self._placer = Placer(setup.silence_s)
        self._finder = TripFinder()
        self._trips: list[Drive] = []
        self._fixes = FixLog()
        self._strays: list[tuple[int, int, int]] = []
        self._spikes: list[tuple[int, int]] = []
        self._heard_at = BEGINNING

    def take(self, reports: Iterable[Report]) -> None:
        for report in reports:
            for each, verdict in self._hindsight.take(report):
                self._tell(mark(each, verdict))

    def finish(self) -> Story:
        """Returns the story of the records so far. The narrator can take no more records after this."""
        for each, verdict in self._hindsight.finish():
            self._tell(mark(each, verdict))
        self._inputs.finish()
        self._contact.finish()
        self._placer.finish()
        return Story(
            self._fixes.columns(),
            self._fixes,
            [*self._trips, *map(Drive, self._finder.finish())],
            self._placer.lost,
            self._placer.last_loss,
            self._inputs.levels,
            self._contact.levels,
            self._keys.holds,
            self._strays,
            self._spikes,
            self._heard_at,
        )

    def _tell(self, report: Report) -> None:
        self._inputs.take(report)
        running = self._inputs.running
        if self._inputs.is_new_start:
            self._keys.end_at(self._heard_at)
        if report.extras:
            self._keys.take(report.at, report.extras.driver_key, running)
        self._contact.take(report)
        self._note_fix(report)
        for fix in self._placer.take(report, running):
            self._trips += map(Drive, self._finder.take(fix))
        self._heard_at = report.at

    def _note_fix(self, report: Report) -> None:
        if report.lat is None or report.lon is None:
            return
        if report.doubtful:
            self._strays.append((report.at, report.lat, report.lon))
            return
        speed_kmh = report.speed_kmh
        if report.speed_doubtful:
            self._spikes.append((report.at, speed_kmh or 0))
        if speed_kmh is None or report.speed_doubtful:
            speed_kmh = UNKNOWN
        shows_work = not belief.is_poor(report.extras.accuracy_m) if report.extras else report.inputs is not None
        stream = report.source if shows_work else UNKNOWN
        self._fixes.add((report.at, report.lat, report.lon, speed_kmh, stream))
