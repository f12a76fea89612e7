"""The job that keeps this process's leases from running out."""

from tracking.runner import leases
from tracking.runner.jobs import Job


class RenewLeases(Job):
    name = "leases"

    def run_once(self) -> float:
        leases.renew_all()
        return leases.LASTS_S / 5


JOBS = [RenewLeases]
