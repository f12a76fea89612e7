"""The job that packs the coverage sums of the hours that are over."""

import logging

from tracking.coverage import sums
from tracking.runner.jobs import Job

log = logging.getLogger(__name__)


class PackCoverage(Job):
    name = "coverage"

    def run_once(self) -> float:
        is_done = self.pace(sums.pack_all(lambda error: log.error("%s", error)))
        return 30 if is_done else 0


JOBS = [PackCoverage]
