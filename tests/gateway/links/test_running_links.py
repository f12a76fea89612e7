"""Each link, on a running product."""

import os
import select
import socket
import time
import tty

from gateway.protocol import marsa
from tests.harness.datagrams import LOST, basic, in_mas, rec
from tests.harness.services import spare_port
from tests.harness.waiting import until


def exchange(descriptor, frame):
    os.write(descriptor, frame.raw)
    assert select.select([descriptor], [], [], 20)[0]
    assert os.read(descriptor, 2) == frame.answer


def test_serial_tcp_and_udp_at_once_and_a_broken_line_is_an_alarm(site, own):
    modem, port = os.openpty()
    tty.setraw(port)
    server = own(socket.create_server(("127.0.0.1", spare_port())))
    server.settimeout(40)
    tcp = f"marsa+tcp://127.0.0.1:{server.getsockname()[1]}"
    site.serve(links=[f"marsa+serial://{os.ttyname(port)}?baud=9600", tcp, site.link])
    _, address = site.vehicle()
    line, shared = server.accept()[0], rec(1)
    until(lambda: site.metric("morsefleet_link_up") == 3)

    exchange(modem, marsa.build(address, shared, 0))
    exchange(line.fileno(), marsa.build(address, shared, 0))
    site.send(address, shared)
    os.write(modem, b"\xc4\x00\x13")
    exchange(modem, marsa.build(address, LOST, 1))
    time.sleep(1.1)  # in another second, only the repeat bit shows that it is the same Lost
    exchange(modem, marsa.build(address, LOST, 1, repeat=True))
    until(lambda: site.metric("morsefleet_datagrams_total") == 4)
    assert site.records() == 2
    assert 'reason="line noise"' in site.call("GET", "/metrics").text

    line.close()
    [alert] = until(lambda: site.items("/alerts?kind=link_down&open=true"))
    assert alert["subject"] == tcp
    exchange(own(server.accept()[0]).fileno(), marsa.build(address, rec(2), 2))
    until(lambda: not site.items("/alerts?kind=link_down&open=true"))

    os.close(modem)
    assert "serial" in until(lambda: site.items("/alerts?kind=link_down&open=true"))[0]["subject"]
    os.close(port)


def test_diagnostics_say_why_a_vehicle_is_not_on_the_map(site, own):
    site.serve(links=[f"{site.link}?from=127.0.0.2"])
    _, address = site.vehicle()
    browser, page = site.log_in("admin"), f"{site.url}/diagnostics?address={address:08X}"
    assert "Nothing has been accepted" in browser.get(page).text
    site.send(address, basic())
    until(lambda: "add it to from=. 127.0.0.1" in browser.get(page).text)
    assert site.records() == 0

    modem = own(socket.socket(type=socket.SOCK_DGRAM))
    modem.bind(("127.0.0.2", 0))
    modem.sendto(in_mas(address, b"\x02old"), ("127.0.0.1", site.port))
    until(lambda: "has sent no position yet" in browser.get(page).text)
    until(lambda: "An obsolete type" in browser.get(page).text)
    modem.sendto(in_mas(address, payload := basic(speed=77)), ("127.0.0.1", site.port))
    until(lambda: payload.hex().upper() in browser.get(page).text)
    assert "It is on the map" in browser.get(page).text


def test_the_emulator_reaches_history_over_each_link(site):
    tcp = f"marsa+tcp://127.0.0.1:{spare_port()}"
    site.serve(links=[site.link, tcp])
    for number, link in enumerate([site.link, tcp], 1):
        run = "--vehicles 3 --mode rec --period 10 --duration 99 --speed 200 --radio-loss 20,60"
        assert "Sent 30 " in site.run("simulate", "--to", link, "--address", f"{number}00h", *run.split())
        until(lambda: site.records() == 30 * number)  # noqa: B023
    assert site.value("SELECT count(*) FROM tracking_record WHERE flags & 4 > 0") == 24
