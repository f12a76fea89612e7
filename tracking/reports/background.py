"""The job that sends the scheduled reports."""

from tracking.reports import scheduled
from tracking.runner.jobs import Job
from tracking.runner.priority import give_way
from tracking.timekeeping import site_time


class SendReports(Job):
    name = "reports"

    def run_once(self) -> float:
        scheduled.send_due(site_time.sure_time(), give_way)
        return 10


JOBS = [SendReports]
