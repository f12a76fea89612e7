import threading
import time

import pytest

from tests.harness.datagrams import rec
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
