"""The tails change what is written, and never an answer."""

import random
import time
from contextlib import contextmanager

import pytest
from django.db import transaction
from msgspec.structs import replace

from tests.harness.air import dated
from tests.harness.datagrams import BASE, LOST, NO_RADIO, basic, north, rec
from tracking import clock as site_clock
from tracking.domain.instants import BEGINNING, END
from tracking.domain.timing import DAY_S
from tracking.fleet import radios, state_tail
from tracking.fleet.roster import Roster
from tracking.history import columns, record_tail, records, retention, sealing
from tracking.ingest import tails
from tracking.ingest.pipeline import ingest
from tracking.models import Radio, Record, Site, TailRecord, TailStates

pytestmark = pytest.mark.sqlite_only


@contextmanager
def rolled_back():
    with transaction.atomic():
        yield
        transaction.set_rollback(True)


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(tails, "pay_off", lambda *batch: True)


def unversioned(states):
    """A deadline that is checked early saves the state once more, which only raises its version."""
    return {
        address: replace(state, version=0, rewritten=[mark[1:] for mark in state.rewritten or ()])
        for address, state in states.items()
    }


class Play:
    """Random traffic and upkeep. The dice decide the same things whether or not the tails are used."""

    def __init__(self, air, vehicles, seed):
        self.air, self.vehicles, self.dice = air, vehicles, random.Random(seed)
        self.addresses = [*(vehicle.address for vehicle in vehicles), 0x690F9999]
        self.numbers, self.clock_errors_s = dict.fromkeys(self.addresses, 0), dict.fromkeys(self.addresses, 0)
        self.sent, self.unsent = [], []

    def _payload(self, address):
        dice = self.dice
        self.numbers[address] += 1
        no, base = self.numbers[address], BASE + dice.randrange(2)
        fields = {"place": north(50 * no), "speed": 30, "inputs": dice.random() < 0.1, "base": base}
        at = self.air.now + self.clock_errors_s[address]
        if dice.random() < 0.1:
            self.unsent.append((address, rec(no, at, flags=NO_RADIO, **fields)))
            return dice.choice([LOST, basic(None)])
        return rec(no, at, **fields)

    def _ingest(self, datagrams):
        self.air.clock.shift(1)
        return ingest([dated(address, payload, time.time()) for address, payload in datagrams])

    def live(self):
        self.air.clock.shift(self.dice.choice([1, 9]))
        batch = [(address, self._payload(address)) for address in self.addresses if self.dice.random() < 0.7]
        self.sent += batch
        return self._ingest(batch)

    def repeat(self):
        return self._ingest(self.sent[-self.dice.randint(1, 12) :])

    def backlog(self):
        batch, self.unsent = self.unsent, []
        return self._ingest(batch)

    def fail(self):
        with rolled_back():
            self.live()
            radios.read_all()

    def wait(self):
        self.air.wait(self.dice.choice([5, 20, 40, 200]))

    def step_a_clock(self):
        self.clock_errors_s[self.dice.choice(self.addresses)] = self.dice.choice([0, -3600, 3600])

    def merge(self):
        self.dice.choice([record_tail, state_tail]).merge()

    def seal(self):
        list(sealing.seal(self.air.now // DAY_S, pytest.fail))

    def answers(self):
        now = self.air.now
        fleet = columns.of_fleet(self.addresses, now - 600, now + 1)
        return {
            "states": [unversioned(each) for each in (radios.read_all(), radios.read(self.addresses[:2]))],
            "parts": [unversioned(each) for each in (radios.read_share(1, 2), radios.read_on_base(BASE))],
            "heard": (radios.morse_heard_at(), radios.unmapped().count()),
            "fleet": [(address, found["digest"].tolist()) for address, found in fleet],
            "alerts": [(a.vehicle_id, a.kind, a.opened_at, a.cleared_at) for a in self.air.alerts()],
        }

    def run(self):
        events = [self.live] * 8 + [self.repeat, self.backlog, self.fail, self.wait, self.wait, self.merge]
        events += [self.step_a_clock, self.seal][: self.dice.randrange(3)]
        told = [(self.dice.choice(events)(), self.answers()) for _ in range(30)]
        told.append([list(records.of_vehicle(vehicle, BEGINNING, END)) for vehicle in self.vehicles])
        tails.merge()
        rows = list(Radio.objects.order_by("address").values_list("address", "heard_at"))
        return [*told, self.answers(), rows, list(Record.objects.order_by("pk").values_list())]


@pytest.mark.usefixtures("days_read_whole")
@pytest.mark.parametrize("seed", range(12))
def test_every_answer_is_the_same_as_without_the_tails(air, monkeypatch, seed):
    air.rule(kind="input", input=0)
    vehicles = [air.vehicle(f"Truck {n}", period_s=10) for n in range(3)]
    monkeypatch.setattr(radios, "LARGEST_APPEND", 2)
    began, ways = time.time(), random.Random(seed)
    results = []
    for pay_off in (lambda *batch: False, lambda *batch: ways.random() < 0.8):
        monkeypatch.setattr(tails, "pay_off", pay_off)
        monkeypatch.setattr(Roster, "_latest", None)
        air.clock.move_to(began)
        site_clock.start_at(began, 0, 0)
        with rolled_back():
            results.append(Play(air, vehicles, seed).run())
    for direct, by_tails in zip(*results, strict=True):
        assert by_tails == direct


def test_only_a_large_fleets_small_batches_are_appended(air, monkeypatch):
    addresses = [air.vehicle(f"Truck {n}").address for n in range(4)]

    def appended(senders):
        air.clock.shift(10)
        ingest([dated(address, rec(air.now), time.time()) for address in senders])
        return TailRecord.objects.count(), TailStates.objects.count()

    assert appended(addresses) == (0, 0)
    monkeypatch.setattr(tails, "_SMALLEST_FLEET", 4)
    assert (appended(addresses[:3]), appended(addresses)) == ((0, 0), (4, 1))
    monkeypatch.setattr(radios, "LARGEST_APPEND", 3)
    assert appended(addresses) == (4, 0)


def test_a_row_waits_for_the_merge_unless_its_deadline_comes_earlier(air, always):
    truck = air.vehicle(period_s=3600)
    air.play(truck, [{}])
    first = Radio.objects.values().get()
    air.play(truck, [{}])
    assert (Radio.objects.values().get(), air.state(truck).heard_at) == (first, pytest.approx(time.time(), abs=1e-3))
    air.play(truck, [{"place": None}])
    assert Radio.objects.get().due_at < first["due_at"]


def test_what_was_rolled_back_is_forgotten_though_its_id_is_used_again(air, always):
    one, other = air.vehicle("One"), air.vehicle("Other")
    air.play(one, [{"speed": 1}])
    with rolled_back():
        air.play(one, [{"speed": 2}])
        assert air.state(one).speed_kmh == 2
    air.play(other, [{"speed": 3}])
    assert (air.state(one).speed_kmh, air.state(other).speed_kmh) == (1, 3)


def test_a_tail_is_merged_when_it_stops_growing_or_is_old(air, always, monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: time.time())
    truck, merger = air.vehicle(), tails.Merger()
    lengths = []
    for second in range(30):
        air.clock.shift(1)
        if second < 25:
            air.send(truck, rec(second))
        merger.step()
        lengths.append(max(TailRecord.objects.count(), TailStates.objects.count()))
    assert (max(lengths), lengths[-1], Record.objects.count()) == (20, 0, 25)


def test_retention_reaches_the_tail(air, always):
    air.play(air.vehicle(), [{}])
    site = Site.load()
    site.retention_days = 1
    site.save()
    while retention.prune_step(air.now + 3 * DAY_S):
        pass
    assert (TailRecord.objects.count(), Record.objects.count()) == (0, 0)
