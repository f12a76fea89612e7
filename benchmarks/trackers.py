"""Compares the links for phones, Teltonika units and routers with MAS, and times a MORSE panic during a flood."""

import time
from functools import partial

from benchmarks import ingest, sites, tracker_load
from benchmarks.results import Samples, at_least, in_turns, show
from benchmarks.size import sized
from benchmarks.tracker_load import DEVICES
from tests.harness.datagrams import rec
from tests.harness.services import spare_port
from tests.harness.site import Site
from tests.harness.waiting import until

_SECONDS = sized(6, quick=1)
_UDP_RATE = sized(15_000, quick=200)
_TARGET_PERCENT = {"teltonika": 25, "nmea": 25, "phone": 10}  # of MAS's rate
_PANICS = sized(15, quick=2)


def _add_fleets(site: Site) -> None:
    """Adds the trackers, and gives every vehicle a long period, so that no fleet is taken for silent between turns."""
    rows = [f"{kind} {n},{kind}:{tracker_load.identity(kind, n)}\n" for kind in _TARGET_PERCENT for n in range(DEVICES)]
    (site.folder / "trackers.csv").write_text(f"name,address\n{''.join(rows)}")
    site.run("import_vehicles", "trackers.csv")
    with site.database() as database:
        database.execute("UPDATE tracking_vehicle SET period_s = 3600")


def _dealt_with(site: Site) -> int:
    """Returns how many messages the gateway has processed or the kernel has dropped."""
    status = ingest.gateway_status(site)
    return int(sum(status["outcomes"].values()) + sum(link["kernel_drops"] or 0 for link in status["links"]))


def _rate(site: Site, kind: str, port: int) -> float:
    """Offers a link as much as it will take, and returns the records committed a second."""
    before = _dealt_with(site)
    rows = site.records()
    sender = tracker_load.start(kind, port, _SECONDS, _UDP_RATE)
    began = time.monotonic()
    taken = int(sender.communicate()[0])
    until(lambda: _dealt_with(site) - before >= taken, 120, every_s=0.2)
    seconds = time.monotonic() - began
    stored = site.records() - rows
    assert kind == "nmea" or stored == taken, "an answered record was lost or doubled"
    return float(stored / seconds)


def _panics_ms(site: Site, vehicle: int, address: int, first_no: int) -> Samples:
    """Returns the time from sending each panic until its alert is in the database."""
    query = f"SELECT count(*) FROM tracking_alert WHERE vehicle_id = {vehicle}"
    times = Samples()
    for no in range(first_no, first_no + 2 * _PANICS, 2):
        before = site.value(query)
        began = time.monotonic()
        site.send(address, rec(no, inputs=8), rec(no + 1))
        until(lambda before=before: site.value(query) != before, 60, every_s=0.005)
        times.append(1000 * (time.monotonic() - began))
        time.sleep(0.07)
    return times


def run() -> None:
    ports = {kind: spare_port() for kind in _TARGET_PERCENT}
    with sites.stopped_site() as site:
        _add_fleets(site)
        site.serve(links=[site.link, *(f"{kind}://127.0.0.1:{port}" for kind, port in ports.items())])
        vehicle, address = site.vehicle("Panicking")
        quiet_ms = _panics_ms(sites.settled(site), vehicle, address, 1)
        ingest.hear_fleet(site)
        links = [partial(_rate, site, kind, port) for kind, port in ports.items()]
        mas, *rates = in_turns(partial(ingest.capacity, site), *links)
        flood = tracker_load.start("teltonika", ports["teltonika"], _SECONDS)
        flooded_ms = _panics_ms(site, vehicle, address, 1000)
        flood.communicate()
    show("The MAS link", f"{mas:,.0f}/s")
    for (kind, least), rate in zip(_TARGET_PERCENT.items(), rates, strict=True):
        what = f"{DEVICES:,} Teltonika connections, none lost" if kind == "teltonika" else f"The {kind} link"
        percent = rate.over(mas).scaled(100)
        show(what, f"{rate:,.0f}/s = {percent:.0f} % of MAS's", at_least(percent, least, "%"))
    show("A MORSE panic to its alert", f"{quiet_ms:.0f} ms; {flooded_ms:.0f} ms with Teltonika's link flooded")
