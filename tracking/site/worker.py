"""The worker: alerts, silences, sending, retention and the heartbeat, each on a thread of its own."""

import logging
import threading
import time
from collections.abc import Callable

from django.conf import settings
from django.contrib.sessions.backends.db import SessionStore
from django.db import connection

from tracking.alerts import deadlines
from tracking.alerts.courier import Courier
from tracking.history import retention
from tracking.live import health
from tracking.site.heartbeat import Heartbeat

log = logging.getLogger(__name__)

_STUCK_AFTER_S = 20
_HELD_UP_S = 8
_REVIEW_ALL_EVERY_S = 300  # in case a change of settings crossed a new alert, or the clock was set


class Job(threading.Thread):
    """Does `work` again and again. That returns how long to rest."""

    def __init__(self, name: str, work: Callable[[], float], stop: threading.Event) -> None:
        super().__init__(name=name, daemon=True)
        self._work, self._stopping = work, stop
        self._failing, self._done_at = False, -float("inf")
        self.working_since = 0.0  # its start, or the last time that it failed or was held up

    def is_working(self) -> bool:
        return not self._failing and time.monotonic() - self._done_at < _STUCK_AFTER_S

    def run(self) -> None:
        rest, began = 0.0, -float("inf")
        while not self._stopping.wait(rest):
            if self._failing or time.monotonic() - began > rest + _HELD_UP_S:
                self.working_since = time.time()
            began = time.monotonic()
            try:
                rest = self._work()
                self._failing, self._done_at = False, time.monotonic()
            except Exception as error:
                if not self._failing:
                    log.warning("%s: %s", self.name, error, exc_info=True)
                self._failing, rest = True, 1.0
                connection.close()
        connection.close()


class Worker:
    name = "worker"

    def __init__(self) -> None:
        self._stop = threading.Event()
        self._courier = Courier()
        self._reviewed_all_at = -float("inf")
        self._alerts = Job("alerts", self._check_alerts, self._stop)
        self._silences = Job("silences", self._check_silences, self._stop)
        self._sending = Job("sending", self._send, self._stop)
        self._jobs = [self._alerts, self._silences, self._sending, Job("retention", self._prune, self._stop)]
        if settings.HEARTBEAT_URL:
            self._jobs.append(Job("heartbeat", Heartbeat(settings.HEARTBEAT_URL, self.ready).round, self._stop))

    def start(self) -> None:
        for job in self._jobs:
            job.start()

    def ready(self) -> bool:
        return all(job.is_working() for job in (self._alerts, self._silences, self._sending))

    def stop(self) -> None:
        self._stop.set()
        deadline = time.monotonic() + 5
        for job in self._jobs:
            job.join(max(0, deadline - time.monotonic()))
        self._courier.finish()

    def _check_alerts(self) -> float:
        since, all_waiting = self._alerts.working_since, time.monotonic() - self._reviewed_all_at > _REVIEW_ALL_EVERY_S
        deadlines.check_site(time.time(), since)
        deadlines.review_alerts(time.time(), since, all_waiting=all_waiting)
        if all_waiting:
            self._reviewed_all_at = time.monotonic()
        if self._silences.is_working() and self._sending.is_working():
            health.note_worker(time.time())
        return 0.5

    def _check_silences(self) -> float:
        deadlines.check_silences(time.time(), self._silences.working_since)
        return 0.5

    def _send(self) -> float:
        self._courier.round()
        return 0.25

    def _prune(self) -> float:
        if retention.prune_step(time.time()):
            return 0.1
        SessionStore.clear_expired()
        return 60
