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
    until(lambda: site.value("SELECT sum(records) FROM tracking_sealedday") == 100 and site.records() == 101)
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


def test_backups_happen_fail_loudly_recover_and_rotate(site, own, tmp_path):
    folder = tmp_path / "share"
    site.env["MORSEFLEET_BACKUP_DIR"] = str(folder)
    site.serve()
    _, address = site.vehicle()
    site.send(address, *(rec(no, 1_700_000_000 + no, flags=NO_RADIO) for no in range(50)))
    until(lambda: site.value("SELECT count(*) FROM tracking_sealedday"))
    browser = site.log_in("admin")

    def back_up_now():
        browser.post(f"{site.url}/diagnostics", {"back_up": ""})

    def is_failing():
        return [each["cleared_at"] is None for each in site.items("/alerts?kind=backup_failed")]

    with site.database() as database:  # the server was off when one was due
        database.execute("UPDATE tracking_site SET backups_kept = 2")
        database.execute(
            "UPDATE tracking_chore SET status = json_set(status, '$.covered_to', 1) WHERE name = 'backups'"
        )
    until(lambda: is_failing() == [True])
    assert f"{folder} does not exist" in browser.get(f"{site.url}/diagnostics").text
    assert site.metric("morsefleet_backup_age_seconds") == float("inf")

    (folder / ".morsefleet-partial").mkdir(parents=True)
    others = ["morsefleet-20200102-030000Z.sqlite3", "notes.txt"]
    for name in ("morsefleet-20200101-030000Z.sqlite3", *others):
        (folder / name).touch()
    back_up_now()
    until(lambda: is_failing() == [False])
    [made] = {each.name for each in folder.iterdir()} - set(others)
    assert (len(list(folder.iterdir())), site.metric("morsefleet_backup_age_seconds") < 60) == (3, True)
    restored = own(Site(tmp_path / "restored"))
    restored.run("restore", folder / made)
    assert restored.records() == 50

    with site.database() as database:
        database.execute("UPDATE tracking_sealedday SET data = substr(data, 1, 40)")
    back_up_now()
    until(lambda: True in is_failing())
    assert {each.name for each in folder.iterdir()} == {made, *others, "morsefleet-unverified.sqlite3"}
    assert "failed verification" in browser.get(f"{site.url}/diagnostics").text
