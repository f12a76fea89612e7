"""The worker: the part of a process that runs the jobs which the packages declare in their `background.py`."""

import pkgutil
from importlib import import_module
from importlib.util import find_spec

import tracking
from tracking.runner.jobs import Job, JobRunner


def declared_jobs() -> list[type[Job]]:
    packages = [each.name for each in pkgutil.iter_modules(tracking.__path__) if each.ispkg]
    modules = [import_module(name) for package in packages if find_spec(name := f"tracking.{package}.background")]
    return [job for module in modules for job in module.JOBS if job.is_wanted()]


class Worker:
    name = "worker"

    def __init__(self) -> None:
        self.runner = JobRunner()
        self.jobs = [job(self.runner) for job in declared_jobs()]

    def start(self) -> None:
        for job in self.jobs:
            self.runner.start(job)

    def ready(self) -> bool:
        return self.runner.is_ready()

    def stop(self) -> None:
        self.runner.stop()
