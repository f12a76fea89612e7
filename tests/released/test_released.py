"""What a release stored opens whole. Each numbered folder was written by that format's release, through make.py."""

import gzip
import json
from pathlib import Path

import pytest

from tests.harness.site import Site
from tests.harness.waiting import until
from tracking.history import packing

FORMATS = sorted(folder for folder in Path(__file__).parent.iterdir() if folder.name.isdecimal())
pytestmark = pytest.mark.parametrize("stored", FORMATS, ids=lambda folder: f"format {folder.name}")


def unpack(stored, name, target):
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(gzip.decompress((stored / f"{name}.sqlite3.gz").read_bytes()))
    return target


def start(site, webhook):
    """With its destinations pointed at a receiver of this test's own."""
    site.run("migrate")
    with site.database() as database:
        database.execute(f"UPDATE tracking_destination SET url = '{webhook.url}'")
    site.token = site.run("token", "admin").strip()
    return site.serve()


def only_known(new, old):
    """The new answer, without the fields that have been added since."""
    if isinstance(old, dict):
        return {name: only_known(new[name], old[name]) for name in old}
    if isinstance(old, list) and len(old) == len(new):
        return [only_known(*pair) for pair in zip(new, old, strict=True)]
    return new


def check_answers(site, stored):
    answers = json.loads(gzip.decompress((stored / "answers.json.gz").read_bytes()))
    for destination in answers["/destinations"]["items"]:
        del destination["url"]
    for vehicle in answers["/vehicles"]["items"]:
        if vehicle["state"]:
            del vehicle["state"]["radio"]  # it follows the time that has passed
    for alert in answers["/alerts"]["items"]:
        if alert.get("review_at"):  # and so does what an alert is waiting for
            for name in ("stage", "waiting_for", "review_at", "progress"):
                del alert[name]
    for path, old in answers.items():
        new = site.api(path)
        if path == "/alerts":  # a link that has been gone since then is an alert of its own
            new["items"] = new["items"][-len(old["items"]) :]
        assert only_known(new, old) == old, path


def test_its_database_opens_whole(stored, own, tmp_path, webhook):
    unpack(stored, "database", tmp_path / "data/morsefleet.sqlite3")
    site = start(own(Site(tmp_path)), webhook)
    check_answers(site, stored)
    assert "Žďár 1" in site.log_in("admin").get(f"{site.url}/admin/vehicles").text


def test_its_backup_opens_whole_on_postgresql(stored, own, tmp_path, webhook, postgres):
    site = own(Site(tmp_path, DATABASE_URL=postgres.database("morsefleet")))
    site.run("restore", unpack(stored, "backup", tmp_path / "backup"))
    check_answers(start(site, webhook), stored)


def test_what_waits_in_its_spool_is_stored(stored, own, tmp_path, webhook):
    unpack(stored, "database", tmp_path / "data/morsefleet.sqlite3")
    unpack(stored, "spool", tmp_path / "data/spool/1.sqlite3")
    before = (site := own(Site(tmp_path))).records()
    start(site, webhook)
    until(lambda: site.records() == before + 4)
    site.run("compact")  # once their day has closed, the worker may be sealing them already
    with site.database() as database:
        days = database.execute("SELECT data FROM tracking_sealedday").fetchall()
        numbers = [number for (number,) in database.execute("SELECT no FROM tracking_record WHERE no IS NOT NULL")]
    numbers += [number for (day,) in days for number in packing.unpack(day, ["no"])["no"]]
    assert sorted(number for number in numbers if 100 <= number <= 103) == [100, 101, 102, 103]


def test_the_messages_that_it_owed_are_sent_once(stored, own, tmp_path, webhook):
    unpack(stored, "database", tmp_path / "data/morsefleet.sqlite3")
    site = own(Site(tmp_path))
    with site.database() as database:  # however old the stored site is by now, its escalation is still to come
        database.execute("UPDATE tracking_destination SET escalate_after_s = 2000000000")
    start(site, webhook)
    site.api("/vehicles/2/shelve", {"for_s": 0})
    until(lambda: {"Shelved: Panic", "Failing: GPS lost"} <= set(webhook.titles))
    assert "Escalating: Panic" not in webhook.titles
    assert len(webhook.titles) == len(set(webhook.titles))
