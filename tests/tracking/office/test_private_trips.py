"""What a private trip hides, from whom, and by every way out of the site."""

import re
import tokenize
from datetime import timedelta

import pytest
from django.core.exceptions import PermissionDenied
from django.test import Client
from django.utils import timezone

from tests.harness.air import driving, parked
from tests.harness.datagrams import north
from tests.harness.site import ROOT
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
