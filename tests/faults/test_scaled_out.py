import time

import pytest
from websockets.exceptions import ConnectionClosed

from tests.harness.datagrams import LOST, basic
from tests.harness.frames import Watcher
from tests.harness.services import spare_port
from tests.harness.waiting import until


class Parts:
    """Two gateways that hear the same traffic, two workers and a web process."""

    def __init__(self, site):
        self.site, self.ports = site, [spare_port(), spare_port()]
        self.gateways = [self.gateway(index) for index in (0, 1)]
        self.workers = [site.spawn("worker") for _ in range(2)]
        site.serve(command="web")

    def gateway(self, index):
        link = f"mas://127.0.0.1:{self.ports[index]}?name=modem"
        started = self.site.log.count(link) if (self.site.folder / "log").exists() else 0
        process = self.site.spawn("gateway", "--listen", link)
        until(lambda: self.site.log.count(link) > started, 90)
        return process

    def hear(self, address, payload):
        for port in self.ports:
            self.site.send(address, payload, port=port)


@pytest.fixture
def parts(installed_cluster):
    return Parts(installed_cluster)


def test_killing_each_process_under_traffic_loses_and_doubles_nothing(parts, traffic, webhook):
    site = parts.site
    site.api("/destinations", {"name": "Duty", "url": webhook.url})
    flow = traffic(site, [site.vehicle()[1] for _ in range(10)], parts.ports)
    for index in (0, 1):
        flow.flows()
        site.kill(parts.gateways[index])
        parts.gateways[index] = parts.gateway(index)
        site.kill(parts.workers[index])
        site.spawn("worker")
    site.kill()
    site.serve(command="web")
    for number in range(5):
        parts.hear(site.vehicle(f"Blind {number}")[1], LOST)
    until(lambda: [each["status"] for each in site.items("/deliveries")] == ["sent"] * 5, 60)
    sent = flow.close()
    numbered = "SELECT count(*) FROM tracking_record WHERE no IS NOT NULL"
    until(lambda: site.value(numbered) >= sent)
    assert (
        site.value(numbered) == sum(cell["properties"]["samples"] for cell in site.api("/coverage")["features"]) == sent
    )
    assert sorted(webhook.titles) == [f"Blind {number}: GPS lost" for number in range(5)]
    assert len(site.items("/alerts")) == 5


def test_restarting_postgresql_and_redis_under_traffic_loses_nothing(parts, traffic, postgres, redis):
    site = parts.site
    _, watched = site.vehicle()
    flow = traffic(site, [site.vehicle(period_s=1)[1] for _ in range(10)], parts.ports[:1])
    with site.socket() as socket:
        watcher = Watcher(socket)
        watcher.until(lambda: watcher.problems == [])

        postgres.stop()
        watcher.until(lambda: {"database", "behind"} <= set(watcher.problems))
        assert not site.healthy()
        with site.socket() as latecomer, pytest.raises(ConnectionClosed, match="4503"):
            latecomer.recv(30)
        postgres.start()
        watcher.until(lambda: watcher.problems == [])

        redis.stop()
        parts.hear(watched, basic(speed=11))
        watcher.shows(watched, speed_kmh=11)
        redis.start()
        parts.hear(watched, basic(speed=22))
        watcher.shows(watched, speed_kmh=22)
        watcher.until(lambda: watcher.problems == [])
        assert site.items("/alerts") == []

        sent = flow.close()
        numbered = "SELECT count(*) FROM tracking_record WHERE no IS NOT NULL AND delay_s <= 3"
        watcher.until(lambda: site.value(numbered) >= sent)
        assert site.value(numbered) == sent

        for process in parts.gateways + parts.workers:
            site.kill(process)
        watcher.until(lambda: set(watcher.problems) == {"gateway", "worker"})
        site.server.terminate()
        with pytest.raises(ConnectionClosed):
            watcher.until(lambda: False)


def test_a_part_does_not_start_without_redis_or_migrations(cluster, redis):
    assert "morsefleet migrate" in cluster.run("worker", ok=False)
    redis.stop()
    assert "cannot reach Redis" in cluster.run("gateway", "--listen", cluster.link, ok=False)


def test_a_panic_that_arrives_while_a_destination_is_being_deleted_is_not_thrown_away(installed_cluster, webhook):
    """The deletion's transaction is held open by hand, to make the race certain."""
    site = installed_cluster.serve()
    site.api("/destinations", {"name": "Duty", "url": webhook.url})
    old = site.api("/destinations", {"name": "Old", "url": webhook.url})["id"]
    site.api("/rules", {"name": "Panic", "kind": "input", "input": 0})
    _, address = site.vehicle()
    with site.database() as database, database.transaction():
        database.execute("DELETE FROM tracking_destination WHERE id = %s", [old])
        site.send(address, basic(inputs=1))
        time.sleep(1.5)
    until(lambda: webhook.titles)
    assert (site.records(), webhook.titles, "set aside" in site.log) == (1, ["Truck: Panic"], False)
