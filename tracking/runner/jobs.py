"""The job runner. Every piece of the worker's work is a `Job`, and runs on a thread of its own.

A package declares its jobs by listing them as `JOBS` in its `background.py`, where the worker finds them. A job only
says how to do one round, and how long to rest after it. The runner repeats it, retries it after a failure or a database
outage, and stops it. A job that needs a thread for each destination or feed starts more jobs, which end by themselves.
"""

import logging
import math
import threading
import time
from collections.abc import Iterator

from django.db import InterfaceError, OperationalError, connection

from tracking import clock
from tracking.runner.priority import give_way

log = logging.getLogger(__name__)

_RETRY_S = 1
_STUCK_AFTER_S = 20  # a job that has finished no round for this long does not count as working
_HELD_UP_S = 8  # a round that takes this long may have missed what happened meanwhile
_LONGEST_ROUND_S = 120  # then `pace` gives up, so that years of old history do not keep this morning's waiting
_STOPS_WITHIN_S = 5


def _is_outage(error: Exception) -> bool:
    """Returns whether the error comes from the database being out of reach."""
    is_connected = connection.connection is not None
    return isinstance(error, OperationalError | InterfaceError) and not (is_connected and connection.is_usable())


class Job:
    name: str  # only one job of a name runs in a process
    is_vital = False  # the worker is ready only while all its vital jobs are working

    def __init__(self, runner: "JobRunner") -> None:
        self.runner = runner
        self.stopping = threading.Event()
        # The site time at which the job started, last failed, was held up, or saw that time move.
        self.working_since = 0.0
        self._is_failing = False
        self.is_in_outage = False
        self._done_at = -math.inf

    @classmethod
    def is_wanted(cls) -> bool:
        """Returns False if the site's settings have no use for the job."""
        return True

    def run_once(self) -> float | None:
        """Does one round. Returns the seconds to rest, or None if the job is over. If it raises, it is retried."""
        raise NotImplementedError

    def close(self) -> None:
        """Is called on the job's thread when the job ends."""

    def pace(self, steps: Iterator[None]) -> bool:
        """Does a long piece of work without slowing ingest. Returns False if it gave up before the end.

        After each step it rests for half as long as the step took, and lets a batch of ingest go first.
        """
        began = resumed = time.monotonic()
        for _ in steps:
            if self.stopping.wait((time.monotonic() - resumed) / 2) or resumed - began > _LONGEST_ROUND_S:
                return False
            give_way()
            resumed = time.monotonic()
        return True

    def is_working(self) -> bool:
        return not self._is_failing and time.monotonic() - self._done_at < _STUCK_AFTER_S

    def run(self) -> None:
        rest_s: float | None = 0
        began = -math.inf
        moved_s = clock.moved_s()
        try:
            while rest_s is not None and not self.stopping.wait(rest_s):
                was_held_up = time.monotonic() - began > rest_s + _HELD_UP_S
                if self._is_failing or was_held_up or moved_s != clock.moved_s():
                    self.working_since, moved_s = clock.read()
                began = time.monotonic()
                rest_s = self._attempt()
        finally:
            self.close()
            connection.close()

    def _attempt(self) -> float | None:
        try:
            rest_s = self.run_once()
        except clock.TimeMoved:
            return 0
        except Exception as error:
            self._note_failure(error)
            connection.close()  # it may be broken, and the next query opens a new one
            return _RETRY_S
        self._is_failing = False
        self.is_in_outage = False
        self._done_at = time.monotonic()
        return rest_s

    def _note_failure(self, error: Exception) -> None:
        """Logs the first of a run of failures. An outage stops every job, so only the first job to meet it logs it."""
        is_outage = _is_outage(error)
        if is_outage:
            is_known = any(job.is_in_outage for job in (self, *self.runner.running()))
        else:
            is_known = self._is_failing and not self.is_in_outage
        self._is_failing = True
        self.is_in_outage = is_outage
        if not is_known:
            log.warning("%s: %s", self.name, error, exc_info=True)


class JobRunner:
    def __init__(self) -> None:
        self._threads: dict[Job, threading.Thread] = {}
        self._lock = threading.RLock()
        self._is_stopping = False

    def running(self) -> list[Job]:
        with self._lock:
            self._threads = {job: thread for job, thread in self._threads.items() if thread.is_alive()}
            return list(self._threads)

    def start(self, job: Job) -> None:
        """Starts the job, unless one of its name is still running."""
        with self._lock:
            if not self._is_stopping and all(other.name != job.name for other in self.running()):
                thread = threading.Thread(target=job.run, name=job.name, daemon=True)
                thread.start()
                self._threads[job] = thread

    def is_ready(self, *, apart_from: Job | None = None) -> bool:
        """Returns True if the vital jobs are all working."""
        vital = [job for job in self.running() if job.is_vital and job is not apart_from]
        return bool(vital) and all(job.is_working() for job in vital)

    def stop(self) -> None:
        """Gives the jobs a few seconds to finish their rounds, so that a restart does not repeat a message."""
        with self._lock:
            self._is_stopping = True
            threads = dict(self._threads)
        for job in threads:
            job.stopping.set()
        deadline = time.monotonic() + _STOPS_WITHIN_S
        for thread in threads.values():
            thread.join(max(0, deadline - time.monotonic()))
