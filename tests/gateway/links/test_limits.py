import socket
import threading
from contextlib import closing

import pytest

from gateway import spool as spools
from gateway.links import urls
from gateway.links.internet import connections
from gateway.links.internet import link as internet
from gateway.links.internet.rates import BURST, Rates
from gateway.links.link import Intake, LinkError
from gateway.tally import Tally
from tests.harness.services import spare_port
from tests.harness.trackers import GREETING, IMEI, avl, avl_frame, gga_and_rmc, query
from tests.harness.waiting import until
from tracking.domain.address import parse_address


class OneVehicle:
    """In place of the database."""

    def is_stranger(self, address):
        return address != parse_address(f"teltonika:{IMEI}")

    def holder(self, key):
        return None

    async def refresh(self):
        pass


class Running:
    def __init__(self, folder, kind, options="", spool_bytes=2**24, **limits):
        self.port = spare_port()
        [self.link] = urls.make_links([f"{kind}://127.0.0.1:{self.port}{options}"])
        vars(self.link).update(limits)
        self.intake = Intake(spools.open_own(folder, spool_bytes), Tally(), threading.Event(), OneVehicle())
        self.link.open()
        self._thread = threading.Thread(target=self.link.run, args=[self.intake])
        self._thread.start()

    def connect(self, data=b""):
        line = socket.create_connection(("127.0.0.1", self.port), timeout=20)
        line.sendall(data)
        return line

    def status_of(self, request):
        with self.connect(request.encode()) as line:
            return int(line.recv(4096).split()[1])

    @property
    def refusals(self):
        return self.intake.tally.counts()["refusals"]

    def close(self):
        self.intake.stop.set()
        self._thread.join()
        self.intake.spool.close()


@pytest.fixture
def running(own, tmp_path):
    return lambda *args, **limits: own(Running(tmp_path, *args, **limits))


def is_closed(line):
    try:
        return line.recv(1) == b""
    except ConnectionResetError:
        return True


def get(path="/", *headers):
    return "\r\n".join([f"GET {path}?{query(id='van')} HTTP/1.1", "Host: x", *headers, "", ""])


def test_a_lasting_flood_is_slowed_then_refused_and_strangers_share_one_allowance():
    rates = Rates(lambda address: address > 2)
    assert [rates.wait_s(1, count, 0, 10) for count in (BURST, 200, 2_000, 200)] == [0, 1, None, 2]
    assert [rates.wait_s(address, BURST, 0, 0) for address in (2, 3, 4)] == [0, 0, None]
    assert rates.wait_s(1, BURST, 100, 0) == 0


def test_a_record_is_in_the_spool_when_it_is_answered_and_unanswered_when_that_is_full(running):
    link, answered = running("teltonika", "", 65_536), 0
    with link.connect(GREETING) as line:
        assert line.recv(1) == b"\1"
        while line.sendall(avl_frame(*[avl()] * 30)) or line.recv(4):
            answered += 30
            assert link.intake.spool.depth == answered
    assert (answered > 0, link.refusals, link.link.error) == (True, {"spool full": 30}, "Its spool is full.")


def test_a_spoilt_packet_is_asked_for_again_and_packets_sent_ahead_are_answered_in_turn(running):
    link = running("teltonika")
    with link.connect(GREETING + avl_frame(avl())[:-2] + b"no" + avl_frame(avl(), avl()) + avl_frame(avl())) as line:
        line.shutdown(socket.SHUT_WR)
        assert line.makefile("rb").read().hex() == "01000000000000000200000001"


def test_strangers_connections_make_room_for_a_vehicles(running, own):
    link = running("teltonika", most_connections=3)
    vehicle = own(link.connect(GREETING))
    assert vehicle.recv(1) == b"\1"
    strangers = [own(link.connect()) for _ in range(6)]
    assert all(map(is_closed, strangers[:4]))
    vehicle.sendall(avl_frame(avl()))
    assert vehicle.recv(4) == b"\0\0\0\1"
    until(lambda: link.refusals == {"too many connections": 4})


@pytest.mark.parametrize(("kind", "begun"), [("teltonika", b"\0\x0f35"), ("nmea", b"$GP"), ("phone", b"POST / HT")])
def test_a_message_that_never_ends_is_closed(running, monkeypatch, kind, begun):
    monkeypatch.setattr(connections, "FIRST_MESSAGE_S", 0.2)
    with running(kind).connect(begun) as line:
        assert is_closed(line)


def test_an_idle_connection_is_closed(running):
    link = running("nmea", idle_s=0.2)
    with link.connect(b"".join(gga_and_rmc())) as line:
        assert (is_closed(line), link.intake.spool.depth) == (True, 1)


def test_senders_outside_from_are_refused(running):
    units, routers = running("teltonika", "?from=192.0.2.1"), running("nmea", "?from=192.0.2.1")
    with units.connect() as line, closing(socket.socket(type=socket.SOCK_DGRAM)) as udp:
        udp.sendto(b"".join(gga_and_rmc()), ("127.0.0.1", routers.port))
        assert line.recv(1) == b"\0"
    until(lambda: units.refusals == routers.refusals == {"sender not allowed": 1})
    with pytest.raises(LinkError, match="would believe anyone"):
        urls.make_links(["teltonika://0.0.0.0:5027"])


def test_a_proxy_on_loopback_does_not_let_the_internet_in_without_a_key(running):
    link = running("phone")
    asked = [
        get(),
        get("/", "X-Forwarded-For: 127.0.0.1, 203.0.113.9"),
        get("/", "X-Forwarded-For: x"),
        get("/phone/k"),
    ]
    assert (list(map(link.status_of, asked)), link.intake.spool.depth) == ([200, 403, 403, 403], 1)


def test_a_phones_request_has_a_limit_and_a_bad_one_is_not_logged(running, caplog):
    link = running("phone")
    assert link.status_of("POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 70000\r\n\r\nx") == 413
    assert link.status_of("GET /phone/secret \0 HTTP/1.1\r\n\r\n") == 400
    assert ("secret" in caplog.text, link.refusals) == (False, {"too long": 1, "bad request": 1})


def test_an_sos_passes_a_spool_that_is_behind(running, monkeypatch):
    monkeypatch.setattr(internet, "_BEHIND_S", -1)
    link = running("teltonika")
    with link.connect(GREETING + avl_frame(*[avl(at=1)] * 30) * 30 + avl_frame(panic := avl(priority=2))) as line:
        line.shutdown(socket.SHUT_WR)
        line.makefile("rb").read()
    *earlier, last = link.intake.spool.peek(100, in_order=True).items
    assert (last[3].endswith(panic), len(earlier), link.intake.spool.depth) == (True, 99, 901)
