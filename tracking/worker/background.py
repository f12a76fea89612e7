"""The jobs that need several packages, and so belong to none of them."""

import math
import time
from collections.abc import Iterator

from django.contrib.sessions.models import Session

from tracking import clock
from tracking.coverage import marking
from tracking.domain.instants import instant
from tracking.domain.timing import DAY_S
from tracking.history import retention
from tracking.history.status import Status
from tracking.models import Site, Submission
from tracking.office.upkeep import OfficeUpkeep
from tracking.runner.jobs import Job, JobRunner
from tracking.timekeeping import redating, site_time
from tracking.worker.heartbeat import Heartbeat
from tracking.worker.history_upkeep import Upkeep

_SAVE_STATUS_EVERY_S = 3
_SUBMISSIONS_KEPT_S = 30 * DAY_S


class Prune(Job):
    """Deletes history that is older than the site keeps, expired sessions, and old receipts of forms."""

    name = "retention"

    def __init__(self, runner: JobRunner) -> None:
        super().__init__(runner)
        self._office = OfficeUpkeep()
        self._marking = marking.BeforePruning()

    def run_once(self) -> float:
        if redating.is_pending():  # some records are not as old as they seem
            return 5
        now = site_time.seen_to()
        days = Site.load().retention_days
        if days is not None and not self.pace(self._marking.steps((int(now) // DAY_S - days) * DAY_S)):
            return 0
        if retention.prune_step(now, self._office.before_pruning):
            return 0.1
        Session.objects.filter(expire_date__lt=instant(now)).delete()
        Submission.objects.filter(at__lt=instant(now - _SUBMISSIONS_KEPT_S)).delete()
        return 60


class KeepHistory(Job):
    """Seals and derives history, and tells the pages how far it has come."""

    name = "history"

    def __init__(self, runner: JobRunner) -> None:
        super().__init__(runner)
        self._upkeep = Upkeep()
        self._saved_status: Status | None = None
        self._saved_at = -math.inf

    def run_once(self) -> float:
        is_done = self.pace(self._steps())
        self._save_status()
        return 5 if is_done else 0

    def _steps(self) -> Iterator[None]:
        for _ in self._upkeep.steps(clock.now()):
            if time.monotonic() - self._saved_at > _SAVE_STATUS_EVERY_S:
                self._save_status()
            yield

    def _save_status(self) -> None:
        self._saved_at = time.monotonic()
        status = self._upkeep.status
        if status != self._saved_status:
            status.save()
            self._saved_status = status


JOBS = [Prune, KeepHistory, Heartbeat]
