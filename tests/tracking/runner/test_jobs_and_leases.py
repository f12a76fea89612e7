"""The job runner and leases, with real threads."""

import time

import pytest
from django.db import OperationalError

from tests.harness.datagrams import rec
from tests.harness.waiting import until
from tracking import clock
from tracking.domain.reckoning import Move
from tracking.runner import leases
from tracking.runner.jobs import Job, JobRunner
from tracking.timekeeping import moving, site_time
from tracking.worker.worker import declared_jobs


def test_a_lease_has_one_holder_until_it_is_released_or_runs_out(air):
    first = leases.take("work", [1, 2])
    assert (leases.take("work", [2, 3]), first.is_held()) == (None, True)
    with leases.take("work", [3]), leases.take("other work", [1]):
        assert sorted(row["key"] for row in leases.taken("work")) == [1, 2, 3]
    air.clock.shift(leases.LASTS_S + 1)
    second = leases.take("work", [1, 2])
    leases.renew_all()
    first.release()
    assert (first.is_held(), second.is_held(), leases.take("work", [1])) == (False, True, None)


def test_a_lease_that_its_holder_has_dropped_is_not_renewed(air):
    leases.take("work")
    air.clock.shift(leases.LASTS_S - 1)
    leases.renew_all()
    air.clock.shift(2)
    assert leases.take("work")


@pytest.mark.parametrize("by_s", [86_400, -86_400])
def test_a_lease_keeps_its_length_when_the_site_time_moves(air, by_s):
    leases.take("work")
    moving.move(site_time.load(), Move(by_s))
    air.clock.shift(by_s + leases.LASTS_S - 1)
    assert leases.take("work") is None
    air.clock.shift(2)
    assert leases.take("work")


class Scripted(Job):
    """Returns or raises each of its outcomes in turn."""

    name = "scripted"
    is_vital = True

    def __init__(self, runner, *outcomes):
        super().__init__(runner)
        self.outcomes = list(outcomes)
        self.is_closed = False

    def run_once(self):
        outcome = self.outcomes.pop(0)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def close(self):
        self.is_closed = True


def test_a_job_is_retried_after_an_outage_and_the_worker_is_not_ready_meanwhile(caplog):
    runner = JobRunner()
    runner.start(job := Scripted(runner, clock.TimeMoved(), OperationalError("gone"), OperationalError("gone"), 60))
    until(lambda: "gone" in caplog.text)
    assert not runner.is_ready()
    until(runner.is_ready)
    runner.stop()
    assert (job.outcomes, job.is_closed, len(caplog.records)) == ([], True, 1)


def test_only_one_job_of_a_name_runs_until_it_has_ended():
    runner = JobRunner()
    first, second = Scripted(runner, 0.3, None), Scripted(runner, None)
    runner.start(first)
    runner.start(second)
    until(lambda: not runner.running())
    assert (first.is_closed, second.outcomes) == (True, [None])
    runner.start(second)
    until(lambda: second.is_closed)


def test_the_declared_jobs_have_names_of_their_own_and_three_are_vital():
    jobs = declared_jobs()
    assert len({job.name for job in jobs}) == len(jobs) > 10
    assert sorted(job.name for job in jobs if job.is_vital) == ["alerts", "sending", "silences"]


def test_editing_a_slow_feed_does_not_start_a_second_sender(site, webhook):
    site.serve()
    url = f"http://127.0.0.1:{webhook.server_port}/hook"
    feed = site.api("/feeds", {"name": "Out", "url": url})["id"]
    _truck, address = site.vehicle()
    webhook.open.clear()
    site.send(address, rec(1))
    until(lambda: webhook.attempts == 1)
    site.api(f"/feeds/{feed}", {"url": f"{url}?new"}, "PATCH")
    site.send(address, rec(2))
    time.sleep(3.5)  # several rounds of the job that starts senders
    assert webhook.attempts == 1
    webhook.open.set()
    until(lambda: len(webhook.messages) == 2)
    assert [
        (path, len(message["positions"])) for (path, _), message in zip(webhook.requests, webhook.messages, strict=True)
    ] == [
        ("/hook", 1),
        ("/hook?new", 1),
    ]
