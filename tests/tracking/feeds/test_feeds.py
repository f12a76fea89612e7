import json
import time
from base64 import b64decode
from urllib.parse import parse_qsl, quote, urlsplit

import pytest
from paho.mqtt import subscribe
from standardwebhooks import Webhook as Verifier

from tests.harness.datagrams import LOST, NO_RADIO, basic, north, rec
from tests.harness.services import spare_port
from tests.harness.site import Site
from tests.harness.waiting import until
from tracking.alerts import site_alerts
from tracking.feeds import delivery, queue
from tracking.feeds.senders import NotDelivered
from tracking.models import AuditEntry, Feed, FeedBatch, FeedProgress, Group


def add(admin, url, **fields):
    response = admin.post("/api/v1/feeds", {"name": "Out", "url": url, **fields}, "application/json")
    assert response.status_code == 201, response.text
    FeedProgress.objects.create(feed_id=response.json()["id"])
    return response.json()


def http(webhook, scheme="http"):
    return f"{scheme}://127.0.0.1:{webhook.server_port}/hook"


def deliver(own):
    run = own(delivery.Run(Feed.objects.get()))
    while run.step():
        pass


def test_a_webhook_gets_its_groups_positions_and_alerts_signed(air, admin, webhook, own):
    bus, other = air.vehicle("Bus", group=Group.objects.create(name="Buses")), air.vehicle("Other")
    secret = add(admin, http(webhook), groups=["Buses"])["secret"]
    for source in (bus, other, 7):
        air.send(source, rec(2), rec(2))
        air.send(source, rec(1, air.now - 600, flags=NO_RADIO), LOST)
    deliver(own)
    [message] = webhook.messages
    assert Verifier(secret).verify(webhook.bodies[0], dict(webhook.requests[0][1])) == message
    stored = admin.get(f"/api/v1/vehicles/{bus.pk}/positions").json()["items"]
    assert [fix | {"arrived_at": 0} for fix in message["positions"]] == [
        fix | {"vehicle": bus.pk, "arrived_at": 0} for fix in stored[::-1]
    ]
    [sent], [listed] = message["alerts"], admin.get(f"/api/v1/alerts?vehicle={bus.pk}").json()["items"]
    assert (sent.keys(), sent["id"], sent["title"]) == (listed.keys(), listed["id"], "GPS lost")
    assert not FeedBatch.objects.exists()


@pytest.mark.parametrize("status", [500, 302])
def test_a_days_outage_is_shown_and_then_made_up_in_order(air, admin, webhook, own, status):
    truck, feed = air.vehicle(), add(admin, http(webhook))
    webhook.status, webhook.headers = status, {"Location": "/login"}
    for start in (0, 300):
        air.send(truck, *(rec(n, air.now - 600 + n) for n in range(start, start + 300)))
    with pytest.raises(NotDelivered, match=f"HTTP {status}"):
        deliver(own)
    air.clock.shift(86_400)
    shown = admin.get(f"/api/v1/feeds/{feed['id']}").json()
    assert (shown["waiting"], shown["behind_s"], shown["secret"]) == (600, 86_400, None)
    assert "24 h 0 min behind" in admin.get("/diagnostics").text
    site_alerts.check_feeds({Feed.objects.get(): 86_400}, time.time())
    site_alerts.check_destinations(time.time())
    assert [(a.kind, a.severity, a.cleared_at) for a in air.alerts()] == [("delivery_failing", "warning", None)]
    webhook.status = 200
    deliver(own)
    times = [fix["time"] for message in webhook.messages for fix in message["positions"]]
    assert (len(times), times) == (600, sorted(set(times)))
    site_alerts.check_feeds({Feed.objects.get(): 0}, time.time())
    assert air.alerts()[0].cleared_at


def test_what_has_waited_too_long_or_has_no_feed_is_dropped(air, admin):
    truck, kept, gone = air.vehicle(), add(admin, "http://127.0.0.1:9"), add(admin, "http://127.0.0.1:9")
    air.send(truck, basic())
    admin.delete(f"/api/v1/feeds/{gone['id']}")
    assert [queue.prune(time.time() + days * 86_400) for days in (13, 13, 15)] == [1, 0, 1]
    assert admin.get(f"/api/v1/feeds/{kept['id']}").json()["dropped"] == 1


def test_a_vehicle_that_traccar_refuses_waits_and_holds_up_no_other(air, admin, webhook, own):
    unknown, known = air.vehicle("Unknown", 1), air.vehicle("Known", 2)
    add(admin, http(webhook, "osmand+http"))
    webhook.status = lambda path: 404 if "id=00000001" in path else 200
    for no in range(3):
        air.play(unknown, [{"speed": no}])
        air.play(known, [{"speed": 37}])
        deliver(own)

    def told(address):
        queries = (dict(parse_qsl(urlsplit(path).query)) for path, _ in webhook.requests)
        return [float(each["speed"]) for each in queries if each["id"] == address]

    assert (told("00000002"), "Traccar refuses Unknown" in admin.get("/admin/feeds").text) == ([19.98] * 3, True)
    webhook.status, webhook.requests[:] = 200, []
    deliver(own)
    assert (told("00000001"), FeedBatch.objects.count()) == ([0, 0.54, 1.08], 0)


def test_mqtt_retains_the_newest_position_and_a_refusal_is_a_failure(air, admin, broker, own):
    login = f"mqtt://{broker.USER}:{quote(broker.PASSWORD, '')}@127.0.0.1:{broker.port}"
    truck, feed = air.vehicle("Road Truck"), add(admin, f"{login}/forbidden")
    air.send(truck, rec(100, place=north(100), speed=20))
    air.send(truck, *(rec(n, air.now - 900 + n, flags=NO_RADIO) for n in range(50)))
    with pytest.raises(NotDelivered, match="Not authorized"):
        deliver(own)
    admin.patch(f"/api/v1/feeds/{feed['id']}", {"url": f"{login}/fleet"}, "application/json")
    deliver(own)
    until(lambda: len(broker.messages) == 51)
    auth = {"username": broker.USER, "password": broker.PASSWORD}
    retained = subscribe.simple("fleet/#", hostname="127.0.0.1", port=broker.port, auth=auth)
    state = json.loads(retained.payload)
    assert (retained.topic, state["_type"], state["tst"], state["vel"], state["tid"]) == (
        f"fleet/{truck.pk}",
        "location",
        air.now,
        20,
        "RT",
    )


def test_a_feeds_secrets_are_shown_nowhere(air, admin, own):
    truck, feed = air.vehicle(), add(admin, f"http://user:hush@127.0.0.1:{spare_port()}/hush?key=hush")
    air.send(truck, basic())
    with pytest.raises(NotDelivered, match="refused") as failure:
        deliver(own)
    pages = [admin.get(path).text for path in ("/admin/feeds", f"/admin/feeds/{feed['id']}", "/api/v1/feeds")]
    everything = "".join([*pages, str(failure.value), str(list(AuditEntry.objects.values()))])
    assert ("hush" in everything, feed["secret"] in everything) == (False, False)
    admin.post(f"/admin/feeds/{feed['id']}", {"name": "Renamed", "url": feed["url"]})
    assert Feed.objects.filter(name="Renamed", url__endswith="key=hush", secret=feed["secret"]).exists()


@pytest.mark.parametrize(
    "url", ["ftp://host", "http://", "http://host:port", "mqtt://host/a/+", "host/path", "http://a b"]
)
def test_a_bad_url_is_refused(admin, url):
    assert admin.post("/api/v1/feeds", {"name": "Out", "url": url}, "application/json").status_code == 422


def test_feeds_outlive_a_crash_and_one_site_can_feed_another(site, own, tmp_path, webhook):
    port = spare_port()
    site.serve().api("/feeds", {"name": "Traccar", "url": f"osmand+http://127.0.0.1:{port}"})
    site.api("/feeds", {"name": "Hung", "url": http(webhook)})
    webhook.open.clear()
    (_, address), now = site.vehicle(), int(time.time())
    site.send(address, *(rec(n, now - 20 + n, speed=37) for n in range(20)))
    until(lambda: site.records() == 20 and webhook.attempts)
    site.kill()
    site.serve()
    other = own(Site(tmp_path / "other")).serve(links=[f"phone://127.0.0.1:{port}"])
    until(lambda: other.records() == 20, 90)
    assert other.value("SELECT min(speed_kmh) FROM tracking_record") == 37
    webhook.open.set()
    until(lambda: [feed["sent"] for feed in site.items("/feeds")] == [20, 20])


def test_a_backlog_obeys_the_feeds_groups_as_they_are_now(air, admin, webhook, own):
    bus, police = (air.vehicle(name, group=Group.objects.create(name=name)) for name in ("Buses", "Police"))
    path = f"/api/v1/feeds/{add(admin, http(webhook))['id']}"
    for vehicle in (bus, police):
        air.send(vehicle, basic(), LOST)
    admin.patch(path, {"groups": ["Buses"]}, "application/json")
    deliver(own)
    air.send(police, rec(1))
    run = own(delivery.Run(Feed.objects.get()))
    admin.delete(path)
    assert not run.step()
    assert [[item["vehicle"] for item in items] for items in webhook.messages[0].values()] == [[bus.pk], [bus.pk]]


def test_a_worker_that_wakes_after_losing_its_lease_loses_nothing(air, admin):
    truck, feed = air.vehicle(), add(admin, "osmand+http://127.0.0.1:9")["id"]
    air.send(truck, rec(1), rec(2))
    paused = queue.take(feed, queue.MAIN)
    air.send(truck, rec(3))
    successor = queue.take(feed, queue.MAIN)
    del successor.parcel.positions[:1], paused.parcel.positions[:]
    for taken in (successor, paused):
        queue.settle(taken, [], 1, air.now)
    assert len(queue.take(feed, queue.MAIN).parcel) == 1


def test_a_webhook_with_a_small_limit_gets_smaller_requests_and_its_login(air, admin, webhook, own):
    truck = air.vehicle()
    add(admin, http(webhook).replace("//", "//eva:heřmánek@"))
    webhook.status = lambda path: 413 if len(webhook.bodies[-1]) > 10_000 else 200
    air.send(truck, *(rec(n, air.now - 100 + n) for n in range(100)))
    deliver(own)
    assert sum(len(message["positions"]) for message in webhook.messages) == 100
    assert b64decode(webhook.requests[0][1]["Authorization"].split()[1]).decode() == "eva:heřmánek"
