"""The worker: deadlines, sending and retention, each on a thread of its own."""

import logging
import threading
import time
from collections.abc import Callable

from django.contrib.sessions.backends.db import SessionStore
from django.db import DatabaseError, InterfaceError, connection

from tracking.alerts import deadlines
from tracking.alerts.courier import Courier
from tracking.history import retention

log = logging.getLogger(__name__)


class Worker:
    name = "worker"

    def __init__(self) -> None:
        self._stop = threading.Event()
        self._courier = Courier()
        self._working: dict[str, bool] = {}
        self._working_since = 0.0
        jobs = {"deadlines": self._sweep, "sending": self._send, "retention": self._prune}
        self._threads = [threading.Thread(target=self._repeat, args=job, daemon=True) for job in jobs.items()]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def ready(self) -> bool:
        return bool(self._working.get("deadlines") and self._working.get("sending"))

    def stop(self) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join(5)
        self._courier.finish()

    def _repeat(self, name: str, job: Callable[[], float]) -> None:
        """A job returns how long to rest."""
        rest = 0.0
        while not self._stop.wait(rest):
            try:
                rest = job()
                self._working[name] = True
            except Exception as error:
                if self._working.get(name, True):
                    log.warning("%s: %s", name, error, exc_info=not isinstance(error, DatabaseError | InterfaceError))
                self._working[name], rest = False, 1.0
                connection.close()
        connection.close()

    def _sweep(self) -> float:
        if not self._working.get("deadlines"):
            self._working_since = time.time()
        deadlines.sweep(time.time(), self._working_since)
        return 0.5

    def _send(self) -> float:
        self._courier.round()
        return 0.25

    def _prune(self) -> float:
        if retention.prune_step(time.time()):
            return 0.1
        SessionStore.clear_expired()
        return 60
