"""What someone with no login can make a plain `serve` hold."""

import socket
import time
from contextlib import suppress

import psutil
import pytest

from tests.harness.frames import Watcher
from tests.harness.waiting import until

MOST_CONNECTIONS, REQUEST_S = 500, 30


def connect(site, head=b"", source="127.0.0.1"):
    connection = socket.create_connection(("127.0.0.1", site.port), 20, (source, 0))
    connection.sendall(head)
    return connection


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
    slow = [own(connect(site, post("/api/v1/zones", "Content-Length: 10000000"))) for _ in range(4)]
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

        until(all_dropped, REQUEST_S + 20)
        time.sleep(2)
        watcher.shows(site.vehicle()[1])


@pytest.mark.parametrize("host", ["web:8000", "10.0.0.7", "not a name"])
def test_monitors_are_answered_under_any_host_name_and_pages_are_not(admin, host):
    answers = [admin.get(path, headers={"Host": host}).status_code for path in ("/healthz", "/metrics", "/")]
    assert answers == [200, 200, 400]
