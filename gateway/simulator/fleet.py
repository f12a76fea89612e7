"""Runs emulated vehicles in real time, or faster."""

import itertools
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gateway.simulator.modem import Modem, Surroundings
from gateway.simulator.senders import Sender


class Unit(NamedTuple):
    address: int
    modem: Modem
    surroundings: Callable[[int], Surroundings]  # takes a time on the modem's clock


def drive(
    units: Sequence[Unit], sender: Sender, start: int, seconds: int | None, speed: float, stop: threading.Event
) -> int:
    """Steps each modem once for each emulated second, spread evenly in time. Returns the number of datagrams sent."""
    began = time.monotonic()
    sent = 0
    for elapsed in itertools.count() if seconds is None else range(seconds + 1):
        for index, unit in enumerate(units):
            if index % 50 == 0 and stop.wait(began + (elapsed + index / len(units)) / speed - time.monotonic()):
                return sent
            for payload in unit.modem.step(start + elapsed, unit.surroundings(start + elapsed)).sent:
                sender.send(unit.address, payload)
                sent += 1
    return sent
