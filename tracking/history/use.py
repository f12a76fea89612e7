"""How a vehicle was used: the distances and the times on its timeline. They tell no place."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from operator import or_
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracking.domain.inputs import BLIND, IGNITION_KNOWN, KNOWN, RUNNING
from tracking.domain.instants import END
from tracking.domain.periods import Periods
from tracking.domain.story import Numbers
from tracking.history.chapters import Chapter, StoredTrip, series
from tracking.models.vehicle import INPUT_NAMES, WiredDevice


class Input(NamedTuple):
    on: Periods
    observed: Periods


def _periods(times: Numbers, holds: NDArray[np.bool_]) -> Periods:
    return Periods(times[holds], np.append(times[1:], END)[: len(times)][holds])


class Use:
    """Ask it only about times within the period of the timeline that made it."""

    def __init__(
        self, chapters: Sequence[Chapter], trips: Sequence[StoredTrip], unknown: Callable[[], Periods]
    ) -> None:
        self._chapters = chapters
        self._trips = trips
        self._unknown = unknown

    @cached_property
    def _way(self) -> tuple[Numbers, Numbers]:
        times, metres = series([chapter.way for chapter in self._chapters])
        return times, metres.cumsum()

    def metres_by(self, times: ArrayLike) -> NDArray[np.float64]:
        """Returns the distance that had been driven by each time, from an arbitrary zero."""
        times = np.asarray(times)
        return np.interp(times, *self._way) if len(self._way[0]) else np.zeros(times.shape)

    def metres_during(self, periods: Periods, edges: Sequence[int]) -> NDArray[np.float64]:
        """Returns the distance that was driven during some periods, from each edge to the next."""
        ends = np.concatenate([[0], (self.metres_by(periods.ends) - self.metres_by(periods.starts)).cumsum()])
        begun = periods.starts.searchsorted(edges, "right")
        still_to_come = self.metres_by(np.append(edges[0], periods.ends)[begun]) - self.metres_by(edges)
        return np.diff(ends[begun] - np.maximum(0, still_to_come))

    def trips_begun(self, edges: Sequence[int]) -> Numbers:
        """Returns how many trips began from each edge to the next."""
        return np.diff(np.searchsorted([trip.start.at for trip in self._trips], edges))

    def crosses(self, edges: Sequence[int]) -> NDArray[np.bool_]:
        """Returns, for each time, whether a trip goes on across it."""
        times = np.asarray(edges)
        crossed: NDArray[np.bool_] = self.driving.seconds_between(times - 1, times + 1) == 2
        return crossed

    @cached_property
    def driving(self) -> Periods:
        return Periods([trip.start.at for trip in self._trips], [trip.end.at for trip in self._trips])

    @property
    def unknown(self) -> Periods:
        return self._unknown()

    @cached_property
    def _states(self) -> tuple[Numbers, Numbers]:
        return series([chapter.states for chapter in self._chapters])

    def _while(self, bits: int, without: int = 0) -> Periods:
        times, states = self._states
        return _periods(times, states & (bits | without) == bits)

    def inputs(self, devices: Iterable[WiredDevice]) -> dict[str, Input]:
        """Returns each named input of the devices. A name that several devices have is one input."""
        found: dict[str, Input] = {}
        for _address, since, until, wiring in devices:
            carried = Periods([since], [until])
            for line, name in enumerate(wiring.names):
                if name:
                    label = f"{name} ({INPUT_NAMES[line]})" if wiring.names.count(name) > 1 else name
                    own = Input(self._while(1 << line) & carried, self._while(1 << KNOWN + line) & carried)
                    found[label] = Input(*map(or_, found[label], own)) if label in found else own
        return found

    @cached_property
    def ignition_known(self) -> Periods:
        return self._while(IGNITION_KNOWN)

    @property
    def engine(self) -> Periods:
        """Returns the time with the ignition on, and the driving time for which the ignition is unknown."""
        return self._while(RUNNING) | (self.driving & ~self.ignition_known)

    @property
    def idle(self) -> Periods:
        """Returns the time in which the vehicle is known to have stood with the ignition on."""
        running = self._while(RUNNING, without=BLIND)
        return running & ~(self.driving | self.unknown) if len(running.starts) else running

    @property
    def in_contact(self) -> Periods:
        """Returns the driving time that was covered by live reports."""
        times, levels = series([chapter.contact for chapter in self._chapters])
        return _periods(times, levels > 0) & self.driving
