"""A released database is sealed in place, through kills, on both databases."""

import gzip
import sqlite3
import time
from contextlib import closing

import pytest

from tests.harness.site import ROOT, Site
from tests.harness.waiting import until
from tracking.worker.history_upkeep import METHODS

RADIOS, DAYS, A_DAY, FIRST_DAY = 6, 6, 1_440, 20_000
_FILL = f"""
    WITH RECURSIVE each(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM each WHERE n + 1 < {RADIOS * DAYS * A_DAY}),
        made(address, t) AS (SELECT 1 + n % {RADIOS}, {FIRST_DAY} * 86400 + n / {RADIOS} * 60 FROM each)
    INSERT INTO tracking_record (bucket, address, time, digest, delay_s, source, fix, flags, lat, lon,
        speed_kmh, inputs)
    SELECT t / 30, address, t, random() % 2000000000, 1, 0, 1, 0, 297000000 + abs(t % 7200 - 3600) * 540,
        96000000 + random() % 99, 36, t / 600 % 4 FROM made;
    INSERT OR IGNORE INTO tracking_radioday SELECT DISTINCT address, time / 86400 FROM tracking_record;
"""


@pytest.fixture(params=["sqlite", "postgresql"])
def released(request, own, tmp_path):
    path = tmp_path / "data/morsefleet.sqlite3"
    path.parent.mkdir()
    path.write_bytes(gzip.decompress((ROOT / "tests/released/1/backup.sqlite3.gz").read_bytes()))
    with closing(sqlite3.connect(path)) as database:
        database.executescript(f"{_FILL} UPDATE tracking_destination SET enabled = 0;")
    if request.param == "sqlite":
        (site := own(Site(tmp_path))).run("migrate")
    else:
        site = own(Site(tmp_path, DATABASE_URL=request.getfixturevalue("postgres").database("morsefleet")))
        site.run("restore", path)
    site.token = site.run("token", "admin").strip()
    return site


def test_sealing_survives_kills_and_compact_gives_the_space_back(released):
    site = released
    with site.database() as database:
        query = 'SELECT "time", lat, lon FROM tracking_record WHERE address = 1 ORDER BY 1'
        expected = [(at, round(lat / 6e6, 7), round(lon / 6e6, 7)) for at, lat, lon in database.execute(query)]
    total = site.records()
    for share in (0.9, 0.6):
        compacting = site.spawn("compact")
        while compacting.poll() is None and site.value("SELECT count(*) FROM tracking_record") > share * total:
            time.sleep(0.02)
        site.kill(compacting)
    assert site.value("SELECT count(*) FROM tracking_record") > 0

    vehicle = site.serve().api("/vehicles", {"name": "Old", "address": "00000001"})["id"]
    assert "in use" in site.run("compact")
    until(lambda: site.metric("morsefleet_history_days_unsealed") == 0)
    assert (site.records(), site.value("SELECT count(*) FROM tracking_record")) == (total, 0)
    track = site.api(f"/vehicles/{vehicle}/track")
    assert [tuple(point[:3]) for point in track["points"]] == expected
    assert site.value(f"SELECT count(*) FROM tracking_derived WHERE vehicle_id = {vehicle}") == len(METHODS) * DAYS
    site.kill()
    until(lambda: "and takes" in site.run("compact"))
    if "MORSEFLEET_DATABASE_URL" not in site.env:
        assert (site.folder / "data/morsefleet.sqlite3").stat().st_size < 25 * total
