import threading
import time
from contextlib import closing

import pytest

from tests.harness.datagrams import rec
from tests.harness.services import Postgres
from tests.harness.site import Site


class Traffic(threading.Thread):
    """A hundred numbered records a second, each sent to every port, for five minutes at most."""

    def __init__(self, site, addresses, ports):
        super().__init__(daemon=True)
        self._site, self._addresses, self._ports = site, addresses, ports
        self.sent, self._done = 0, threading.Event()
        self.start()

    def run(self):
        while self.sent < 30_000 and not self._done.wait(0.01):
            no, which = divmod(self.sent, len(self._addresses))
            payload = rec(no + 1)
            for port in self._ports:
                self._site.send(self._addresses[which], payload, port=port)
            self.sent += 1

    def flows(self):
        sent = self.sent
        while self.sent < sent + 100 and self.is_alive():
            time.sleep(0.05)

    def close(self):
        self._done.set()
        self.join()
        return self.sent


@pytest.fixture
def traffic(own):
    return lambda site, addresses, ports=(None,): own(Traffic(site, addresses, ports))


@pytest.fixture
def cluster(own, tmp_path, postgres, redis):
    """Not started."""
    url = postgres.database("morsefleet")
    return own(Site(tmp_path / "cluster", DATABASE_URL=url, REDIS_URL=redis.url))


@pytest.fixture(scope="session")
def installed_on_postgresql(made_once):
    """A folder with the `dump` of a PostgreSQL database that has an admin, and that admin's `token`."""

    def install(site):
        with closing(Postgres()) as server:
            url = server.database("morsefleet")
            site.env["MORSEFLEET_DATABASE_URL"] = url
            (site.folder / "token").write_text(site.with_admin().token)
            server.run_client("pg_dump", "--format=custom", "--file", site.folder / "dump", url)

    return made_once("installed-on-postgresql", install)


@pytest.fixture
def on_postgresql(own, tmp_path, postgres, installed_on_postgresql):
    """`on_postgresql(**settings)` returns a site with an admin, not started. It is a copy, since installing is slow."""

    def make(**settings):
        url = postgres.database("morsefleet")
        postgres.run_client("pg_restore", "--dbname", url, installed_on_postgresql / "dump")
        return own(Site.copy_of(installed_on_postgresql, tmp_path / "cluster", DATABASE_URL=url, **settings))

    return make


@pytest.fixture
def installed_cluster(on_postgresql, redis):
    return on_postgresql(REDIS_URL=redis.url)
