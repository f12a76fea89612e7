from tests.harness.datagrams import HERE, LOST, NO_RADIO, rec, square
from tests.harness.site import Site
from tests.harness.waiting import until

PATHS = [
    "/vehicles",
    "/vehicles/1/positions",
    "/vehicles/1/recorder",
    "/alerts",
    "/zones",
    "/destinations",
    "/coverage",
]


def contents(site):
    return {path: site.api(path) for path in PATHS}


def test_a_site_moves_to_postgresql_and_back_through_its_backups(site, cluster, own, tmp_path, webhook):
    site.serve()
    _, address = site.vehicle("Žďár", group="Buses")
    site.api("/zones", {"name": "Depot", "geometry": square(HERE, 500)})
    site.send(address, *(rec(no, 1_700_000_000 + no, flags=NO_RADIO) for no in range(0, 200, 2)), LOST)
    until(lambda: site.records() == 101)
    site.api(
        "/destinations",
        {"name": "Duty", "url": webhook.url, "groups": ["Buses"], "hours_from": "08:00", "hours_to": "16:00"},
    )
    before = contents(site)

    site.run("backup", tmp_path / "first")
    assert "never overwrites" in site.run("backup", tmp_path / "first", ok=False)
    assert "not empty" in site.run("restore", tmp_path / "first", ok=False)
    cluster.run("restore", tmp_path / "first")
    cluster.token = site.token
    assert contents(cluster.serve()) == before
    assert cluster.value("SELECT count(*) FROM tracking_gateway") == 1

    cluster.run("backup", tmp_path / "second")
    assert cluster.api("/vehicles", {"name": "Next"})["id"] == 2
    again = own(Site(tmp_path / "again"))
    (tmp_path / "cut").write_bytes((tmp_path / "second").read_bytes()[:-9000])
    assert "not a whole" in again.run("restore", tmp_path / "cut", ok=False)
    again.run("restore", tmp_path / "second")
    again.token = site.token
    assert contents(again.serve()) == before


def test_a_backup_from_the_wrong_data_folder_is_refused(own, tmp_path):
    assert "is empty; set MORSEFLEET_DATA_DIR" in own(Site(tmp_path)).run("backup", "copy", ok=False)
    assert not (tmp_path / "copy").exists()
