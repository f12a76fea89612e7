import asyncio
import json
import time

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.harness.datagrams import LOST, basic
from tests.harness.frames import Watcher
from tests.harness.site import PASSWORD, Site
from tracking.live.flow import Flow

pytestmark = pytest.mark.xdist_group("websocket")  # One worker takes the module, and starts its site once.


@pytest.fixture(scope="module")
def site(tmp_path_factory, installed):
    site = Site.copy_of(installed, tmp_path_factory.mktemp("live"))
    try:
        yield site.serve()
    finally:
        site.close()


def as_browser(site, session, origin=None):
    return site.socket(
        {"Cookie": f"morsefleet_session={session.cookies['morsefleet_session']}"}, origin=origin or site.url
    )


def close_code(watcher):
    with pytest.raises(ConnectionClosed) as closed:
        watcher.until(lambda: False)
    return closed.value.rcvd.code


def test_a_big_fleet_comes_in_several_frames_then_only_changes(site):
    (site.folder / "fleet.csv").write_text(
        "name,address\n" + "".join(f"{'Ž' * 90}{n},{0x7F000000 + n:X}\n" for n in range(3000))
    )
    site.run("import_vehicles", "fleet.csv")
    with site.socket() as socket:
        watcher = Watcher(socket)
        watcher.until(lambda: watcher.problems == [])
        assert len(watcher.rows) >= 3000
        assert [frame["last"] for frame in watcher.frames if frame["type"] == "snapshot"][-2:] == [False, True]
        site.send(0x7F000005, basic(speed=63, azimuth=64, inputs=5), LOST)
        watcher.shows(0x7F000005, speed_kmh=63, azimuth_deg=90, inputs=5, gps="lost", radio="ok")
        watcher.until(lambda: [alert["kind"] for alert in watcher.alerts.values()] == ["gps_lost"])
        assert {row[0] for frame in watcher.frames if frame["type"] == "update" for row in frame["rows"]} == {
            "7F000005"
        }


def test_a_client_that_falls_behind_gets_nothing_until_it_answers(site):
    _, address = site.vehicle()
    with site.socket() as socket:
        watcher = Watcher(socket)
        with pytest.raises(TimeoutError):
            for _ in range(50):
                watcher.read(5, answer=False)
        site.send(address, basic(speed=9))
        with pytest.raises(TimeoutError):
            watcher.read(1)
        socket.send(json.dumps({"ack": watcher.frames[-1]["seq"]}))
        assert watcher.read()["type"] == "snapshot"
        watcher.shows(address, speed_kmh=9)


def test_old_answers_do_not_reopen_the_flow_while_much_is_unread():
    flow, now = Flow(), time.time()
    for _ in range(3):
        flow.number("x" * 900_000, now)
    assert (flow.is_open(now + 5), flow.is_open(now + 8)) == (True, False)
    assert [flow.answered(seq, now + 9) for seq in (0, 1, 3)] == [False, False, True]


def test_a_crowd_that_connects_at_once_is_told_apart(site):
    async def first_frame(token):
        url, headers = f"ws://127.0.0.1:{site.port}/ws/live", {"Authorization": f"Bearer {token}"}
        try:
            async with connect(url, additional_headers=headers, proxy=None, open_timeout=60, max_queue=None) as socket:
                return json.loads(await socket.recv())["type"]
        except InvalidStatus as refused:
            return refused.response.status_code

    async def crowd():
        return await asyncio.gather(*(first_frame(token) for token in [site.token, "wrong", "other"] * 100))

    assert asyncio.run(crowd()) == ["snapshot", 403, 403] * 100


def test_a_login_and_the_right_origin_are_needed(site):
    session = site.log_in("admin")
    for attempt in (
        lambda: site.socket({}),
        lambda: site.socket({"Authorization": "Bearer wrong"}),
        lambda: as_browser(site, session, "http://127.0.0.1:1"),
    ):
        with pytest.raises(InvalidStatus), attempt():
            pass


@pytest.mark.parametrize(("message", "code"), [("x" * 4097, 4009), ("[]", 4400)], ids=["too big", "malformed"])
def test_a_bad_message_closes_the_socket(site, message, code):
    with site.socket() as socket:
        socket.send(message)
        with pytest.raises(ConnectionClosed) as closed:
            for _ in range(50):
                socket.recv(20)
    assert closed.value.rcvd.code == code


def test_limiting_disabling_and_logging_out_reach_open_sockets(site):
    (bus_id, bus), (_, van) = site.vehicle(group="Buses"), site.vehicle(group="Vans")
    admin, form = site.log_in("admin"), {"username": "desk", "role": "viewer", "is_active": "on"}
    admin.post(f"{site.url}/admin/users/add", form | {"new_password": PASSWORD})
    edit = f"{site.url}/admin/users/{site.value('SELECT max(id) FROM tracking_user')}"
    with as_browser(site, site.log_in("desk")) as socket:
        watcher = Watcher(socket)
        watcher.shows(van)
        admin.post(edit, form | {"groups": site.value("SELECT id FROM tracking_group WHERE name = 'Buses'")})
        watcher.until(lambda: watcher.rows.keys() == {bus})
        site.send(van, LOST)
        site.send(bus, LOST)
        watcher.until(lambda: {alert["vehicle"] for alert in watcher.alerts.values()} == {bus_id})
        site.api(f"/vehicles/{bus_id}", {"group": "Vans"}, "PATCH")
        watcher.until(lambda: not watcher.rows and not watcher.alerts)
        admin.post(edit, form | {"is_active": ""})
        assert close_code(watcher) == 4401
    with as_browser(site, admin) as socket:
        (watcher := Watcher(socket)).shows(van)
        admin.post(f"{site.url}/logout")
        assert close_code(watcher) == 4401


def test_a_change_that_nobody_announced_reaches_open_sockets(site):
    vehicle, address = site.vehicle("Unannounced")
    with site.socket() as socket, site.database() as database:
        watcher = Watcher(socket)
        site.send(address, basic(), LOST)
        watcher.until(lambda: any(alert["vehicle"] == vehicle for alert in watcher.alerts.values()))
        watcher.shows(address, gps="lost", radio="ok")
        settled = time.monotonic() + 4  # until no publisher is new, which would have everything read anyway
        watcher.until(lambda: time.monotonic() > settled)
        database.execute(
            f"""UPDATE tracking_radio SET state = replace(state, '"ok"', '"unknown"') WHERE address = {address}"""
        )
        database.execute(f"UPDATE tracking_alert SET acknowledged_at = opened_at WHERE vehicle_id = {vehicle}")
        watcher.shows(address, radio="unknown")
        watcher.until(lambda: any(a["vehicle"] == vehicle and a["acknowledged_at"] for a in watcher.alerts.values()))
