"""Declares the worker's jobs that raise alerts and send notifications."""

import math
import time

from tracking import clock
from tracking.alerts import deadlines, outbox
from tracking.alerts.courier import Courier
from tracking.models import WorkerBeat
from tracking.runner.jobs import Job, JobRunner

# Every waiting alert is reviewed this often, in case the settings changed while the alert was being opened.
_REVIEW_ALL_EVERY_S = 300
_BEAT_EVERY_S = 2  # The worker counts as dead after 15 s.


class CheckAlerts(Job):
    """This job raises the site's own alerts, reviews waiting alerts, and records that the worker is alive."""

    name = "alerts"
    is_vital = True

    def __init__(self, runner: JobRunner) -> None:
        super().__init__(runner)
        self._reviewed_all_at = -math.inf
        self._beat_at = -math.inf
        self._last_beats: dict[str, float] = {}

    def run_once(self) -> float:
        all_waiting = time.monotonic() - self._reviewed_all_at > _REVIEW_ALL_EVERY_S
        deadlines.check_site(clock.now(), self.working_since, self._last_beats)
        deadlines.review_alerts(clock.now(), self.working_since, all_waiting=all_waiting)
        if all_waiting:
            self._reviewed_all_at = time.monotonic()
        now = clock.now()
        if abs(now - self._beat_at) >= _BEAT_EVERY_S and self.runner.is_ready(apart_from=self):
            WorkerBeat.note(now)
            self._beat_at = now
        return 0.5


class CheckSilences(Job):
    """This job handles the radios whose deadlines have passed."""

    name = "silences"
    is_vital = True

    def run_once(self) -> float:
        deadlines.check_silences(clock.now(), self.working_since)
        return 0.5


class StartCouriers(Job):
    """This job starts a `Courier` for each destination that has a message due."""

    name = "sending"
    is_vital = True

    def run_once(self) -> float:
        for destination in outbox.destinations_with_work(clock.moment()):
            self.runner.start(Courier(self.runner, destination))
        return 0.25


JOBS = [CheckAlerts, CheckSilences, StartCouriers]
