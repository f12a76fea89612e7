"""What all links have in common."""

import threading
from abc import ABC, abstractmethod
from collections import deque
from typing import Any, NamedTuple
from zlib import crc32

from gateway.spool import Spool
from gateway.tally import Tally


class LinkError(Exception):
    """A link's URL is wrong, or its port cannot be had."""


class Intake(NamedTuple):
    """Where a link puts what it receives and what it refuses, until it is told to stop."""

    spool: Spool
    tally: Tally
    stop: threading.Event


class Link(ABC):
    def __init__(self, name: str) -> None:
        self.name = name
        self.id = crc32(name.encode()) & 0xFFFFFF  # stored with each radio, to know whose link has broken
        self.connected = False
        self.frames = 0
        self.traffic_at: float | None = None
        self.broken_at: float | None = None  # set from a break until there is traffic again
        self.error = ""
        self._counts: deque[tuple[float, int]] = deque(maxlen=20)

    def open(self) -> None:  # noqa: B027
        """Raises LinkError for what waiting would not mend."""

    @abstractmethod
    def run(self, intake: Intake) -> None:
        """On a thread of its own."""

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
            "kernel_drops": self.kernel_drops(),
        }
