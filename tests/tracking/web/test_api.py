import math
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness.datagrams import LOST, basic, rec
from tracking.domain.instants import instant

CIRCLE = [[math.cos(n * math.tau / 5001), math.sin(n * math.tau / 5001)] for n in [*range(5001), 0]]


@pytest.mark.parametrize(
    ("path", "body", "status", "told"),
    [
        ("vehicles", {"name": "A", "address": "690f 8011H"}, 409, "belongs to Truck"),
        ("vehicles", {"name": "A", "address": "690G8011"}, 422, "eight hex digits"),
        ("vehicles", {"name": "A", "period_s": 0}, 422, "period_s"),
        ("vehicles", {"name": "A", "address": "690F801"}, 422, "eight hex digits"),
        ("vehicles", {"name": " "}, 422, "name"),
        ("vehicles", {"name": "A\0"}, 422, "control"),
        ("vehicles", "{", 422, "not JSON"),
        ("zones", {"name": "A", "geometry": {"type": "Point", "coordinates": [1, 2]}}, 422, "Polygon"),
        ("zones", {"name": "A", "geometry": {"type": "Polygon", "coordinates": [CIRCLE[:3]]}}, 422, "three corners"),
        ("zones", {"name": "A", "geometry": {"type": "Polygon", "coordinates": [CIRCLE]}}, 422, "limit is 5000"),
        ("rules", {"name": "A", "kind": "input"}, 422, "input"),
        ("rules", {"name": "A", "kind": "input", "input": 1, "vehicel": 1}, 422, "vehicel"),
        ("rules", {"name": "A", "kind": "zone_enter", "zone": 99}, 422, "zone"),
        ("destinations", {"name": "A", "url": "nothing"}, 422, "Apprise"),
        ("vehicles?limit=10001", None, 422, "limit"),
        ("alerts?from=2026-01-01T00:00:00", None, 422, "offset"),
        ("vehicles/1/assignments", {"address": "1h", "ended_at": []}, 422, "ISO 8601"),
        ("alerts/99/acknowledge", {}, 404, "no such"),
        ("nothing", None, 404, "no such"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause(air, admin, path, body, status, told):
    air.vehicle()
    url = f"/api/v1/{path}"
    response = admin.get(url) if body is None else admin.post(url, body, "application/json")
    assert (response.status_code, told in response.json()["detail"]) == (status, True), response.json()


def every_page(client, url):
    page = client.get(url).json()
    return page["items"] + (every_page(client, page["next"]) if page["next"] else [])


@pytest.mark.parametrize("limit", [1, 2, 3, 7])
def test_pages_neither_repeat_nor_skip_within_one_second(air, admin, limit):
    truck, start = air.vehicle(), air.now - 100
    air.send(truck, *(rec(no, start + no // 3, speed=no) for no in range(12)))
    period = f"from={instant(start).isoformat()}&to={instant(start + 3).isoformat()}"  # with their + unescaped
    found = every_page(admin, f"/api/v1/vehicles/{truck.pk}/positions?limit={limit}&{period}")
    assert [position["speed_kmh"] for position in found] == list(range(9))


def test_the_first_to_acknowledge_stays_and_a_body_is_optional(air, admin, login):
    air.send(air.vehicle(), LOST, basic(), LOST)
    newer, older = every_page(admin, "/api/v1/alerts?limit=1")
    path = f"/api/v1/alerts/{newer['id']}/acknowledge"
    assert login("dispatcher").post(path, content_type="application/json").json()["acknowledged_by"] == "dispatcher"
    assert admin.post(path, {"note": "me too"}, "application/json").json()["acknowledged_by"] == "dispatcher"
    assert every_page(admin, "/api/v1/alerts?open=false&acknowledged=false") == [older]


def test_schemathesis_finds_no_server_error(site, tmp_path):
    site.serve()
    site.send(site.vehicle()[1], rec(1), LOST)
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{site.url}/api/v1/openapi.json"]
    command += [
        "-H",
        f"Authorization: Bearer {site.token}",
        "--checks",
        "not_a_server_error,response_schema_conformance",
    ]
    command += ["--seed", "1", "--max-examples", "12", "--phases", "fuzzing", "--suppress-health-check", "all"]
    # A generated destination or feed could point anywhere, so nothing is sent to one. Nor may it end its own token.
    command += ["--exclude-path-regex", "/(test|send)$", "--generation-database", "none"]
    with site.database() as database:
        for number, event in enumerate(
            [
                "INSERT ON tracking_delivery",
                "INSERT ON tracking_schedulerun",
                "DELETE ON tracking_token WHEN OLD.id = 1",
            ]
        ):
            database.execute(f"CREATE TRIGGER quiet{number} BEFORE {event} BEGIN SELECT RAISE(IGNORE); END")
        for event in ("INSERT", "UPDATE"):
            off = "UPDATE tracking_feed SET enabled = 0 WHERE enabled"
            database.execute(f"CREATE TRIGGER off_at_{event} AFTER {event} ON tracking_feed BEGIN {off}; END")
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:] + site.log[-3000:]
    assert site.items("/users"), "it locked itself out, and so tried little"
    assert "Traceback" not in site.log, site.log[-3000:]
