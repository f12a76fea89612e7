"""The jobs that pack the coverage sums of the hours that are over, and that note where modems were moved."""

import logging

from tracking.coverage import marking, sums
from tracking.models import Assignment
from tracking.runner.jobs import Job

log = logging.getLogger(__name__)


class PackCoverage(Job):
    name = "coverage"

    def run_once(self) -> float:
        is_done = self.pace(sums.pack_all(lambda error: log.error("%s", error)))
        return 30 if is_done else 0


class MarkSwaps(Job):
    """Spares the Recorders pages from searching history. It affects the speed of their answers, and not the content."""

    name = "recorders"

    def run_once(self) -> float:
        self.pace(marking.mark_swaps(Assignment.objects.all()))
        return 60


JOBS = [PackCoverage, MarkSwaps]
