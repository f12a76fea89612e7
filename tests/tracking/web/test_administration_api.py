"""The API does what the administration pages do."""

import pytest
from django.test import Client

from tests.harness.datagrams import BASE, HERE, basic, rec, square
from tests.harness.site import PASSWORD
from tracking.administration import first_day
from tracking.alerts import courier, storage
from tracking.models import BaseLayer, Beat, Destination, Site, User, Vehicle


@pytest.fixture
def api(admin):
    def call(method, path, status=200, **body):
        response = getattr(admin, method)(f"/api/v1{path}", *([body, "application/json"] if body else []))
        assert response.status_code == status, response.text
        return response.json() if response.content else None

    return call


@pytest.mark.parametrize(
    ("path", "given", "change"),
    [
        ("/groups", {"name": "Vans"}, {"name": "Lorries"}),
        (
            "/input-profiles",
            {"name": "Wiring", "names": ["Key", *[""] * 8], "ignition": 0},
            {"inverted": 1, "ignition": None},
        ),
        ("/base-maps", {"name": "Own", "url": "https://tiles.example.org/{z}/{x}/{y}"}, {"max_zoom": 15}),
        ("/directory-groups", {"name": "cn=bus", "role": "dispatcher", "groups": ["Buses"]}, {"groups": []}),
        ("/drivers", {"name": "Driver 1"}, {"key": "AB01"}),
    ],
)
def test_add_change_list_and_delete(api, path, given, change):
    api("post", "/groups", 201, name="Buses")
    added = api("post", path, 201, **given)
    assert given.items() <= added.items()
    one = f"{path}/{added['id']}"
    assert api("patch", one, **change) == added | change == api("get", one) == api("get", path)["items"][-1]
    api("patch", one, 422, misspelt=1)
    api("patch", one, 422, name="")
    api("delete", one, 204)
    api("get", one, 404)
    assert [entry["action"] for entry in api("get", "/audit")["items"][:3]] == ["deleted", "changed", "added"]


def test_a_change_to_a_shared_link_checks_only_what_it_gives(api, clock):
    vehicle = api("post", "/vehicles", 201, name="Bus")["id"]
    api("post", "/groups", 201, name="Buses")
    share = api("post", "/shares", 201, name="Town", vehicles=[vehicle], expires_at="2026-06-10T11:00:00Z")
    one = f"/shares/{share['id']}"
    api("delete", f"/vehicles/{vehicle}", 204)
    clock.shift(7200)
    assert api("patch", one, name="Ended") == share | {"name": "Ended"}
    api("patch", one, 422, expires_at=share["expires_at"])
    api("patch", one, 422, vehicles=[vehicle])
    assert api("patch", one, group="Buses", expires_at="2999-01-01T00:00:00Z")["vehicles"] == []


def test_an_item_can_be_sent_back_with_its_fixed_and_masked_fields(api):
    rule = api("post", "/rules", 201, name="Panic", kind="input", input="rts", hours_from="07:00", hours_to="09:00:05")
    fields = {name: value for name, value in rule.items() if name not in ("id", "warning")}
    assert api("patch", f"/rules/{rule['id']}", **fields) == rule
    api("patch", f"/rules/{rule['id']}", 422, kind="idling")
    added = api("post", "/destinations", 201, name="Duty", url="json://example.org/secret")
    api("patch", f"/destinations/{added['id']}", url=added["url"])
    assert Destination.objects.get().url == "json://example.org/secret"
    Destination.objects.update(url="dropped://by-a-later-apprise")
    assert api("patch", f"/destinations/{added['id']}", enabled=False)["enabled"] is False


def test_operations_keep_their_released_ids(api):
    ids = {each["operationId"] for path in api("get", "/openapi.json")["paths"].values() for each in path.values()}
    released = ["rules_add_zone", "site_list_profiles", "resources_get_input_profiles", "chores_back_up_now"]
    assert {f"tracking_web_api_{name}" for name in released} <= ids


def test_users_and_tokens_obey_the_pages_rules(api, admin):
    api("post", "/groups", 201, name="Buses")
    api("post", "/users", 422, username="eva", new_password="password")
    eva = api("post", "/users", 201, username="eva", new_password=PASSWORD, role="dispatcher", groups=["Buses"])
    assert (eva["is_active"], "password" in str(eva)) == (True, False)
    assert "whole fleet" in api("patch", f"/users/{eva['id']}", 422, role="admin")["detail"]
    assert "own access" in api("patch", f"/users/{admin.user.pk}", 422, is_active=False)["detail"]
    assert api("patch", f"/users/{eva['id']}", language="cs") == eva | {"language": "cs"}
    assert User.objects.get(username="eva").check_password(PASSWORD)
    token = api("post", "/tokens", 201, user=eva["id"])
    assert api("get", f"/tokens/{token['id']}") == token | {"secret": None}
    assert (
        Client()
        .get("/api/v1/groups", headers={"Authorization": f"Bearer {token['secret']}"})
        .json()["items"][0]["name"]
        == "Buses"
    )


def test_settings_bases_and_overlays(api, air):
    before = api("get", "/settings")
    assert api("patch", "/settings", retention_days=30, backup_every_h=0) == before | {
        "retention_days": 30,
        "backup_every_h": 0,
    }
    api("patch", "/settings", 422, silence_periods=1)
    assert (api("patch", "/settings", retention_days=None)["backup_every_h"], Site.load().retention_days) == (0, None)
    air.send(7, rec(1))
    assert api("patch", f"/bases/{BASE:X}", name="Hill", lat=49.5, lon=16)["name"] == "Hill"
    overlay = api("post", "/overlays", 201, name="Routes", geojson=square(HERE, 100))
    assert api("patch", f"/overlays/{overlay['id']}", visible=False) == overlay | {"visible": False}
    api("delete", "/radios/unmapped?address=00000007", 204)
    assert api("get", "/radios/unmapped")["items"] == []


def test_files_in_and_out(api, admin):
    def upload(path, text):
        return admin.post(f"/api/v1{path}", text, "application/octet-stream").json()

    fleet = "name,address\nVan,690F8011h\n"
    assert (upload("/vehicles/import?dry_run=true", fleet)["counts"]["added"], Vehicle.objects.count()) == (1, 0)
    upload("/vehicles/import", fleet)
    assert upload("/vehicles/import", b"".join(admin.get("/api/v1/vehicles/export")))["counts"]["unchanged"] == 1
    assert "header" in upload("/vehicles/import", "nonsense")["detail"]
    api("delete", van := f"/vehicles/{Vehicle.objects.get().pk}", 204)
    assert api("post", f"{van}/bring-back")["retired_at"] is None
    assert sum(upload("/zones/import?name=Depot", str(square(HERE, 100)).replace("'", '"'))["counts"].values()) == 1
    assert b"Depot" in b"".join(admin.get("/api/v1/zones/export?format=kml"))


def test_the_first_steps_tick_themselves_off(api, admin, air, webhook, login):
    doings = [
        lambda: air.send(7, basic()),
        air.vehicle,
        lambda: BaseLayer.objects.create(name="Own"),
        lambda: courier.send_trial(Destination(url=webhook.url)),
        lambda: storage.note_backups(made_at=air.now),
        lambda: Beat.note("heartbeat"),
    ]
    assert "First steps" not in login("dispatcher").get("/").text
    for count, do in enumerate(doings):
        assert f"First steps {count}/6" in admin.get("/").text
        do()
    assert ("First steps" in admin.get("/").text, all(api("get", "/diagnostics")["first_steps"].values())) == (
        False,
        True,
    )
    Beat.objects.all().delete()
    admin.post("/admin/first-steps")
    assert first_day.progress() == ""


def test_half_a_character_is_refused(api):
    api("post", "/users", 422, username="new", new_password="abc\ud800defgh123")
    api("post", "/overlays", 422, name="Routes", geojson={"type": "\ud800"})
