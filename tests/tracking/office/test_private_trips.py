"""What a private trip hides, from whom, and by every way out of the site."""

import re
import time
import tokenize
from datetime import timedelta

import pytest
from django.core.exceptions import PermissionDenied
from django.test import Client
from django.utils import timezone

from tests.harness.air import driving, parked
from tests.harness.datagrams import NO_RADIO, north, rec, square
from tests.harness.frames import Watcher
from tests.harness.site import ROOT
from tests.harness.waiting import until
from tests.tracking.feeds.test_feeds import add, deliver, http
from tests.tracking.office.test_later_changes import patch
from tests.tracking.office.test_logbook import FAR, go, keep_up, note, trips
from tracking.administration import assignments
from tracking.domain.instants import instant
from tracking.models import Assignment, Destination, Group, Share, TripNote, Vehicle
from tracking.reader import HistoryReader

HOME = 3000


def latitudes(text):
    return [float(lat) for lat in re.findall(r"49\.\d{3,}", text)]


def is_near(lat, metres, within_m=450):
    return north(metres - within_m)[0] < lat < north(metres + within_m)[0]


@pytest.fixture
def van(air, admin):
    """It drives home, from there to a clinic in private, and on."""
    van = air.vehicle()
    air.rule("Arrival", kind="zone_enter", zone=air.zone(north(FAR), 400, "Clinic"))
    go(air, van, 0, HOME, FAR, 15_000)
    return van


def mark(client, van):
    return note(client, van, trips(client, van)[1], private=True, purpose="Doctor")


@pytest.mark.parametrize(
    "path",
    [
        *(f"/api/v1/vehicles/ID/{end}" for end in ("positions", "trips", "track", "export", "export?format=gpx")),
        *(f"/api/v1/reports/{kind}" for kind in ("trips", "logbook", "stops")),
        *("/reports?kind=logbook", "/reports?kind=logbook&format=csv", "/reports?kind=trips&sort=start_place"),
    ],
)
def test_neither_end_nor_the_purpose_is_shown_by_the_trips_beside_it(van, admin, login, path):
    mark(admin, van)

    def told(client):
        text = b"".join(client.get(path.replace("ID", str(van.pk)))).decode()
        return any(is_near(lat, HOME) or is_near(lat, FAR) for lat in latitudes(text)) or "Doctor" in text

    assert (told(admin), told(login("dispatcher"))) == (True, False)


def test_the_answer_to_an_edit_does_not_tell_the_purpose(van, admin, login):
    mark(admin, van)
    assert note(login("dispatcher"), van, trips(admin, van)[1]).json() == {"purpose": "", "private": True}


def test_history_says_private_and_shows_no_older_position_in_its_place(van, admin, login):
    mark(admin, van)
    viewer, track = login("viewer"), f"/api/v1/vehicles/{van.pk}/track"
    [period] = viewer.get(track).json()["private"]
    during = {"at": instant(period["from_ts"] + 1).isoformat()}
    assert [len(each.get("/api/v1/whereabouts", during).json()["items"]) for each in (admin, viewer)] == [1, 0]
    assert admin.get(track).json()["private"] == []


@pytest.mark.parametrize("mend", ["another vehicle", "later start", "deleted"])
def test_a_mended_assignment_shows_no_alerts_place(air, van, admin, login, mend):
    mark(admin, van)
    held = Assignment.objects.get()
    if mend == "deleted":
        assert admin.delete(f"/api/v1/assignments/{held.pk}").status_code == 204
    elif mend == "later start":
        assert patch(admin, f"/assignments/{held.pk}", started_at=trips(admin, van)[2]["started_at"]).status_code == 200
    else:
        held.vehicle = Vehicle.objects.create(name="Right")
        assignments.mend(held)
    keep_up()
    viewer = login("viewer")
    for path in ("/api/v1/alerts", "/api/v1/reports/alerts", "/reports?kind=alerts", "/alerts"):
        assert ["linic" in each.get(path).text for each in (admin, viewer)] == [True, False], path


def test_a_feed_that_was_down_leaves_out_a_trip_that_has_been_marked_since(air, admin, webhook, own):
    van = air.vehicle()
    add(admin, http(webhook))
    go(air, van, 0, HOME, FAR)
    mark(admin, van)
    go(air, van, FAR, 15_000)  # the worker has not noticed this trip yet
    deliver(own)
    sent = [fix["lat"] for message in webhook.messages for fix in message["positions"]]
    assert not any(north(HOME - 450)[0] < lat < north(FAR + 450)[0] for lat in sent)
    assert sum(lat > north(FAR)[0] for lat in sent) == len(driving(FAR + 450, 15_000)) + 25


def test_a_live_link_and_a_live_feed_go_on_showing_where_the_vehicle_is(air, admin, webhook, own):
    van = air.vehicle()
    go(air, van, 0, HOME, FAR)
    mark(admin, van)
    add(admin, http(webhook))
    air.play(van, parked(FAR, 1))
    deliver(own)
    share = Share.objects.create(name="Town", expires_at=timezone.now() + timedelta(days=1))
    share.vehicles.add(van)
    [shown] = Client().get(f"{share.path}/positions.geojson").json()["features"]
    [sent] = webhook.messages[0]["positions"]
    assert shown["geometry"]["coordinates"][1] == sent["lat"] == pytest.approx(north(FAR)[0])


def test_a_message_that_was_held_up_does_not_tell_the_place(air, admin, webhook):
    Destination.objects.create(name="Office", url=webhook.url, min_severity="info")
    van = air.vehicle()
    air.rule("At the clinic", kind="zone_enter", zone=air.zone(north(FAR), 400, "Clinic"))
    go(air, van, 0, HOME, FAR)
    mark(admin, van)
    air.deliver()
    [text] = map(str, webhook.messages)
    assert ("On a private trip" in text, "linic" in text, latitudes(text)) == (True, False, [])


def test_an_old_note_gets_the_longer_period_when_the_worker_starts(air, van, admin):
    mark(admin, van)
    note_as_made = TripNote.objects.values("hidden_from", "hidden_to").get()
    TripNote.objects.update(hidden_from=note_as_made["hidden_from"] + 40, hidden_to=note_as_made["hidden_to"] - 40)
    air.clock.shift(timedelta(days=100))
    keep_up()
    assert TripNote.objects.values("hidden_from", "hidden_to").get() == note_as_made


def test_a_users_reader_refuses_another_groups_vehicle(air, login):
    viewer = login("viewer", groups=[Group.objects.create(name="North")])
    with pytest.raises(PermissionDenied):
        HistoryReader.for_user(viewer.user).of(air.vehicle())


def names_in(file):
    with file.open() as source:
        return {token.string for token in tokenize.generate_tokens(source.readline) if token.type == tokenize.NAME}


def test_pages_reports_and_feeds_do_not_query_the_tables_of_history():
    """import-linter keeps them from the raw readers, but cannot tell one model from another."""
    tables = {"Record", "SealedDay", "Derived", "TripNote", "trip_notes"}
    packages = ("web", "templatetags", "server", "reports", "feeds", "live")
    files = [file for package in packages for file in (ROOT / "tracking" / package).rglob("*.py")]
    assert len(files) > 50
    assert [file.name for file in files if tables & names_in(file)] == []


def alerts(client, kind):
    return client.get(f"/api/v1/alerts?kind={kind}").json()["items"]


@pytest.mark.parametrize("step_s", [10, 60])
def test_leaving_the_private_stops_zone_does_not_name_it(air, admin, login, step_s):
    van = air.vehicle(period_s=step_s)
    air.rule("Departure", kind="zone_exit", zone=air.zone(north(FAR), 200, "Clinic"))
    go(air, van, 0, HOME, FAR)
    air.play(van, driving(FAR, 20_000, step_s=step_s) + parked(20_000, 25), step_s)
    mark(admin, van)
    keep_up()
    assert [each["explanation"] for each in alerts(admin, "zone_exit")] == ["Left Clinic."]
    assert "Clinic" not in str(alerts(login("viewer"), "zone_exit"))


def test_an_alert_without_a_fix_does_not_carry_the_private_stops_position(air, admin, login):
    """It drives on from the clinic with no fix for 40 minutes, and its modem restarts on the way."""
    van = air.vehicle()
    go(air, van, 0, HOME, FAR)
    air.play(van, driving(FAR, FAR + 400, speed=30))
    air.play(van, [{"place": None}] * 40, 60)
    air.play(van, [{"place": None, "flags": 0x10}], 10)
    air.play(van, driving(40_000, 45_000) + parked(45_000, 25))
    mark(admin, van)
    keep_up()
    assert [is_near(each["lat"], FAR) for each in alerts(admin, "cold_start")] == [True]
    assert [each["lat"] for each in alerts(login("viewer"), "cold_start")] == [None]


@pytest.mark.parametrize("how", ["api", "import"])
def test_a_private_trip_stays_private_when_its_radio_is_given_to_the_right_vehicle(air, admin, login, how):
    van = air.vehicle()
    go(air, van, 0, HOME, FAR, 15_000)
    mark(admin, van)
    assert admin.delete(f"/api/v1/assignments/{Assignment.objects.get().pk}").status_code == 204
    if how == "import":
        answer = admin.post("/api/v1/vehicles/import", b"name,address\nRight,690F8011\n", "text/csv")
    else:
        answer = admin.post("/api/v1/vehicles", {"name": "Right", "address": "690F8011"}, "application/json")
    assert answer.status_code < 300, answer.text
    keep_up()
    right = Vehicle.objects.get(name="Right")
    seen = latitudes(login("viewer").get(f"/api/v1/vehicles/{right.pk}/positions").text)
    assert seen and sum(is_near(lat, FAR) for lat in seen) == 0


def test_a_feed_gets_the_public_trip_that_came_as_a_backlog(air, admin, webhook, own):
    """From the clinic it drives through a dead place. Its live record comes first, and then its backlog."""
    van = air.vehicle()
    go(air, van, 0, HOME, FAR)
    mark(admin, van)
    add(admin, http(webhook))
    steps = driving(FAR, 15_000)
    late = [rec(1000 + n, air.now + 10 * (n + 1), flags=NO_RADIO, **step) for n, step in enumerate(steps)]
    air.clock.shift(10 * len(steps))
    for n, step in enumerate(driving(15_000, 16_000)):
        air.clock.shift(10)
        air.send(van, rec(2000 + n, air.now, **step))
        keep_up()
        deliver(own)
    air.send(van, *late)
    deliver(own)  # the sender polls every 0.3 s, and the office every 5 s or more
    keep_up()
    deliver(own)

    def public(lats):
        return sum(north(FAR + 550)[0] < lat < north(14_990)[0] for lat in lats)

    shown = public(fix.lat / 6e6 for fix in HistoryReader.for_public().of(van).fixes(0, air.now))
    sent = public(fix["lat"] for message in webhook.messages for fix in message["positions"])
    assert sent == shown > 0


def test_a_trip_that_is_made_public_again_shows_its_alerts_again(air, admin, login):
    van = air.vehicle()
    air.rule("Arrival", kind="zone_enter", zone=air.zone(north(FAR), 400, "Clinic"))
    go(air, van, 0, HOME, FAR, 15_000)
    mark(admin, van)
    held = Assignment.objects.get()
    assert patch(admin, f"/assignments/{held.pk}", started_at=trips(admin, van)[2]["started_at"]).status_code == 200
    assert patch(admin, f"/assignments/{held.pk}", started_at=None).status_code == 200
    assert note(admin, van, trips(admin, van)[1], private=False).json()["private"] is False
    keep_up()
    assert [each["explanation"] for each in alerts(login("viewer"), "zone_enter")] == ["Entered Clinic."]


def test_the_console_stops_telling_the_place_once_the_trip_is_private(site):
    site.serve()
    site.user("vera", "viewer")
    van, address = site.vehicle()
    zone = site.api("/zones", {"name": "Clinic", "geometry": square(north(3000), 400)})["id"]
    site.api("/rules", {"name": "Arrival", "kind": "zone_enter", "zone": zone})
    steps = parked(0, 25) + driving(0, 3000) + parked(3000, 25) + driving(3000, 6000) + parked(6000, 25)
    start = int(time.time()) - 10 * len(steps)
    site.send(address, *(rec(n + 1, start + 10 * n, **step) for n, step in enumerate(steps)))
    until(lambda: site.items("/alerts?kind=zone_enter") and len(site.items(f"/vehicles/{van}/trips")) == 2)
    session = site.log_in("vera")
    cookie = {"Cookie": "; ".join(f"{k}={v}" for k, v in session.cookies.items()), "Origin": site.url}
    with site.socket() as socket:
        watcher = Watcher(socket)
        watcher.until(lambda: "Clinic" in str(watcher.alerts))
    site.api(
        f"/vehicles/{van}/trips/note", {"at": site.items(f"/vehicles/{van}/trips")[0]["started_at"], "private": True}
    )
    time.sleep(1)
    assert "Clinic" not in session.get(f"{site.url}/api/v1/alerts").text
    with site.socket(cookie) as socket:
        watcher = Watcher(socket)
        watcher.until(lambda: watcher.alerts)
        assert "Clinic" not in str(watcher.alerts)


def test_making_one_trip_public_does_not_show_the_stop_of_its_private_neighbour(air, admin, login):
    van, viewer = air.vehicle(), login("viewer")
    air.rule("Departure", kind="zone_exit", zone=air.zone(north(FAR), 200, "Clinic"))
    air.rule("Arrival", kind="zone_enter", zone=air.zone(north(FAR), 200, "Clinic"))
    go(air, van, 0, HOME, FAR, 15_000, 20_000)
    for trip in trips(admin, van)[1:3]:
        note(admin, van, trip, private=True)
    assert admin.delete(f"/api/v1/assignments/{Assignment.objects.get().pk}").status_code == 204
    assert (
        admin.post("/api/v1/vehicles", {"name": "Right", "address": "690F8011"}, "application/json").status_code == 201
    )
    right = Vehicle.objects.get(name="Right")
    keep_up()
    assert "Clinic" not in str(alerts(viewer, "zone_enter"))
    note(admin, right, trips(admin, right)[2], private=False)
    keep_up()
    assert [each["private"] for each in trips(admin, right)] == [False, True, False, False]
    assert "Clinic" not in str(alerts(viewer, "zone_enter"))
