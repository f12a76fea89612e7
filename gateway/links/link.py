"""The base class of all links, with their status and their restart after a crash."""

import logging
import threading
from abc import ABC, abstractmethod
from collections import deque
from typing import Any, NamedTuple
from zlib import crc32

from gateway.errors import UNEXPECTED
from gateway.known import Known
from gateway.spool import Spool
from gateway.tally import Tally
from tracking import clock

log = logging.getLogger(__name__)

_RESTART_S = 2.0


class LinkError(Exception):
    """A link's URL is wrong, or its port cannot be opened."""


class Intake(NamedTuple):
    """What a running link is given: its spool, the tally of refusals, a stop signal and the cache of trackers."""

    spool: Spool
    tally: Tally
    stop: threading.Event
    known: Known = Known()


class Link(ABC):
    faces_internet = False  # if True, the link has its own spool, so that a flood on it delays no other link

    def __init__(self, name: str) -> None:
        self.name = name
        self.id = crc32(name.encode()) & 0xFFFFFF  # stored with each radio, to match radios to a broken link
        self.connected = False
        self.frames = 0
        self.traffic_at: float | None = None
        self.broken_at: float | None = None  # set when the link breaks, and cleared by the next traffic
        self.error = ""
        self.restarts = 0
        self.crashed = False  # True while the link waits for its restart
        self._counts: deque[tuple[float, int]] = deque(maxlen=20)

    def open(self) -> None:  # noqa: B027
        """Opens the link's ports. Raises LinkError for a fault that a retry would not mend."""

    @abstractmethod
    def run(self, intake: Intake) -> None:
        """Receives until `intake.stop` is set. May be called again after it has raised."""

    def keep_running(self, intake: Intake) -> None:
        """Calls `run` on the link's thread. After an exception, reports the link as broken and calls `run` again."""
        while True:
            try:
                return self.run(intake)
            except Exception:
                log.exception("%s has failed, and will be restarted", self.name)
                self.broken_at = self.broken_at or clock.now()
                self.error = f"it was restarted after {UNEXPECTED}"
                self.connected = False
                self.crashed = True
                self.restarts = self.restarts + 1
            if intake.stop.wait(_RESTART_S):
                return None
            self.crashed = False

    def kernel_drops(self) -> int | None:
        return None

    def status(self, now: float) -> dict[str, Any]:
        self._counts.append((now, self.frames))
        since, frames = self._counts[0]
        return {
            "id": self.id,
            "name": self.name,
            "connected": self.connected,
            "frames": self.frames,
            "rate": round((self.frames - frames) / max(1.0, now - since), 1),
            "traffic_at": self.traffic_at,
            "broken_at": self.broken_at,
            "error": self.error,
            "restarts": self.restarts,
            "kernel_drops": self.kernel_drops(),
        }
