"""A new kind of tracker takes three files: its entry, its codec and its link."""

import socket
import subprocess
import sys
import time

from tests.harness.services import spare_port
from tests.harness.site import ROOT
from tests.harness.source import copy_of_the_source
from tests.harness.waiting import until
from tracking.domain import address, report
from tracking.domain.device_kinds import TRACKERS

ENTRY = """
    TrackerKind(
        name="toy",
        number=7,
        source=20,
        decoder="gateway.protocol.toy.decode",
        link="gateway.links.internet.toy.ToyLink",
        id_label="SERIAL",
        id_pattern="T[0-9]+",
        refusals={"bad toy": "A toy has sent something other than four numbers."},
        inputs=2,
        ignition=1,
    ),
"""

CODEC = """
from gateway.protocol import trackers
from gateway.protocol.refusal import Refused
from tracking.domain.device_kinds import BY_NAME
from tracking.domain.report import Extras, Report

def decode(record):
    try:
        seconds, lat, lon, inputs = map(float, record.split())
    except ValueError:
        raise Refused("bad toy") from None
    report = Report(BY_NAME["toy"].source, inputs=int(inputs), extras=Extras(known_lines=0b11))
    trackers.stamp(report, int(seconds * 1000), record)
    trackers.place(report, lat, lon, 0, None, None)
    return report
"""

LINK = """
from gateway.links.internet.connections import Connection
from gateway.links.internet.link import InternetLink
from gateway.protocol import trackers
from tracking.domain.address import tracker_address

class ToyLink(InternetLink):
    kind = "toy"
    most_connections = 10

    def connection(self):
        return Connection(self.connections)

    def read_datagrams(self):
        datagram, peer = self.udp.recvfrom(100)
        serial, _, record = datagram.partition(b" ")
        packet = trackers.packet(tracker_address(self.kind, serial.decode()), record)
        self.keep([packet], lambda kept: self.udp.sendto(b"OK", peer))
"""


def source_with_the_toy(folder):
    """Returns a copy of the source, changed as a developer would change it."""
    copy_of_the_source(folder)
    table = folder / "tracking/domain/device_kinds.py"
    table.write_text(table.read_text().replace("\n)\nBY_NAME", f"{ENTRY})\nBY_NAME"))
    (folder / "gateway/protocol/toy.py").write_text(CODEC)
    (folder / "gateway/links/internet/toy.py").write_text(LINK)
    return folder


def test_a_toy_kind_goes_from_its_socket_to_the_api_and_the_pages(site, own, tmp_path_factory):
    site.env["PYTHONPATH"] = str(source_with_the_toy(tmp_path_factory.mktemp("source")))
    port = spare_port()
    link = f"toy://127.0.0.1:{port}"
    site.serve(links=[link])
    browser = site.log_in("admin")

    form = f"{site.url}/admin/vehicles/add"
    assert "toy:SERIAL" in browser.get(form).text
    assert "nmea:ID or toy:SERIAL" in browser.post(form, {"name": "Cart", "address": "toy:x", "period_s": 3600}).text
    browser.post(form, {"name": "Cart", "address": "TOY: T12", "period_s": 3600}).raise_for_status()
    [cart] = site.items("/vehicles")
    assert 'value="toy:T12"' in browser.get(f"{site.url}/admin/vehicles/{cart['id']}").text

    toy = own(socket.socket(type=socket.SOCK_DGRAM))
    toy.settimeout(20)
    toy.sendto(b"T12 %d 49.5 16.25 2" % time.time(), ("127.0.0.1", port))
    assert toy.recv(2) == b"OK"
    [fix] = until(lambda: site.items(f"/vehicles/{cart['id']}/positions"))
    assert (fix["lat"], fix["lon"], fix["inputs"], fix["source"]) == (49.5, 16.25, 2, "toy")
    assert site.api(f"/vehicles/{cart['id']}")["state"]["lat"] == 49.5
    sources = site.api("/openapi.json")["components"]["schemas"]["PositionOut"]["properties"]["source"]["enum"]
    assert sources == ["basic", "rec", "rss", "nmea", "phone", "teltonika", "toy"]
    assert '"toy": ["DI0", "Ignition", "",' in browser.get(site.url).text

    toy.sendto(b"T12 nonsense", ("127.0.0.1", port))
    until(lambda: "other than four numbers" in browser.get(f"{site.url}/diagnostics?address=toy:T12").text)
    assert "there is no emulator for toy://" in site.run("simulate", "--to", link, ok=False)
    assert "or toy://HOST:PORT?from=CIDR" in site.run("simulate", "--to", "other://127.0.0.1:9", ok=False)


def test_stored_numbers_keep_their_meaning():
    assert address.KINDS[:5] == ("radio", "phone", "teltonika", "nmea", "driver")
    assert report.SOURCE_NAMES[:7] == ("basic", "rec", "rss", "nmea", "lost", "phone", "teltonika")
    for kind in TRACKERS:  # no two kinds share a number, and a float holds every address
        assert (address.KINDS[kind.number], report.SOURCE_NAMES[kind.source]) == (kind.name, kind.name)
        assert address.range_of(kind.name)[1] < 2**53


def test_aiohttp_is_loaded_only_for_a_phone_link():
    script = """
import sys, django
django.setup()
from gateway.links.urls import make_links
make_links(["mas://127.0.0.1:1", "teltonika://127.0.0.1:1", "nmea://127.0.0.1:1"])
print("aiohttp" in sys.modules)
make_links(["phone://127.0.0.1:1"])
print("aiohttp" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split() == ["False", "True"]
