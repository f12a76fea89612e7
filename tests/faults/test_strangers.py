"""What someone with no login can make a plain `serve` hold."""

import socket
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.harness.frames import Watcher
from tests.harness.waiting import until

MOST_CONNECTIONS, REQUEST_S = 500, 30


BIG_FILE = b"GET /static/ninja/swagger-ui-bundle.js HTTP/1.1\r\nHost: a\r\n\r\n"


def connect(site, head=b"", source="127.0.0.1", small_window=False):
    connection = socket.socket()
    if small_window:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    connection.settimeout(20)
    connection.bind((source, 0))
    connection.connect(("127.0.0.1", site.port))
    connection.sendall(head)
    return connection


def peak_mb(site):
    lines = Path(f"/proc/{site.server.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) // 1000


def post(path, header):
    return f"POST {path} HTTP/1.1\r\nHost: a\r\n{header}\r\n\r\n".encode()


def is_closed(connection):
    connection.setblocking(False)
    try:
        return connection.recv(1) == b""
    except BlockingIOError:
        return False
    except ConnectionError:
        return True


def test_a_body_over_its_routes_limit_is_refused_unread(site, own):
    process = psutil.Process(site.serve().server.pid)
    for path, size in [("/login", 70_000), ("/api/v1/zones", 10_000_001), ("/admin/import", 11_000_001)]:
        for extra in ("", "\r\nExpect: 100-continue"):
            assert own(connect(site, post(path, f"Content-Length: {size}{extra}"))).recv(12) == b"HTTP/1.1 413"

    before = process.memory_info().rss
    chunked = site.http.post(f"{site.url}/login", (b"a=1&" * 25_000 for _ in range(1000)))
    whole = site.http.post(f"{site.url}/api/v1/zones", b"1" * 100_000_000)
    assert (chunked.status_code, whole.status_code, "10000000 bytes" in whole.json()["detail"]) == (413, 413, True)
    assert process.memory_info().rss - before < 30e6

    # One that ends in the same packet that takes it over the limit must not reach the application.
    over = post("/login", "Transfer-Encoding: chunked") + b"10000\r\n" + b"a" * 65_536 + b"\r\n1\r\na\r\n0\r\n\r\n"
    assert own(connect(site, over)).makefile("rb").read().count(b"HTTP/1.1") == 1
    upload = site.log_in("admin").post(f"{site.url}/admin/import", files={"file": b"name,address\n".ljust(9_000_000)})
    assert (upload.status_code, "Traceback" in site.log) == (200, False)


def test_large_bodies_take_turns_and_small_ones_pass_them(site, own):
    site.serve()
    head = post("/api/v1/zones", "Content-Length: 10000000")
    slow = [own(connect(site, head, "127.0.0.2")) for _ in range(2)]
    assert own(connect(site, head, "127.0.0.2")).recv(12) == b"HTTP/1.1 503"
    assert site.call("POST", "/api/v1/zones", data=b" " * 9_000_000).status_code == 422
    slow += [own(connect(site, head, "127.0.0.3")) for _ in range(2)]
    assert site.api("/vehicles", {"name": "Truck"})
    assert site.call("POST", "/api/v1/zones", data=b" " * 9_000_000).status_code == 503
    slow[0].close()
    until(lambda: site.call("POST", "/api/v1/zones", data=b" " * 9_000_000).status_code == 422)


def test_a_flood_of_idle_connections_harms_only_its_sender(site, own, many_descriptors):
    with site.serve().socket() as live:
        watcher, desk = Watcher(live), own(connect(site, b"GET /healthz HTTP/1.1\r\n"))
        flood = [own(connect(site, b"GET /" * (n % 2), "127.0.0.2")) for n in range(800)]
        until(lambda: sum(not is_closed(each) for each in flood) < MOST_CONNECTIONS)
        desk.sendall(b"Host: a\r\n\r\n")
        assert (desk.recv(12), site.healthy()) == (b"HTTP/1.1 200", True)

        def all_dropped():
            with suppress(OSError):
                flood[-1].send(b"a")  # a byte now and then buys no time
            watcher.read()
            return all(map(is_closed, flood))

        time.sleep(REQUEST_S / 2)
        desk.recv(65_536)
        desk.sendall(b"GET /healthz HTTP/1.1\r\n")  # a new request has its full time
        until(all_dropped, REQUEST_S + 20)
        time.sleep(4)
        desk.sendall(b"Host: a\r\n\r\n")
        assert desk.recv(12) == b"HTTP/1.1 200"
        watcher.shows(site.vehicle()[1])


@pytest.mark.parametrize("host", ["web:8000", "10.0.0.7", "not a name"])
def test_monitors_are_answered_under_any_host_name_and_pages_are_not(admin, host):
    answers = [admin.get(path, headers={"Host": host}).status_code for path in ("/healthz", "/metrics", "/")]
    assert answers == [200, 200, 400]


def test_a_body_behind_an_unread_answer_is_not_held_in_memory(site, own):
    site.serve()
    before = peak_mb(site)
    client = own(connect(site, BIG_FILE * 6, small_window=True))
    time.sleep(3)
    sent = 0
    with suppress(OSError):
        client.sendall(b"POST /login HTTP/1.1\r\nHost: a\r\nContent-Length: 300000000\r\n\r\n")
        while sent < 300:
            client.sendall(b"a" * 1_000_000)
            sent += 1
    time.sleep(1)
    grown = peak_mb(site) - before
    assert grown < 60, f"took {sent} MB for /login from one connection and grew by {grown} MB"


def test_slow_readers_of_static_files_cost_little(site, own):
    process = psutil.Process(site.serve().server.pid)
    before = peak_mb(site)
    for _ in range(150):
        own(connect(site, BIG_FILE * 4, small_window=True))
        time.sleep(0.03)
    time.sleep(6)
    grown = peak_mb(site) - before
    assert grown < 100, f"150 slow readers: {grown} MB more, {process.num_threads()} threads"


@pytest.mark.parametrize("path", ["/admin/import", "/api/v1/zones"])
def test_a_form_within_the_limit_from_a_stranger_costs_little(site, own, path):
    site.serve()
    body = b"a=" + b"%41" * 3_300_000
    head = (
        f"POST {path} HTTP/1.1\r\nHost: a\r\nCookie: morsefleet_csrf={'a' * 32}\r\n"
        f"Content-Type: application/x-www-form-urlencoded\r\nContent-Length: {len(body)}\r\n\r\n"
    ).encode()
    before = peak_mb(site)
    clients = [own(connect(site, head + body)) for _ in range(2)]
    for each in clients:
        each.settimeout(60)
    answers = [each.recv(12) for each in clients]
    grown = peak_mb(site) - before
    assert grown < 100, f"20 MB without a login cost {grown} MB: {answers}"


def test_wrong_host_names_log_no_tracebacks(site, own):
    site.env["MORSEFLEET_PUBLIC_URL"] = "http://fleet.example.org"
    before = len(site.serve().log)
    for number in range(50):
        site.http.get(f"{site.url}/", headers={"Host": f"h{number}"})
    logged = site.log[before:]
    assert len(logged.splitlines()) == 1, logged


def test_a_strangers_logins_leave_database_connections_for_others(installed_cluster, own):
    site = installed_cluster.serve()
    for number in range(130):
        body = f"csrfmiddlewaretoken={'a' * 32}&username=u{number}&password=x"
        head = (
            f"POST /login HTTP/1.1\r\nHost: a\r\nCookie: morsefleet_csrf={'a' * 32}\r\n"
            f"Content-Type: application/x-www-form-urlencoded\r\nContent-Length: {len(body)}\r\n\r\n"
        )
        own(connect(site, (head + body).encode(), "127.0.0.2"))
    answers, end = [], time.monotonic() + 6
    while time.monotonic() < end:
        answers.append(site.call("GET", "/api/v1/alerts").status_code)
        time.sleep(0.5)
    assert (set(answers), "too many clients" in site.log) == ({200}, False)
