"""Someone notices when the product itself is dead."""

import time
from types import SimpleNamespace

import pytest

from tests.harness.datagrams import basic, rec
from tests.harness.site import Site
from tests.harness.waiting import until
from tracking.models import Beat, Delivery, Destination, Gateway, WorkerBeat
from tracking.worker.heartbeat import Heartbeat


def beat_url(webhook):
    return f"http://127.0.0.1:{webhook.server_port}/s3cret"


@pytest.mark.parametrize("table", ["tracking_record", "tracking_radio", "tracking_gateway IN SHARE MODE"])
def test_a_lock_that_stops_ingest_fails_the_health_check_and_is_named(on_postgresql, webhook, table):
    site = on_postgresql(HEARTBEAT_URL=beat_url(webhook))
    site.serve().api("/destinations", {"name": "Duty", "url": webhook.url})
    _, address = site.vehicle()  # It reports once, so with a short period it would rightly be lost before the end.
    until(lambda: webhook.fetched)
    with site.database() as lock, lock.transaction():
        lock.execute(f"LOCK TABLE {table}")
        site.send(address, rec(1))
        until(lambda: webhook.messages, 60)
        assert (site.healthy(), len(webhook.fetched)) == (False, 1)
        assert "cannot store" in site.run("health", "gateway", ok=False)
        time.sleep(8)  # by now a gateway that had not reported would be taken for gone
    until(lambda: site.healthy() and site.records() == 1 and len(webhook.messages) == 2)
    assert [alert["kind"] for alert in site.items("/alerts")] == ["ingest_stuck"]
    until(lambda: len(webhook.fetched) == 2)


def test_an_outage_of_the_database_and_of_redis_logs_a_few_lines(installed_cluster, postgres, redis):
    cluster = installed_cluster.serve()
    _, address = cluster.vehicle()
    browser = cluster.log_in("admin")
    with cluster.socket():
        before = len(cluster.log)
        postgres.stop()
        redis.stop()
        for number in range(40):
            cluster.send(address, basic())
            for path in ("/", "/login", f"/api/v1/vehicles/{number}", "/healthz", "/metrics"):
                assert browser.get(cluster.url + path).status_code == 503
                assert cluster.call("GET", path).status_code == 503
            time.sleep(0.25)
        postgres.start()
        redis.start()
        until(cluster.healthy)
    logged = cluster.log[before:]
    assert ("Traceback" in logged, len(logged.splitlines()) < 20) == (False, True), logged
    assert cluster.items("/alerts") == []


@pytest.fixture
def pulse(air, webhook, monkeypatch, settings):
    """`pulse(seconds)` lets them pass on a site that works, and returns the number of heartbeats so far."""
    monkeypatch.setattr(time, "monotonic", time.time)
    settings.HEARTBEAT_URL = beat_url(webhook)
    heartbeat = Heartbeat(SimpleNamespace(is_ready=lambda: True))

    def after(seconds, gateway=(), worker_ago_s=0, web_ago_s=0):
        air.wait(seconds)
        status = {"at": air.now, "stopped": False, "behind_s": 0, "spool_full": False, "links": air.links} | dict(
            gateway
        )
        Gateway.objects.update(status=status)
        WorkerBeat.note(air.now - worker_ago_s)
        Beat("web", air.now - web_ago_s).save()
        heartbeat.run_once()
        return len(webhook.fetched)

    return after


def test_the_heartbeat_goes_each_minute_and_is_retried_sooner(pulse, webhook, caplog):
    assert [pulse(seconds) for seconds in (1, 59, 1)] == [1, 1, 2]
    webhook.status = 500
    assert [pulse(seconds) for seconds in (60, 9, 1)] == [3, 3, 4]
    assert ("HTTP 500" in caplog.text, "s3cret" in caplog.text) == (True, False)


@pytest.mark.parametrize(
    "fault",
    [
        *({"gateway": status} for status in [{"at": 0}, {"behind_s": 9}, {"spool_full": True}, {"stuck": True}]),
        {"worker_ago_s": 20},
        {"web_ago_s": 20},
    ],
    ids=str,
)
def test_the_heartbeat_stops_with_any_part_and_comes_at_once_when_it_is_back(pulse, fault):
    assert [pulse(1), pulse(60, **fault), pulse(1), pulse(1, **fault), pulse(1)] == [1, 1, 2, 2, 3]


def test_the_heartbeat_stops_while_a_link_or_a_destination_fails(air, pulse):
    Destination.objects.create(name="Broken", url="unknown://")
    air.links = [{"id": 7, "name": "Modem", "broken_at": air.now, "traffic_at": None, "error": "x", "connected": False}]
    assert pulse(1) == 0
    air.deliver()
    air.links = []
    assert [pulse(1), pulse(300)] == [1, 1]
    Delivery.objects.all().withdraw()
    assert pulse(1) == 2


def test_the_heartbeat_resumes_when_a_link_has_reconnected_on_a_quiet_site(air, pulse):
    air.links = [{"id": 7, "name": "Modem", "broken_at": air.now, "traffic_at": None, "error": "x", "connected": False}]
    assert pulse(1) == 0
    air.links[0]["connected"] = True
    assert (pulse(1), len(air.alerts("link_down", cleared_at=None))) == (1, 1)


def test_a_wrong_heartbeat_url_is_refused_at_the_start(own, tmp_path):
    assert "MORSEFLEET_HEARTBEAT_URL must look like" in own(Site(tmp_path, HEARTBEAT_URL="ping")).run("serve", ok=False)
