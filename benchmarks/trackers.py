"""The links for phones, Teltonika units and routers beside MAS, and a MORSE panic while they are flooded."""

import json
import time
from statistics import median

from benchmarks import ingest, tracker_load
from benchmarks.results import show
from benchmarks.sites import settled, world
from benchmarks.tracker_load import DEVICES
from tests.harness.datagrams import rec
from tests.harness.services import spare_port
from tests.harness.site import Site
from tests.harness.waiting import until

_SECONDS, _UDP_RATE = 8, 15_000
_SHARES = {"teltonika": 0.25, "nmea": 0.25, "phone": 0.1}  # of MAS's rate, at least
_PANICS = 20


def _add_fleets(site: Site) -> None:
    """With long periods, so that each kind's silence while another is measured raises nothing."""
    rows = [f"{kind} {n},{kind}:{tracker_load.identity(kind, n)},3600\n" for kind in _SHARES for n in range(DEVICES)]
    (site.folder / "trackers.csv").write_text(f"name,address,period\n{''.join(rows)}")
    site.run("import_vehicles", "trackers.csv")


def _dealt_with(site: Site) -> int:
    """Stored, or dropped by the kernel."""
    status = json.loads(site.value("SELECT CAST(status AS TEXT) FROM tracking_gateway"))
    return int(sum(status["outcomes"].values()) + sum(link["kernel_drops"] or 0 for link in status["links"]))


def _rate(site: Site, kind: str, port: int) -> float:
    """Records committed a second, under as much as it will take."""
    before, rows = _dealt_with(site), site.records()
    sender, began = tracker_load.start(kind, port, _SECONDS, _UDP_RATE), time.monotonic()
    taken = int(sender.communicate()[0])
    until(lambda: time.sleep(0.2) or _dealt_with(site) - before >= taken, 120)  # type: ignore[func-returns-value]
    seconds, stored = time.monotonic() - began, site.records() - rows
    assert kind == "nmea" or stored == taken, "an answered record was lost or doubled"
    return float(stored / seconds)


def _panic_s(site: Site, vehicle: int, address: int, first_no: int) -> float:
    """From sending to the alert's row."""
    query, times = f"SELECT count(*) FROM tracking_alert WHERE vehicle_id = {vehicle}", []
    for no in range(first_no, first_no + 2 * _PANICS, 2):
        before, began = site.value(query), time.monotonic()
        site.send(address, rec(no, inputs=8), rec(no + 1))
        until(lambda before=before: site.value(query) != before, 60, every_s=0.005)
        times.append(time.monotonic() - began)
        time.sleep(0.07)
    return median(times)


def run() -> None:
    ports = {kind: spare_port() for kind in _SHARES}
    with world(more_links=[f"{kind}://127.0.0.1:{port}" for kind, port in ports.items()]) as site:
        _add_fleets(site)
        vehicle, address = site.vehicle("Panicking")
        quiet_s = _panic_s(settled(site), vehicle, address, 1)
        rates = {kind: _rate(site, kind, port) for kind, port in ports.items()}
        flood = tracker_load.start("teltonika", ports["teltonika"], _SECONDS)
        flooded_s = _panic_s(site, vehicle, address, 1000)
        flood.communicate()
        until(lambda: time.sleep(1) or not site.metric("morsefleet_spool_depth"), 120)  # type: ignore[func-returns-value]
        mas = ingest.capacity(site)  # last, since its vehicles then fall silent, which keeps the worker busy
    for kind, least in _SHARES.items():
        what = f"{DEVICES:,} Teltonika connections, none lost" if kind == "teltonika" else f"The {kind} link"
        figure = f"{rates[kind]:,.0f}/s = {rates[kind] / mas:.0%} of MAS's {mas:,.0f}/s"
        show(what, figure, f"≥ {least:.0%}", rates[kind] >= least * mas)
    show(
        "A MORSE panic to its alert, median",
        f"{quiet_s * 1000:.0f} ms; {flooded_s * 1000:.0f} ms with Teltonika's link flooded",
    )
