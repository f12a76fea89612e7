"""The server: the real links, spools, gateway and worker, driven by hand in place of their threads."""

import math
from contextlib import suppress

from django.db.models import F

from gateway.links.internet.phones import PhoneLink
from gateway.links.internet.routers import RouterLink
from gateway.links.internet.teltonika import TeltonikaLink
from gateway.links.link import Intake
from gateway.links.udp import MasLink
from gateway.service import GatewayService
from tests.harness.datagrams import in_mas
from tracking import clock
from tracking.alerts.transport import sending
from tracking.backups import automatic
from tracking.fleet import roster
from tracking.models import Gateway
from tracking.timekeeping.keeper import Keeper
from tracking.worker.worker import Worker

_EVERY_STEP = ("alerts", "silences", "sending")
_NOT_PLAYED = ("feeds", "feeds' queues", "leases", "disk", "backups' disk")
_SLOW = ("history", "coverage", "office", "recorders")  # played only after a long while, to keep a seed short


class Killed(BaseException):
    """The process ends here, with no handler run."""


def _without_socket(kind, name):
    class Link(kind):
        def open(self):
            self.connected = True

        def kernel_drops(self):
            return None

    link = Link(name, "127.0.0.1", 0, ())
    link._believes = lambda sender: True
    return link


def _run_to_its_end(job):
    """Stands in for starting a job's thread."""
    while job.run_once() is not None:
        pass


class Server:
    def __init__(self, clocks, monkeypatch):
        self.clocks = clocks
        self.sent = []  # the true time, the destination's name and the text of each message that got through
        self.failing = set()  # names of destinations
        self.is_storing = True
        self.backups_made = []
        monkeypatch.setattr(sending, "send", self._send)
        monkeypatch.setattr(automatic, "_run", self._back_up)
        # It is the site's only process. On PostgreSQL it would wait for another, by a clock that stands still here.
        monkeypatch.setattr(Keeper, "_kept_by_another", staticmethod(lambda: None))

    def _send(self, url, text, **options):
        name = url.rpartition("/")[2]
        if name in self.failing:
            return sending.Outcome("Connection refused")
        self.sent.append((self.clocks.now, name, text))
        return sending.Outcome()

    def _back_up(self, path, stop):
        self.backups_made.append(self.clocks.now)
        path.write_text(str(self.clocks.now))
        return ""

    def start(self):
        roster.Roster._latest = None
        kinds = {"mas": MasLink, "phone": PhoneLink, "teltonika": TeltonikaLink, "nmea": RouterLink}
        self._links = {name: _without_socket(kind, name) for name, kind in kinds.items()}
        self._gateway = gateway = GatewayService(list(self._links.values()))
        self.spools = [gateway._spool, *gateway._trackers]
        for link, spool in zip(self._links.values(), self.spools, strict=True):
            link.intake = Intake(spool, gateway._tally, gateway._stop_links)
        self._keeper = Keeper()
        self._keeper.begin(gateway.ran_until)
        worker = Worker()
        worker.runner.start = _run_to_its_end
        worker.runner.is_ready = lambda apart_from=None: True
        self._jobs = [job for job in worker.jobs if job.name not in _NOT_PLAYED]
        self._due = dict.fromkeys(self._jobs, -math.inf)
        for job in self._jobs:
            job.working_since = clock.now()
            job.stopping.wait = lambda seconds=None: False
        self.is_storing = True

    def kill(self):
        for spool in self.spools:
            spool.close()

    def receive(self, name, datagrams):
        link = self._links[name]
        if name == "mas":
            link._take([(in_mas(each.address, each.payload), b"") for each in datagrams], link.intake)
        else:
            link._packets, link._waiting = [(each.address, each.payload) for each in datagrams], []
            link._write()

    def store_once(self):
        self._gateway._drain_each_once()

    def store_and_die(self):
        """The database has the batch, and the spool has not forgotten it."""

        def die(*_arguments, **_options):
            raise Killed

        for spool in self.spools:
            spool.remove = die
        with suppress(Killed):
            self.store_once()

    def work(self, *, thoroughly=False):
        """One round of everything that is due."""
        if not self.is_storing:
            return
        self._keeper.round()
        for _ in range(100):
            if not self._gateway._depth:
                break
            self.store_once()
        self._gateway._drained_at = self.clocks.uptime()
        self._gateway._beat()
        self._gateway._merger.step()
        for job in self._jobs:
            if job.name in _EVERY_STEP:
                job.run_once()
            elif self._due[job] <= self.clocks.now and (thoroughly or job.name not in _SLOW):
                while (rest_s := job.run_once()) < 1:
                    pass
                self._due[job] = self.clocks.now + max(rest_s, 30)

    def idle(self, seconds):
        """Time passes with nothing received. Of the gateway's beats, one a second, only the last is played."""
        self.clocks.advance(seconds)
        if self.is_storing:
            Gateway.objects.update(beat_at=F("beat_at") + seconds)

    def damage_spool(self, choose):
        """While the server is down. Returns what was done."""
        path = self.spools[0].path
        data = bytearray(path.read_bytes())
        rows = [at for at in range(len(data)) if data.startswith(b"[[1", at)]
        if rows and choose.random() < 0.6:
            data[rows[0] + choose.randrange(60)] ^= 1 << choose.randrange(8)
            done = "a bit in the spool flips"
        else:
            data[:512] = bytes(512)
            done = "the spool's first sector is lost"
        path.write_bytes(data)
        return done
