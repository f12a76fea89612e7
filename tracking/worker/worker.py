"""The worker: alerts, sending, history, the office, backups and so on, each job on a thread of its own."""

import logging
import threading
import time
from collections.abc import Callable, Iterator

from django.conf import settings
from django.contrib.sessions.models import Session
from django.db import connection

from tracking import clock
from tracking.administration.signon import rechecking
from tracking.alerts import deadlines
from tracking.alerts.courier import Courier
from tracking.backups import automatic, disks, scratch
from tracking.coverage import sums
from tracking.domain.instants import instant
from tracking.feeds.delivery import Feeder
from tracking.history import retention
from tracking.history.status import Status
from tracking.live import health
from tracking.models import Submission
from tracking.office.upkeep import OfficeUpkeep
from tracking.reports import scheduled
from tracking.runner.priority import give_way
from tracking.timekeeping import redating, site_time
from tracking.worker.heartbeat import Heartbeat
from tracking.worker.history_upkeep import Upkeep

log = logging.getLogger(__name__)

_STUCK_AFTER_S = 20
_HELD_UP_S = 8
_REVIEW_ALL_EVERY_S = 300  # in case a change of settings crossed a new alert
_LONGEST_ROUND_S = 120  # then it starts again, so that years of old history do not keep this morning's waiting
_TELL_EVERY_S = 3
_SUBMISSIONS_KEPT_S = 30 * 86_400


class Job(threading.Thread):
    """Does `work` again and again. That returns how long to rest."""

    def __init__(self, name: str, work: Callable[[], float], stop: threading.Event) -> None:
        super().__init__(name=name, daemon=True)
        self._work, self._stopping = work, stop
        self._failing, self._done_at = False, -float("inf")
        self.working_since = 0.0  # its start, or when it last failed, was held up, or saw the site's time move

    def is_working(self) -> bool:
        return not self._failing and time.monotonic() - self._done_at < _STUCK_AFTER_S

    def run(self) -> None:
        rest, began, moved_s = 0.0, -float("inf"), clock.moved_s()
        while not self._stopping.wait(rest):
            if self._failing or time.monotonic() - began > rest + _HELD_UP_S or moved_s != clock.moved_s():
                self.working_since, moved_s = clock.read()
            began = time.monotonic()
            try:
                rest = self._work()
                self._failing, self._done_at = False, time.monotonic()
            except clock.TimeMoved:
                rest = 0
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
        self._courier, self._feeder = Courier(), Feeder(give_way, site_time.seen_to)
        self._office = OfficeUpkeep()
        self._reviewed_all_at = -float("inf")
        self._last_beats: dict[str, float] = {}
        self._alerts = Job("alerts", self._check_alerts, self._stop)
        self._silences = Job("silences", self._check_silences, self._stop)
        self._sending = Job("sending", self._send, self._stop)
        self._upkeep, self._told, self._told_at = Upkeep(), Status(-1), -float("inf")
        chores = {"retention": self._prune, "history": self._keep_history, "coverage": self._pack_coverage}
        chores |= {"office": self._keep_office, "reports": self._send_reports, "redating": self._redate}
        chores |= {"backups": self._back_up, "disk": self._look_at_data, "backups' disk": self._look_at_backups}
        self._jobs = [self._alerts, self._silences, self._sending, Job("feeds", self._feeder.round, self._stop)]
        self._jobs += [Job(name, work, self._stop) for name, work in chores.items()]
        if settings.SSO.ldap_url or settings.SSO.oidc_issuer:
            self._jobs.append(Job("directories", self._recheck_users, self._stop))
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
        self._feeder.finish()

    def _check_alerts(self) -> float:
        since, all_waiting = self._alerts.working_since, time.monotonic() - self._reviewed_all_at > _REVIEW_ALL_EVERY_S
        deadlines.check_site(clock.now(), since, self._last_beats)
        deadlines.review_alerts(clock.now(), since, all_waiting=all_waiting)
        if all_waiting:
            self._reviewed_all_at = time.monotonic()
        if self._silences.is_working() and self._sending.is_working():
            health.note_worker(clock.now())
        return 0.5

    def _check_silences(self) -> float:
        deadlines.check_silences(clock.now(), self._silences.working_since)
        return 0.5

    def _send(self) -> float:
        self._courier.round()
        return 0.25

    def _prune(self) -> float:
        if redating.is_pending():  # some records are not as old as they seem
            return 5
        if retention.prune_step(site_time.seen_to(), self._office.before_pruning):
            return 0.1
        Session.objects.filter(expire_date__lt=instant(site_time.seen_to())).delete()
        Submission.objects.filter(at__lt=instant(site_time.seen_to() - _SUBMISSIONS_KEPT_S)).delete()
        return 60

    def _redate(self) -> float:
        return 2 if self._paced(redating.steps()) else 0

    def _paced(self, steps: Iterator[None], after_each: Callable[[], None] = lambda: None) -> bool:
        """Rests for half as long as each step took, and lets a batch go first. False if it gave up before the end."""
        began = resumed = time.monotonic()
        for _ in steps:
            after_each()
            if self._stop.wait((time.monotonic() - resumed) / 2) or resumed - began > _LONGEST_ROUND_S:
                return False
            give_way()
            resumed = time.monotonic()
        return True

    def _keep_history(self) -> float:
        is_done = self._paced(self._upkeep.steps(clock.now()), self._tell_progress)
        self._tell_progress(at_once=True)
        return 5 if is_done else 0

    def _tell_progress(self, at_once: bool = False) -> None:
        if at_once or time.monotonic() - self._told_at > _TELL_EVERY_S:
            self._told_at = time.monotonic()
            if (status := self._upkeep.status) != self._told:
                status.save()
                self._told = status

    def _keep_office(self) -> float:
        """It works today's trips out afresh, so it rests for ten times as long as it took."""
        began = time.monotonic()
        self._paced(self._office.steps())
        return min(600, max(5, 10 * (time.monotonic() - began)))

    def _send_reports(self) -> float:
        scheduled.send_due(site_time.sure_time(), give_way)
        return 10

    def _recheck_users(self) -> float:
        rechecking.recheck()
        return 5

    def _pack_coverage(self) -> float:
        return 30 if self._paced(sums.pack_all(lambda error: log.error("%s", error))) else 0

    def _back_up(self) -> float:
        automatic.make_if_due(self._stop)
        return 3

    def _look_at_data(self) -> float:
        scratch.sweep(settings.DATA_DIR)
        disks.look_at_data(clock.now())
        return 30

    def _look_at_backups(self) -> float:
        scratch.sweep(settings.BACKUP_DIR)
        disks.look_at_backups(clock.now())
        return 60
