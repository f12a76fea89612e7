"""The whole product, with the emulator, real sockets and real gpsd."""

import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

from gateway.simulator.trackers import APPS
from tests.harness.frames import Watcher
from tests.harness.services import listening, program, spare_port
from tests.harness.trackers import GREETING, IMEI, avl, avl_frame, gga_and_rmc, query
from tests.harness.waiting import until


def serve(site, phone_options=""):
    ports = {kind: spare_port() for kind in ("phone", "teltonika", "nmea")}
    site.links = [site.link, *(f"{k}://127.0.0.1:{port}{phone_options * (k == 'phone')}" for k, port in ports.items())]
    site.serve(links=site.links)
    return ports


def vehicle(site, address):
    return site.api("/vehicles", {"name": address or "Van", "address": address, "period_s": 3600})["id"]


def test_simulate_speaks_each_protocol(site):
    ports = serve(site)
    runs = {f"phone:{app}": ["--app", app] for app in APPS} | {"nmea:tcp": [], "nmea:udp": ["--udp"]}
    runs |= {f"teltonika:{IMEI}": ["--sos", "20"], "teltonika:350000000000001": ["--udp", "--codec", "8"]}
    runs |= {"teltonika:350000000000016": ["--codec", "16"], "teltonika:350000000000017": ["--udp", "--codec", "16"]}
    ids = {address: vehicle(site, address) for address in runs}

    def simulate(address):
        to = f"{(kind := address.partition(':')[0])}://127.0.0.1:{ports[kind]}"
        site.run("simulate", "--to", to, "--address", address, "--duration", 50, "--speed", 1000, *runs[address])

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(simulate, runs))
    until(lambda: site.records() == 6 * len(runs))
    tracks = [site.items(f"/vehicles/{pk}/positions") for pk in ids.values()]
    assert len({tuple((round(fix["lat"], 5), fix["speed_kmh"]) for fix in track) for track in tracks}) == 1
    assert [(alert["kind"], alert["vehicle"]) for alert in site.items("/alerts")] == [("sos", ids[f"teltonika:{IMEI}"])]
    assert "must be like nmea:" in site.run("simulate", "--to", "nmea://127.0.0.1:9", "--address", "phone:a", ok=False)


def test_a_key_is_one_phones_alone_and_is_kept_nowhere(site):
    port, van, other = serve(site, "?from=192.0.2.1")["phone"], vehicle(site, None), vehicle(site, "phone:other")

    def status(url, **fields):
        return site.http.post(f"{url}?{query(**fields)}").status_code

    with site.socket() as socket_:
        url = site.api(f"/vehicles/{van}/phone", {})["url"]
        assert (urlsplit(url).port, status(f"http://127.0.0.1:{port}/", id="other")) == (port, 403)
        assert status(url, id="other", batt=40) == 200
        Watcher(socket_).shows(site.api(f"/vehicles/{van}")["address"], extras={"battery_pct": 40})
    assert site.api(f"/vehicles/{other}")["state"] is None
    renewed = site.api(f"/vehicles/{van}/phone", {})["url"]
    assert (status(renewed), status(url)) == (200, 403)
    site.api(f"/vehicles/{van}", method="DELETE")
    until(lambda: status(renewed) == 403)
    site.kill()
    kept = b"".join(path.read_bytes() for path in site.folder.rglob("*") if path.is_file())
    assert not any(each.rpartition("/")[2].encode() in kept for each in (url, renewed))


def test_what_was_answered_outlives_a_locked_database_and_a_kill(site):
    port, van, now = serve(site)["teltonika"], vehicle(site, f"teltonika:{IMEI}"), int(time.time())
    with site.database() as database, socket.create_connection(("127.0.0.1", port), timeout=20) as line:
        database.execute("BEGIN IMMEDIATE")
        line.sendall(GREETING)
        assert line.recv(1) == b"\1"
        for second in range(20):
            line.sendall(avl_frame(avl(at=now - 20 + second)))
            assert line.recv(4) == b"\0\0\0\1"
        site.kill()
    site.serve()  # even with that link gone
    until(lambda: len(site.items(f"/vehicles/{van}/positions")) == 20)


def test_real_gpsd(site):
    port, van, gpsd_port = serve(site)["nmea"], vehicle(site, "nmea:127.0.0.1"), spare_port()
    with socket.create_server(("127.0.0.1", 0)) as receiver:
        source = f"tcp://127.0.0.1:{receiver.getsockname()[1]}"
        site.processes.append(
            subprocess.Popen([program("gpsd", "gpsd"), "-N", "-n", "-b", "-S", str(gpsd_port), source])
        )
        receiver.settimeout(30)
        with receiver.accept()[0] as line:
            until(lambda: listening(gpsd_port))
            relay = [program("gps2udp", "gpsd-clients"), "-n", "-u", f"127.0.0.1:{port}", f"127.0.0.1:{gpsd_port}"]
            site.processes.append(subprocess.Popen(relay))

            def merged():
                line.sendall(b"".join(gga_and_rmc()))
                time.sleep(0.5)
                return [
                    fix for fix in site.items(f"/vehicles/{van}/positions") if fix["altitude_m"] and fix["speed_kmh"]
                ]

            fix = until(merged, 60)[0]
    assert (fix["lat"], fix["speed_kmh"], fix["altitude_m"], fix["extras"]) == (49.56, 37, 612, {"satellites": 8})
