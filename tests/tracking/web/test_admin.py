import io
import json

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import CommandError, call_command

from tests.harness.datagrams import HERE, LOST, basic, rec, square
from tracking.administration import importing, lists
from tracking.administration.audit import Actor
from tracking.models import (
    AuditEntry,
    Destination,
    Group,
    InputProfile,
    Overlay,
    Rule,
    Site,
    Token,
    User,
    Vehicle,
    Zone,
)

BOWTIE = {"type": "Polygon", "coordinates": [[[0, 0], [1, 1], [1, 0], [0, 1], [0, 0]]]}


def upload(document):
    return SimpleUploadedFile("zones.geojson", json.dumps(document).encode("utf-8-sig"))


def test_the_schema_has_its_migrations(db):
    call_command("makemigrations", "--check", "--dry-run", verbosity=0)


def test_an_unmapped_radio_is_assigned_in_one_step(air, admin):
    spare = Vehicle.objects.create(name="Spare")
    for address in (0xA1, 0xA2, 0xA3):
        air.send(address, basic())
    assert "000000A1" in admin.get("/admin/unmapped").text
    for form in (
        {"address": "A1h", "name": "New"},
        {"address": "A2h", "name": "Spare"},
        {"address": "A3h", "forget": ""},
    ):
        admin.post("/admin/unmapped", form)
    assert (Vehicle.objects.get(name="New").address, spare.address) == (0xA1, 0xA2)
    assert admin.get("/api/v1/radios/unmapped").json()["items"] == []


def test_swapping_a_modem_and_retiring_keep_history(air, admin):
    truck, form = air.vehicle(address=1), {"name": "Truck", "period_s": 10, "in_service": "on"}
    air.vehicle("Other", address=3)
    air.send(1, rec(1))
    assert "belongs to Other" in admin.post(f"/admin/vehicles/{truck.pk}", form | {"address": "3h"}).text
    admin.post(f"/admin/vehicles/{truck.pk}", form | {"address": "2h"})
    air.clock.shift(5)
    air.send(1, rec(2))
    air.send(2, rec(1))
    admin.post("/admin/vehicles", {"action": "remove", "id": truck.pk})
    assert admin.get(f"/api/v1/vehicles/{truck.pk}").status_code == 404
    assert len(admin.get(f"/api/v1/vehicles/{truck.pk}/positions").json()["items"]) == 2
    assert "Truck" in admin.get("/admin/retired").text


SWAPS = {
    "page": lambda admin, pk: admin.post(f"/admin/vehicles/{pk}", {"name": "Truck", "period_s": 10, "address": "2h"}),
    "api": lambda admin, pk: admin.patch(f"/api/v1/vehicles/{pk}", {"address": "2h"}, "application/json"),
    "import": lambda admin, pk: (
        admin.patch(f"/api/v1/vehicles/{pk}", {"address": None}, "application/json"),
        importing.apply(lists.read(b"name,address\nTruck,2h\n"), Actor("admin", "page")),
    ),
}


@pytest.mark.parametrize("way", SWAPS)
def test_a_swap_clears_the_old_modems_alerts_and_no_others(air, admin, way):
    truck, other = air.vehicle(address=1), air.vehicle("Other")
    for vehicle in (truck, other):
        air.send(vehicle, LOST)
    SWAPS[way](admin, truck.pk)
    assert [alert.vehicle for alert in air.alerts(cleared_at=None)] == [other]


def test_the_last_admin_stays_one_by_command_too(air, admin, login, monkeypatch):
    def demote():
        monkeypatch.setattr("sys.stdin", io.StringIO("amber-otter-4417"))
        call_command("adduser", "admin", "--role", "viewer", "--reset", "--password-stdin")

    with pytest.raises(CommandError, match="admin is the last admin"):
        demote()
    login("admin", "second")
    demote()
    assert User.objects.get(username="admin").role == "viewer"


@pytest.mark.parametrize("way", SWAPS)
def test_a_swap_keeps_the_new_modems_bench_test_out_of_the_track(air, admin, way):
    truck = air.vehicle(address=1)
    air.send(1, rec(1, air.now - 50))
    air.send(2, rec(1, air.now - 60, speed=1), rec(2, air.now - 10, speed=2))
    assert "has a radio already" in admin.post("/admin/unmapped", {"address": "2h", "name": "Truck"}, follow=True).text
    SWAPS[way](admin, truck.pk)
    positions = admin.get(f"/api/v1/vehicles/{truck.pk}/positions").json()["items"]
    assert ([each["speed_kmh"] for each in positions], air.state(2).speed_kmh) == ([0, 2], 2)


def test_search_and_bulk_actions(air, admin):
    group = Group.objects.create(name="Ploughs")
    for name in ("Žďár 1", "Žďár 2", "Bus"):
        air.vehicle(name)
    assert "Žďár 1" not in admin.get("/admin/vehicles?q=690f8012h").text
    admin.post("/admin/vehicles?q=žďár", {"action": f"group:{group.pk}", "all": "on"})
    assert [vehicle.name for vehicle in group.vehicle_set.all()] == ["Žďár 1", "Žďár 2"]


def test_the_audit_log_has_who_what_and_how_but_no_secret(admin, webhook):
    admin.post("/admin/groups/add", {"name": "Buses"})
    secret = (token := Token(user=admin.user)).generate()
    token.save()
    headers = {"Authorization": f"Bearer {secret}"}
    made = admin.post(
        "/api/v1/destinations", {"name": "A", "url": webhook.url}, "application/json", headers=headers
    ).json()
    admin.patch(
        f"/api/v1/destinations/{made['id']}", {"name": "B", "url": made["url"]}, "application/json", headers=headers
    )
    call_command("token", "admin")
    assert list(AuditEntry.objects.order_by("pk").values_list("via", "action", "subject")) == [
        *(("page", "added", "group"), ("api", "added", "destination"), ("api", "changed", "destination")),
        ("command", "added", "token"),
    ]
    assert AuditEntry.objects.get(action="changed", actor="admin").changes == {"name": ["A", "B"]}
    for page in ("/admin/audit", "/admin/destinations", f"/admin/destinations/{made['id']}", "/api/v1/destinations"):
        assert f"{webhook.server_port}/hook" not in admin.get(page).text
    assert Destination.objects.get().url == webhook.url


def test_the_test_button_sends_and_shows_the_real_error(admin, webhook):
    form = {
        "name": "A",
        "url": webhook.url,
        "language": "en",
        "min_severity": "info",
        "escalate_after_s": 60,
        "test": "",
    }
    assert "was sent" in admin.post("/admin/destinations/add", form, follow=True).text
    webhook.status = 401
    assert "HTTP 401 (Unauthorized)" in admin.post("/admin/destinations/add", form | {"name": "B"}, follow=True).text
    assert "does not accept" in admin.post("/admin/destinations/add", form | {"url": "pigeon://loft"}).text


def test_what_is_in_use_cannot_be_deleted_nor_ones_own_access(air, admin, login):
    group, zone = Group.objects.create(name="Buses"), air.zone(HERE)
    login("viewer", "limited", [group])
    air.rule("Arrival", kind="zone_enter", zone=zone)
    for slug, thing, told in [
        ("groups", group, "used by: limited"),
        ("zones", zone, "used by: Arrival"),
        ("users", admin.user, "your own"),
    ]:
        assert told in admin.post(f"/admin/{slug}", {"action": "remove", "id": thing.pk}, follow=True).text
        thing.refresh_from_db()


def test_profiles_rules_and_settings_are_edited_in_forms(air, admin):
    admin.post(
        "/admin/profiles/add", {"name": "Wiring", "name0": "Key", "name8": "Panic", "inverted8": "on", "ignition": 0}
    )
    assert InputProfile.objects.get().describe() == {
        "names": ["Key", *[""] * 7, "Panic"],
        "inverted": 256,
        "ignition": 0,
    }
    assert "needs this" in admin.post("/admin/rules/add", {"name": "Fast", "kind": "overspeed"}).text
    admin.post("/admin/rules/add", {"name": "Fast", "kind": "overspeed", "speed_kmh": 90, "input": 3})
    assert Rule.objects.values_list("input", "for_s", "severity").get() == (None, 0, "warning")
    air.send(air.vehicle(), basic())
    admin.post("/admin/settings", {"silence_periods": 2, "silence_grace_s": 3, "no_fix_s": 60, "dead_place_delay_s": 0})
    air.wait(24)
    assert (Site.load().silence_periods, len(air.alerts())) == (2, 1)


def test_zones_are_imported_all_or_none(admin):
    good = {"type": "Feature", "properties": {"Name": "Depot"}, "geometry": square(HERE, 100)}
    refused = admin.post(
        "/admin/import-zones", {"file": upload({"type": "FeatureCollection", "features": [good, BOWTIE]})}
    )
    assert "Feature 2: The polygon is not valid" in refused.text
    assert not Zone.objects.exists()
    for _ in range(2):
        admin.post("/admin/import-zones", {"file": upload(good)})
    assert Zone.objects.get().name == "Depot"


@pytest.mark.parametrize(("coordinates", "kept"), [([16, 49, 600], 1), ([-600_000, -1_100_000], 0), ("x", 0)])
def test_an_overlay_must_be_in_degrees(admin, coordinates, kept):
    admin.post("/admin/overlays/add", {"name": "Depots", "file": upload({"type": "Point", "coordinates": coordinates})})
    assert Overlay.objects.count() == kept


def test_the_modem_sheet_gives_the_region_in_the_modems_units(air, admin):
    query = {"west": 12, "east": 19, "south": 48, "north": 51, "destination": "690f80aa"}
    page = f"/admin/vehicles/{air.vehicle(period_s=30).pk}/modem"
    sheet = dict(admin.get(page, query).context["rows"])
    assert [sheet[name] for name in ("(W)", "(E)", "(S)", "(N)", "(d)st", "(p)eriod")] == [
        *("72000000", "114000000", "288000000", "306000000", "690F80AAh", "30s")
    ]
    assert dict(admin.get(page, query | {"west": -1.5}).context["rows"])["(W)"] == "-9000000"
    assert "all four edges" in admin.get(page, query | {"north": ""}).text
