"""The job that corrects history after the site time has moved."""

from tracking.runner.jobs import Job
from tracking.timekeeping import redating


class Redate(Job):
    name = "redating"

    def run_once(self) -> float:
        is_done = self.pace(redating.steps())
        return 2 if is_done else 0


JOBS = [Redate]
