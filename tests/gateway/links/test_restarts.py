import os
import socket
import threading
import tty

import pytest

from gateway import spool as spools
from gateway.links import urls
from gateway.links.link import Intake
from gateway.protocol import marsa
from gateway.tally import Tally
from tests.harness.datagrams import LOST, in_mas
from tests.harness.services import spare_port
from tests.harness.waiting import until


@pytest.fixture
def intake(tmp_path):
    intake = Intake(spools.open_own(tmp_path, 2**20), Tally(), threading.Event())
    yield intake
    intake.stop.set()


def start(url, intake):
    [link] = urls.make_links([url])
    link.open()
    threading.Thread(target=link.keep_running, args=[intake], daemon=True).start()
    until(lambda: link.connected)
    return link


def test_every_kind_of_link_works_with_over_1024_descriptors_open(many_descriptors, intake, own):
    server, port, (modem, serial) = own(socket.create_server(("127.0.0.1", 0))), spare_port(), os.openpty()
    tty.setraw(serial)
    forms = [f"mas://127.0.0.1:{port}", f"marsa+tcp://127.0.0.1:{server.getsockname()[1]}"]
    links = [start(url, intake) for url in (*forms, f"marsa+serial://{os.ttyname(serial)}")]
    own(socket.socket(type=socket.SOCK_DGRAM)).sendto(in_mas(1, LOST), ("127.0.0.1", port))
    frame = marsa.build(2, LOST, 0)
    for descriptor in (own(server.accept()[0]).fileno(), modem):
        os.write(descriptor, frame.raw)
        assert os.read(descriptor, 2) == frame.answer
    until(lambda: intake.spool.depth == 3)
    assert [link.restarts for link in links] == [0, 0, 0]


def test_a_link_that_fails_is_reported_as_broken_and_restarted(intake, own, monkeypatch, caplog):
    link, sender = (
        start(f"mas://127.0.0.1:{(port := spare_port())}", intake),
        own(socket.socket(type=socket.SOCK_DGRAM)),
    )
    with monkeypatch.context() as faulty:
        faulty.setattr(intake.spool, "append", lambda *_: 1 / 0)
        sender.sendto(in_mas(1, LOST), ("127.0.0.1", port))
        until(lambda: link.crashed)
    status = link.status(0)
    assert (status["restarts"], bool(status["broken_at"]), "was restarted" in status["error"]) == (1, True, True)
    assert "ZeroDivision" in caplog.text
    sender.sendto(in_mas(1, LOST), ("127.0.0.1", port))
    until(lambda: intake.spool.depth)
    assert (link.connected, link.crashed, link.broken_at) == (True, False, None)
