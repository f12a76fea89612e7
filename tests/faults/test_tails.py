"""A large fleet's tails survive kills and backups, and are gone once traffic or the server stops."""

import time

import pytest

from tests.harness.datagrams import north, rec
from tests.harness.waiting import until

_ADDRESSES = range(0x69000000, 0x69000000 + 500)
_IN_TAILS = "SELECT (SELECT count(*) FROM tracking_tailrecord), (SELECT count(*) FROM tracking_tailstates)"


class Fleet:
    def __init__(self, site):
        rows = "".join(f"Vehicle {address},{address:X}h\n" for address in _ADDRESSES)
        (site.folder / "fleet.csv").write_text(f"name,address\n{rows}")
        site.run("import_vehicles", "fleet.csv")
        self.site, self.rounds = site, 0

    def in_tails(self):
        with self.site.database() as database:
            return database.execute(_IN_TAILS).fetchone()

    def report(self):
        """Twenty vehicles report until both tails hold something, and all that they have sent is stored."""

        def is_appended():
            self.rounds += 1
            self.latest = rec(self.rounds, place=north(self.rounds), speed=self.rounds)
            for address in _ADDRESSES[:20]:
                self.site.send(address, self.latest)
            until(lambda: self.site.records() >= 20 * self.rounds, every_s=0.01)
            return self.rounds % 3 == 0 and all(self.in_tails())

        until(is_appended, every_s=0)

    def check(self, site):
        assert site.records() == 20 * self.rounds
        assert len(site.items("/vehicles/1/positions")) == self.rounds
        assert site.api("/vehicles/1")["state"]["speed_kmh"] == self.rounds
        assert site.api("/vehicles/1/recorder")["missing"] == 0


@pytest.fixture
def fleet(site):
    return Fleet(site)


def test_nothing_is_lost_or_doubled_across_kills(site, fleet):
    site.serve()
    for _ in range(2):
        fleet.report()
        site.kill()
        site.serve()
        site.send(_ADDRESSES[0], fleet.latest)
        time.sleep(0.3)
        fleet.check(site)
    fleet.report()
    until(lambda: fleet.in_tails() == (0, 0), 15)
    fleet.check(site)
    fleet.report()
    site.server.terminate()
    assert (site.server.wait(60), fleet.in_tails(), site.records()) == (0, (0, 0), 20 * fleet.rounds)


def test_a_backup_with_tails_is_whole_on_postgresql(site, fleet, cluster, tmp_path):
    while not all(fleet.in_tails()):
        site.serve()
        fleet.report()
        site.kill()
    site.run("backup", tmp_path / "backup")
    cluster.run("restore", tmp_path / "backup")
    cluster.token = site.token
    fleet.check(cluster.serve())
