import socket
import threading
import time

import psutil

from gateway.links.lines import TcpLine
from gateway.simulator.senders import MarsaSender
from tests.harness.datagrams import LOST, basic, rec
from tests.harness.frames import Watcher
from tests.harness.services import spare_port
from tests.harness.waiting import until
from tracking.domain.instants import instant
from tracking.domain.timing import BUCKET_S, DAY_S


def test_every_answered_frame_is_stored_once_across_kills(site, own):
    server = own(socket.create_server(("127.0.0.1", spare_port())))
    server.settimeout(120)
    links = [f"marsa+tcp://127.0.0.1:{server.getsockname()[1]}"]
    site.serve(links=links)
    (vehicle, address), answered, done = site.vehicle(), [0], threading.Event()

    def modem():
        sender = MarsaSender(lambda: TcpLine(server.accept()[0]))
        while answered[0] < 50_000 and not done.wait(0.002):
            sender.send(address, rec(answered[0] + 1))
            answered[0] += 1
        sender.close()

    (thread := threading.Thread(target=modem, daemon=True)).start()
    for _ in range(3):
        goal = answered[0] + 150
        until(lambda: answered[0] > goal)  # noqa: B023
        site.kill()
        site.serve(links=links)
    done.set()
    thread.join(60)
    until(lambda: site.records() >= answered[0])
    assert (site.records(), site.api(f"/vehicles/{vehicle}/recorder")["missing"]) == (answered[0], 0)


def test_sigterm_stores_all_that_was_received(site):
    site.serve()
    site.send(site.vehicle()[1], *(rec(no) for no in range(200)))
    site.server.terminate()
    assert (site.server.wait(60), site.records()) == (0, 200)


def test_with_the_database_locked_the_console_says_behind_and_a_kill_loses_nothing(site, traffic):
    site.serve()
    _, address = site.vehicle(period_s=1)
    with site.socket() as socket_, site.database() as lock:
        watcher, flow = Watcher(socket_), traffic(site, [address])
        watcher.shows(address, radio="ok")
        lock.execute("BEGIN IMMEDIATE")
        watcher.until(lambda: "behind" in watcher.problems)
        sent = flow.close()
        time.sleep(1)  # out of the kernel's buffer, which is the one place a kill can lose it
        site.kill()
    site.serve()
    until(lambda: site.records() >= sent)
    assert site.value("SELECT count(*) FROM tracking_record WHERE delay_s <= 2") == site.records() == sent


def test_downtime_is_not_silence_and_the_deadline_outlives_the_restart(site):
    site.serve()
    site.send(site.vehicle(period_s=2)[1], basic())
    until(site.records)
    site.kill()
    time.sleep(11)
    restarted = time.time()
    site.serve()
    [alert] = until(lambda: site.items("/alerts"))
    assert alert["kind"] == "radio_lost"
    assert alert["opened_at"] > time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(restarted + 5))


def test_a_full_spool_is_an_alarm_and_its_losses_are_counted(site):
    site.env["MORSEFLEET_SPOOL_MAX_MB"] = "1"
    site.serve()
    _, address = site.vehicle()
    with site.socket() as socket_, site.database() as lock:
        watcher = Watcher(socket_)
        watcher.until(lambda: watcher.problems == [])
        lock.execute("BEGIN IMMEDIATE")
        for no in range(1000):
            site.send(address, rec(no, 1_700_000_000 + no).ljust(1900))
            time.sleep(0.002)
        watcher.until(lambda: "spool_full" in watcher.problems)
    until(lambda: site.items("/alerts?kind=spool_full"))
    lost = ("morsefleet_refused_total", "morsefleet_link_kernel_drops_total")
    until(lambda: site.records() + sum(map(site.metric, lost)) == 1000)
    until(lambda: not site.items("/alerts?kind=spool_full&open=true"))


def test_a_message_that_was_on_its_way_survives_a_kill(site, webhook):
    site.serve().api("/destinations", {"name": "Duty", "url": webhook.url})
    webhook.open.clear()
    site.send(site.vehicle()[1], LOST)
    until(lambda: webhook.attempts)
    site.kill()
    site.serve()
    until(lambda: webhook.attempts > 1, 60)
    webhook.open.set()
    until(lambda: site.items("/deliveries")[0]["status"] == "sent")


def test_an_export_waits_for_a_reader_that_does_not_read(site, own):
    site.serve()
    (vehicle, address), count = site.vehicle(), 400_000
    start = (int(time.time()) // DAY_S + 10) * DAY_S  # the worker would seal a past day, which takes memory too
    day = instant(start).date()
    with site.database() as database:
        database.executescript(f"""
            WITH RECURSIVE n(t) AS (SELECT {start} UNION ALL SELECT t + 1 FROM n LIMIT {count})
            INSERT INTO tracking_record (bucket, address, time, digest, delay_s, source, fix, flags, lat, lon)
            SELECT t / {BUCKET_S}, {address}, t, 0, 0, 0, 1, 0, 297000000, 96000000 FROM n;
            INSERT INTO tracking_radioday (address, day) SELECT DISTINCT address, time / 86400 FROM tracking_record;
        """)
    path, process = f"/api/v1/vehicles/{vehicle}/export?format=geojson", psutil.Process(site.server.pid)
    site.call("GET", f"{path}&to={day}T06:00:00Z")
    before, response = process.memory_info().rss, own(site.call("GET", path, stream=True))
    until(lambda: process.cpu_percent(1) < 10, 120)
    assert process.memory_info().rss - before < 30e6  # the whole of it is 90 MB

    others = [own(site.call("GET", path, stream=True)) for _ in range(4)]
    assert [each.status_code for each in others] == [200, 200, 200, 429]
    for each in others:
        each.close()
    until(lambda: all(site.call("GET", f"{path}&to={day}T01:00:00Z").ok for _ in range(5)))
    assert sum(piece.count(b"\n") for piece in response.iter_content(2**20)) == count + 2
