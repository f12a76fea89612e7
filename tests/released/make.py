"""Stores a small site with an installed release: python -m tests.released.make PATH/TO/morsefleet FOLDER

Run it once for each release that changes a format. What it writes is never edited afterwards.
"""

import gzip
import json
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from tests.harness.datagrams import BATTERY, HERE, LOST, NO_RADIO, basic, north, rec, square
from tests.harness.receivers import Webhook
from tests.harness.services import spare_port
from tests.harness.site import Site
from tests.harness.waiting import until

PATHS = [
    *("/vehicles", "/zones", "/rules", "/destinations", "/bases", "/coverage", "/alerts"),
    *(f"/vehicles/1/{part}" for part in ("assignments", "positions", "trips", "recorder")),
    *("/drivers", "/input-profiles", "/activities", "/settings"),
    *(f"/vehicles/5/{part}" for part in ("assignments", "positions", "trips", "shifts", "readings", "services")),
    *(f"/vehicles/6/{part}" for part in ("assignments", "positions")),
]
WEEK_S = 7 * 86_400


def fill(site, webhook):
    """Returns the address of the first vehicle."""
    names = ("Žďár 1", "Shelved", "Escalating", "Failing")
    (_, driven), (shelved_id, shelved), (_, escalating), (_, failing) = (
        site.vehicle(name, group="Ploughs", in_service=False) for name in names
    )
    site.api("/rules", {"name": "Panic", "kind": "input", "input": 3})
    zone = site.api("/zones", {"name": "Depot", "geometry": square(HERE, 500)})
    site.api("/rules", {"name": "Left", "kind": "zone_exit", "zone": zone["id"], "vehicle": 1})
    start, metres = int(time.time()) - 3000, [0] * 25 + [*range(0, 6000, 150)] + [6000] * 25
    for no, north_m in enumerate(metres, 1):
        flags = BATTERY * (no > 80) | NO_RADIO * (40 < no < 45)
        site.send(driven, rec(no, start + 10 * no, north(north_m), 54 * (0 < north_m < 6000), flags=flags))
    until(lambda: site.records() == len(metres) and len(site.items("/alerts")) == 2)
    site.api("/alerts/acknowledge", {"ids": [alert["id"] for alert in site.items("/alerts")], "note": "called"})

    chief = site.api("/destinations", {"name": "Chief", "url": webhook.url, "escalation_only": True})
    duty = {"name": "Duty", "url": webhook.url, "escalate_to": chief["id"], "escalate_after_s": WEEK_S}
    site.api("/destinations", duty | {"groups": ["Ploughs"]})
    site.api(f"/vehicles/{shelved_id}/shelve", {"for_s": WEEK_S})
    site.send(shelved, basic(inputs=8))
    site.send(escalating, basic(inputs=8))
    until(lambda: any(each["sent_at"] for each in site.items("/deliveries")))
    webhook.status = 503
    site.send(failing, LOST)
    until(lambda: any(each["error"] for each in site.items("/deliveries")))
    return driven


def fill_office(site, phone_port):
    """A sealed day with a private trip, a swapped modem, a phone, and what the office keeps."""
    profile = site.api("/input-profiles", {"name": "Salter", "inverted": 4})
    vehicle, address = site.vehicle("Sealed", in_service=False, profile=profile["id"])
    start, metres = int(time.time()) - 5 * 86_400, [0] * 25 + [*range(0, 6000, 150)] + [6000] * 25
    for no, north_m in enumerate(metres, 1001):
        site.send(address, rec(no, start + 10 * (no - 1000), north(north_m), 54 * (0 < north_m < 6000)))
    [trip] = until(lambda: [t for t in site.items(f"/vehicles/{vehicle}/trips") if t["distance_m"] > 5900])
    site.api(f"/vehicles/{vehicle}/trips/note", {"at": trip["started_at"], "purpose": "Doctor", "private": True})
    site.api(f"/vehicles/{vehicle}", {"address": "690FB001"}, "PATCH")
    driver = site.api("/drivers", {"name": "Dana", "key": "01AB"})
    site.api(f"/vehicles/{vehicle}/shifts", {"driver": driver["id"], "started_at": trip["started_at"]})
    site.api(f"/vehicles/{vehicle}/readings", {"at": trip["started_at"], "odometer_km": 14_980})
    site.api(f"/vehicles/{vehicle}/services", {"name": "Oil", "due_km": 30_000})
    site.api("/activities", {"name": "Salting", "input": 1})

    phone = site.api("/vehicles", {"name": "Phone", "address": "phone:anna", "in_service": False})
    site.http.get(f"http://127.0.0.1:{phone_port}/?id=anna&lat=49.56&lon=16.07&batt=40").raise_for_status()
    until(lambda: site.items(f"/vehicles/{phone['id']}/positions"))
    site.run("compact")
    assert site.value("SELECT count(*) FROM tracking_sealedday")


def pack(database, target):
    with tempfile.TemporaryDirectory() as folder, closing(sqlite3.connect(database)) as connection:
        connection.execute("VACUUM INTO ?", [f"{folder}/whole"])
        target.write_bytes(gzip.compress(Path(folder, "whole").read_bytes(), mtime=0))


def main(program, target):
    with tempfile.TemporaryDirectory() as folder, closing(Site(folder, program)) as site, closing(Webhook()) as webhook:
        phone_port = spare_port()
        site.with_admin().serve(links=[site.link, f"phone://127.0.0.1:{phone_port}"])
        address = fill(site, webhook)
        fill_office(site, phone_port)
        answers = {path: site.api(path) for path in PATHS}
        (target / "answers.json.gz").write_bytes(gzip.compress(json.dumps(answers).encode(), mtime=0))
        site.run("backup", "backup")
        with site.database() as lock:
            lock.execute("BEGIN IMMEDIATE")
            site.send(address, *(rec(100 + no, time.time() - age) for no, age in enumerate([900, 800, 2, 1])))
            time.sleep(1)
            site.kill()
        files = {"database": "data/morsefleet.sqlite3", "backup": "backup", "spool": "data/spool/1.sqlite3"}
        for name, path in files.items():
            pack(site.folder / path, target / f"{name}.sqlite3.gz")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
