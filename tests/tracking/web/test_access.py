"""Every route, as every kind of caller. A route that is not listed here fails the test."""

import re

import pytest
from django.db import transaction
from django.test import Client
from django.urls import URLResolver, get_resolver

from tests.harness.datagrams import HERE, LOST, rec
from tracking import models
from tracking.web.admin.sections import SECTIONS
from tracking.web.api import api

ORDER = ["anonymous", "viewer", "dispatcher", "admin"]
API = "/api/v1"
# The lowest role, and whether the route is about one vehicle, which a user of another group must not find.
OWN = True
NOON = "2026-06-10T10:00:00Z"
ADMINS_ALONE = ["users", "tokens", "directory-groups", "base-maps", "schedules"]
OF_A_VEHICLE = ["shifts", "readings", "services"]
ROUTES = {
    **{f"GET /login/oidc{end}": ("anonymous", False) for end in ["", "/done"]},
    **{f"GET {API}/{name}": ("viewer", False) for name in ["groups", "drivers", "input-profiles/{id}"]},
    **{f"GET {API}/{name}/{{id}}": ("viewer", OWN) for name in [*OF_A_VEHICLE, "groups", "drivers"]},
    **{f"GET {API}/vehicles/{{id}}/{name}": ("viewer", OWN) for name in OF_A_VEHICLE},
    **{f"POST {API}/vehicles/{{id}}/{name}": ("dispatcher", OWN) for name in ["shifts", "readings", "trips/note"]},
    **{f"POST {API}/services/{{id}}/{name}": ("dispatcher", OWN) for name in ["done", "undo"]},
    **{
        f"{method} {API}/{name}/{{id}}": ("dispatcher", OWN)
        for method in ["PATCH", "DELETE"]
        for name in ["shifts", "readings"]
    },
    "GET /vehicles/{id}": ("viewer", OWN),
    **dict.fromkeys(
        ["GET /login", "POST /logout", "GET /healthz", f"GET {API}/openapi.json", f"GET {API}/docs"]
        + [f"GET /share/{{token}}{end}" for end in ["", "/positions.geojson", "/maps/streets/{z}/{x}/{y}"]],
        ("anonymous", False),
    ),
    **{
        f"GET {path}": ("viewer", False)
        for path in [
            "/",
            "/alerts",
            "/history",
            "/history/here",
            "/reports",
            "/network",
            "/network/bases",
            "/network/recorders",
            "/account",
            "/metrics",
            "/maps/{id}/{z}/{x}/{y}",
            "/maps/streets/{z}/{x}/{y}",
            *(
                f"{API}/{name}"
                for name in [
                    "vehicles",
                    "alerts",
                    "zones",
                    "zones/{id}",
                    "rules",
                    "overlays",
                    "input-profiles",
                    "whereabouts",
                    "visits",
                    "places",
                    "places/at",
                    "nearest",
                    "activities",
                    "reports/{kind}",
                    "periods/{name}",
                    "coverage",
                    "bases",
                    "gtfs-rt/vehicle-positions",
                ]
            ),
        ]
    },
    **{
        f"GET {path}": ("viewer", OWN)
        for path in [
            "/network/recorders/{id}",
            f"{API}/vehicles/{{id}}",
            f"{API}/alerts/{{id}}",
            f"{API}/rules/{{id}}",
            f"{API}/activities/{{id}}",
            f"{API}/activities/{{id}}/roads",
            *(
                f"{API}/vehicles/{{id}}/{name}"
                for name in ["positions", "trips", "track", "export", "recorder", "assignments"]
            ),
        ]
    },
    f"POST {API}/alerts/acknowledge": ("dispatcher", False),
    **{
        f"POST {API}/{path}": ("dispatcher", OWN)
        for path in ["alerts/{id}/acknowledge", "vehicles/{id}/shelve", "vehicles/{id}/service"]
    },
    **dict.fromkeys(
        [
            "GET /diagnostics",
            "GET /admin/",
            "GET /admin/vehicles/{id}/modem",
            "GET /admin/vehicles/{id}/phone",
            "GET /admin/first-steps",
            *(f"{method} {API}/{name}" for method in ["GET", "POST"] for name in [*ADMINS_ALONE, "street-map"]),
            *(f"GET {API}/{name}/{{id}}" for name in ADMINS_ALONE),
            *(
                f"{method} {API}/{name}/{{id}}"
                for method in ["PATCH", "DELETE"]
                for name in [*ADMINS_ALONE, "services", "groups", "drivers", "input-profiles", "overlays"]
            ),
            *(f"POST {API}/{name}" for name in ["groups", "drivers", "input-profiles", "overlays", "backups"]),
            *(f"POST {API}/{name}" for name in ["vehicles/import", "zones/import", "schedules/{id}/send"]),
            *(f"POST {API}/{name}" for name in ["clock/confirm", "users/{id}/unlock"]),
            *(f"POST {API}/vehicles/{{id}}/{name}" for name in ["services", "bring-back"]),
            *(f"GET {API}/{name}" for name in ["settings", "audit", "diagnostics", "vehicles/export", "zones/export"]),
            *(f"PATCH {API}/{name}" for name in ["settings", "bases/{address}"]),
            *(f"DELETE {API}/{name}" for name in ["bases/{address}", "gateways/{name}", "radios/unmapped"]),
            *(f"{method} {API}/vehicles/{{id}}/phone" for method in ["POST", "DELETE"]),
            *(f"{method} {API}/{name}" for method in ["GET", "POST"] for name in ["feeds", "shares"]),
            *(f"{method} {API}/{name}/{{id}}" for method in ["GET", "PATCH", "DELETE"] for name in ["feeds", "shares"]),
            *(f"GET /admin/{name}" for name in ["import", "import-zones", "export", "export-zones"]),
            *(f"GET /admin/{name}" for name in ["unmapped", "settings", "street-map", *SECTIONS]),
            *(f"GET /admin/{name}/add" for name, section in SECTIONS.items() if section.can_add),
            *(f"GET /admin/{name}/{{id}}" for name, section in SECTIONS.items() if section.form),
            *(
                f"POST {API}/{name}"
                for name in [
                    "vehicles",
                    "zones",
                    "rules",
                    "destinations",
                    "radios/unmapped",
                    "activities",
                    "vehicles/{id}/assignments",
                    "destinations/{id}/test",
                ]
            ),
            *(
                f"{method} {API}/{name}/{{id}}"
                for method in ["PATCH", "DELETE"]
                for name in ["vehicles", "assignments", "zones", "rules", "destinations", "activities"]
            ),
            *(f"GET {API}/{name}" for name in ["destinations", "destinations/{id}", "deliveries", "radios/unmapped"]),
        ],
        ("admin", False),
    ),
}
BODIES = {"shelve": {"for_s": 60}, "service": {"in_service": False}, "acknowledge": {}}
BODIES |= {"note": {"at": NOON}, "shifts": {"driver": 1000, "started_at": NOON}}


def test_every_route_is_known():
    pages = {f"/{each.pattern}" for each in get_resolver().url_patterns if not isinstance(each, URLResolver)} - {
        "/^api/"
    }
    listed = {route.split()[1] for route in ROUTES if API not in route}
    assert {re.sub(r"<\w+:(\w+)>", r"{\1}", page) for page in pages} == listed
    schema = api.get_openapi_schema(path_prefix=f"{API}/")
    described = {f"{method.upper()} {path}" for path, methods in schema["paths"].items() for method in methods}
    assert described | {f"GET {API}/openapi.json", f"GET {API}/docs"} == {route for route in ROUTES if API in route}


@pytest.fixture
def world(air, login, webhook):
    """One of everything, each with the id 1000, in a group that the outsider is not in."""
    group, other = (
        models.Group.objects.create(pk=pk, name=name) for pk, name in [(1000, "Secret group"), (1001, "Other")]
    )
    truck = models.Vehicle.objects.create(pk=1000, name="Secret truck", group=group)
    models.Assignment.objects.create(pk=1000, vehicle=truck, address=0x5EC2E700)
    models.Rule.objects.create(pk=1000, name="Secret rule", kind="input", input=0, vehicle=truck)
    models.Activity.objects.create(pk=1000, name="Secret work", input=0, group=group)
    air.send(truck, rec(1, base=1000), LOST)
    air.send(0x5EC2E701, rec(1))
    models.Alert.objects.update(id=1000)
    models.Zone.objects.filter(pk=air.zone(HERE).pk).update(id=1000)
    models.Destination.objects.create(pk=1000, name="Duty", url=webhook.url)
    models.InputProfile.objects.create(pk=1000, name="Wiring")
    models.Overlay.objects.create(pk=1000, name="Routes", geojson={})
    models.BaseLayer.objects.create(pk=1000, name="Map", kind="file", file="none.mbtiles")
    models.Token.objects.create(pk=1000, user=models.User.objects.create(pk=1000, username="other"))
    models.Feed.objects.create(pk=1000, name="Out", url="http://127.0.0.1:9")
    models.Share.objects.create(pk=1000, name="Town", group=group, token="link", expires_at="2100-01-01T00:00Z")
    driver = models.Driver.objects.create(pk=1000, name="Secret driver", key="5EC2E7")
    models.Shift.objects.create(pk=1000, vehicle=truck, driver=driver, started_at=NOON)
    models.Reading.objects.create(pk=1000, vehicle=truck, odometer_km=1)
    models.Service.objects.create(pk=1000, vehicle=truck, name="Secret service", due_km=1)
    models.Schedule.objects.create(pk=1000, name="Weekly", destination_id=1000)
    models.DirectoryGroup.objects.create(pk=1000, name="cn=all")
    status = dict.fromkeys(["spool_depth", "behind_s", "spool_full", "set_aside", "at"], 0)
    status |= {"links": [], "types": {}, "refusals": {}, "outcomes": {}}
    models.Gateway.objects.create(pk="gone", beat_at=0, ingested_to=0, status=status)
    callers = {role: login(role) for role in ORDER[1:]}
    return callers | {"anonymous": Client(), "outsider": login("dispatcher", "outsider", [other])}


def call(client, route):
    method, path = route.split()
    body = {"ids": [1000]} if path.endswith("alerts/acknowledge") else BODIES.get(path.rpartition("/")[2], {})
    query = "?at=2026-06-10T10:00:30Z" if "whereabouts" in path else ""
    query = "?lat={}&lon={}".format(*HERE) if path.endswith(("visits", "nearest")) else query
    path = path.replace("periods/{name}", "periods/last_night")
    with transaction.atomic():
        url = path.format(id=1000, z=0, x=0, y=0, kind="alerts", token="link", address="000003E8", name="gone") + query
        response = (
            client.get(url) if method == "GET" else getattr(client, method.lower())(url, body, "application/json")
        )
        response.seen = b"".join(response) if response.streaming else response.content
        transaction.set_rollback(True)
    return response


@pytest.mark.parametrize("caller", ORDER)
def test_each_role_gets_its_routes_and_no_others(world, caller):
    for route, (lowest, _) in ROUTES.items():
        if "logout" in route:
            continue
        response = call(world[caller], route)
        if ORDER.index(caller) >= ORDER.index(lowest):
            absent = "/maps/" in route or "retired/" in route or "oidc" in route
            assert response.status_code in ((404,) if absent else (200, 201, 202, 204, 302, 422)), route
            assert "/login" not in response.get("Location", ""), route
        elif caller != "anonymous":
            assert response.status_code == 403, route
        elif API in route or "metrics" in route:
            assert (response.status_code, "detail" in response.json()) == (401, True), route
        else:
            assert response["Location"].startswith("/login"), route
        assert "script-src 'self';" in response["Content-Security-Policy"], route


def test_a_user_of_another_group_sees_nothing_of_the_vehicle(world):
    outsider = world["outsider"]
    for route, (lowest, own) in ROUTES.items():
        if lowest != "anonymous":
            response = call(outsider, route)
            assert not re.search(rb"Secret|5EC2E7", response.seen), route
            assert (response.status_code == 404) == (own or "/maps/" in route), route
    assert (
        outsider.get(f"{API}/coverage").json()["features"]
        == []
        != world["viewer"].get(f"{API}/coverage").json()["features"]
    )
    assert call(outsider, f"POST {API}/alerts/acknowledge").json() == {"acknowledged": 0}
    assert outsider.get("/metrics").status_code == 403
    for page in (
        "/reports?kind=alerts&format=csv",
        "/alerts?format=csv",
        f"{API}/reports/overview",
        f"{API}/gtfs-rt/vehicle-positions",
        f"{API}/nearest?lat=49&lon=16",
        f"{API}/visits?lat=49.56&lon=16.07",
    ):
        assert b"Secret" not in b"".join(outsider.get(page))
        assert b"Secret" in b"".join(world["viewer"].get(page))
    assert "Select a valid choice" in outsider.get("/reports?vehicle=1000").text


def test_a_bases_signal_is_of_the_users_groups_alone(world):
    pages = [world[caller].get("/network/bases").text for caller in ("viewer", "outsider")]
    assert ["<circle" in page for page in pages] == [True, False]


@pytest.mark.parametrize("user_of_group", [models.Destination, models.Feed, models.User])
def test_a_group_that_limits_someone_cannot_be_deleted(air, admin, user_of_group):
    limited = user_of_group.objects.create(**{"username" if user_of_group is models.User else "name": "Duty"})
    limited.groups.add(group := models.Group.objects.create(name="Buses"))
    page = admin.post("/admin/groups", {"action": "remove", "id": group.pk}, follow=True)
    assert ("still used by: Duty" in page.text, list(limited.groups.all())) == (True, [group])
