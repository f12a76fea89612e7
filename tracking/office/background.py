"""The job that raises service reminders, and keeps the periods that private trips hide up to date."""

import time

from tracking.office.upkeep import OfficeUpkeep
from tracking.runner.jobs import Job, JobRunner


class KeepOffice(Job):
    name = "office"

    def __init__(self, runner: JobRunner) -> None:
        super().__init__(runner)
        self._upkeep = OfficeUpkeep()

    def run_once(self) -> float:
        began = time.monotonic()
        self.pace(self._upkeep.steps())
        # A round recomputes today's trips, so the job then rests for ten times as long as the round took.
        return min(600, max(5, 10 * (time.monotonic() - began)))


JOBS = [KeepOffice]
