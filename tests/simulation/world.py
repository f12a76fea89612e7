"""A small site with its fleet, its people and its server, and the step that moves them all on."""

import itertools

from django.test import Client, TestCase

from tests.simulation import rules
from tests.simulation.devices import PANIC_INPUT, Modem, Phone, Recorder, Router, Teltonika
from tests.simulation.server import Server
from tests.simulation.truth import Press, Truth
from tracking.administration import assignments
from tracking.domain.address import parse_address
from tracking.models import Destination, Group, InputProfile, Rule, Schedule, Site, Token, User, Vehicle

PERIOD_S = 10
GROUPS = ("North", "South")
# Under five radios and five trackers, so that their silence is never a link's or a base station's fault.
_KINDS = (Modem, Recorder, Recorder, Recorder, Teltonika, Phone, Router)


class World:
    def __init__(self, choose, clocks, monkeypatch, kinds=None):
        self.choose = choose
        self.clocks = clocks
        self.truth = Truth()
        self.server = Server(clocks, monkeypatch)
        self.numbers = itertools.count(1)
        self.devices = [kind(next(self.numbers)) for kind in kinds or choose.sample(_KINDS, choose.randint(2, 6))]
        self.rule_is_on = True
        self._set_up()
        self.judge = rules.Judge(self)
        self.server.start()

    def _set_up(self):
        Site(pk=1, backups_kept=2).save()
        groups = [Group.objects.create(name=name) for name in GROUPS]
        self.profile = InputProfile.objects.create(name="Active low", inverted=1 << PANIC_INPUT)
        for number, device in enumerate(self.devices):
            device.is_inverted = device.has_button and self.choose.random() < 0.3
            group, profile = groups[number % 2], self.profile if device.is_inverted else None
            vehicle = Vehicle.objects.create(name=f"{group} {number}", group=group, profile=profile, period_s=PERIOD_S)
            assignments.assign(vehicle, parse_address(device.written))
            device.vehicle = vehicle.pk
            self.truth.groups[vehicle.pk] = group.name
            self.tell(f"{vehicle} carries {device}")
        self.rule = Rule.objects.create(name="Panic", kind="input", input=PANIC_INPUT, level=1).pk

        self.chief = self._destination("chief", escalation_only=True, min_severity="critical")
        self.duty = self._destination("duty", escalate_to=self.chief, escalate_after_s=60, min_severity="critical")
        self._destination("north", min_severity="critical").groups.set(groups[:1])
        Schedule.objects.create(
            name="Daily", every="day", format="csv-local", destination=self._destination("office", escalation_only=True)
        )

        self._admin = self._client("admin", "admin", [])
        self.viewer = self._client("viewer", "viewer", groups[:1])

    def _destination(self, name, **fields):
        return Destination.objects.create(name=name, url=f"json://127.0.0.1/{name}", **fields)

    def _client(self, name, role, groups):
        user = User.objects.create(username=name, role=role)
        user.groups.set(groups)
        token = Token(user=user)
        secret = token.generate()
        token.save()
        return Client(headers={"Authorization": f"Bearer {secret}"})

    def tell(self, text):
        self.truth.tell(self.clocks.now, text)

    def ask(self, method, path, body=None):
        """As the admin. Returns the answer, or None if it is a refusal."""
        with TestCase.captureOnCommitCallbacks(execute=True):
            response = getattr(self._admin, method)(f"/api/v1{path}", body, content_type="application/json")
        assert response.status_code < 500, response.content
        return (response.json() if response.content else {}) if response.status_code < 300 else None

    def new_press(self, kind, device):
        press = Press(kind, device.vehicle, self.clocks.now, counts=kind == "sos" or self.rule_is_on)
        self.truth.presses.append(press)
        return press

    def send(self, device, *datagrams):
        """In a dead place they are kept for later, or lost."""
        if device.dead_since is not None:
            device.backlog += datagrams if device.keeps_backlog else ()
            return
        self.server.receive(device.link, datagrams)
        for datagram in datagrams:
            if datagram.reached_at is None:
                datagram.reached_at = self.clocks.now
                self.truth.received.append(datagram)
            if datagram.press and datagram.press.reached_at is None:
                datagram.press.reached_at = self.clocks.now

    def report(self, device):
        datagram = device.make(self.clocks.now)
        datagram.press = device.press if device.is_down else None
        self.send(device, datagram)
        if self.choose.random() < 0.03 and device.dead_since is None:  # the air brings it twice
            self.send(device, datagram)

    def step(self, count=1):
        """Each device reports once a period, the server does its work, and the rules are checked."""
        for _ in range(count):
            self.server.idle(PERIOD_S)
            for device in self.devices:
                self.report(device)
            self.work()

    def work(self, thoroughly=False):
        self.clocks.advance(0.01)
        self.server.work(thoroughly=thoroughly)
        if self.server.is_storing:
            self.judge.check_alarms()
