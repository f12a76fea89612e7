"""The jobs without which nobody would be alerted."""

import math
import time

from tracking import clock
from tracking.alerts import deadlines, outbox
from tracking.alerts.courier import Courier
from tracking.models import WorkerBeat
from tracking.runner.jobs import Job, JobRunner

_REVIEW_ALL_EVERY_S = 300  # in case a change of settings crossed a new alert


class CheckAlerts(Job):
    """Raises the site's own alerts, reviews the alerts that are waiting, and gives the worker's sign of life."""

    name = "alerts"
    is_vital = True

    def __init__(self, runner: JobRunner) -> None:
        super().__init__(runner)
        self._reviewed_all_at = -math.inf
        self._last_beats: dict[str, float] = {}

    def run_once(self) -> float:
        all_waiting = time.monotonic() - self._reviewed_all_at > _REVIEW_ALL_EVERY_S
        deadlines.check_site(clock.now(), self.working_since, self._last_beats)
        deadlines.review_alerts(clock.now(), self.working_since, all_waiting=all_waiting)
        if all_waiting:
            self._reviewed_all_at = time.monotonic()
        if self.runner.is_ready(apart_from=self):
            WorkerBeat.note(clock.now())
        return 0.5


class CheckSilences(Job):
    name = "silences"
    is_vital = True

    def run_once(self) -> float:
        deadlines.check_silences(clock.now(), self.working_since)
        return 0.5


class StartCouriers(Job):
    name = "sending"
    is_vital = True

    def run_once(self) -> float:
        for destination in outbox.destinations_with_work(clock.moment()):
            self.runner.start(Courier(self.runner, destination))
        return 0.25


JOBS = [CheckAlerts, CheckSilences, StartCouriers]
