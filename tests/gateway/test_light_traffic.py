import random
import shutil
import threading
import time
from contextlib import closing

import pytest
from msgspec.structs import replace

from gateway import drain, gathering, service, status_row
from gateway.protocol.refusal import Refused
from gateway.spool import SpoolFull, open_own
from gateway.tally import Tally
from tests.harness.datagrams import LOST, basic, north, rec
from tracking.models import CoverageBatch, Gateway, Record, RecorderRun
from tracking.runner import attention

ROOM = 2**20


@pytest.fixture
def spool(tmp_path):
    with closing(open_own(tmp_path / "live", ROOM)) as spool:
        yield spool


@pytest.fixture
def unwatched(monkeypatch):
    monkeypatch.setattr(attention, "_noted_at", -1e9)
    monkeypatch.setattr(gathering, "UNWATCHED_WAIT_S", 20)


def seconds_gathered(spool):
    began = time.perf_counter()
    gathering.gather([spool])
    return time.perf_counter() - began


def after_a_kill(spool, folder):
    shutil.copytree(spool.path.parent, folder)
    return closing(open_own(folder, ROOM))


def rows_in(spool):
    return spool._value("SELECT count(*) FROM waiting")


def log_frames(spool):
    return spool._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()[1]


def test_routine_reports_gather_for_a_moment(air, spool, unwatched):
    air.rule(kind="input", input=3)
    attention.note()
    spool.append(0, [(air.vehicle().address, basic(inputs=2)), (1, b"\x99")])
    assert gathering.WAIT_S / 2 < seconds_gathered(spool) < 10


@pytest.mark.parametrize(
    "payloads", [[], [basic(inputs=8)], [basic()] * gathering.ENOUGH, [rec(1, 1_700_000_000)]], ids=len
)
def test_nothing_a_press_a_full_batch_and_a_backlog_do_not_wait(air, spool, unwatched, payloads):
    air.rule(kind="input", input=3)
    address = air.vehicle().address
    spool.append(0, [(address, payload) for payload in payloads])
    assert seconds_gathered(spool) < 10


@pytest.mark.parametrize("cause", ["a press", "a request"])
def test_the_wait_of_an_unwatched_site_ends_with(air, spool, unwatched, cause):
    air.rule(kind="input", input=3)
    address = air.vehicle().address
    spool.append(0, [(address, basic())])
    press = [0, [(address, basic(inputs=8))]]
    timer = threading.Timer(0.5, spool.append, press) if cause == "a press" else threading.Timer(0.5, attention.note)
    timer.start()
    assert 0.4 < seconds_gathered(spool) < 10
    timer.join()


@pytest.mark.parametrize(("path", "is_paid"), [("/healthz", False), ("/metrics", False), ("/api/v1/vehicles", True)])
def test_any_request_but_a_monitors_is_somebody_looking(db, unwatched, path, is_paid):
    attention._note_request(scope={"path": path})
    assert attention.is_paid() == is_paid


def test_a_lazy_removal_shares_the_next_appends_page(spool):
    spool.append(0, [(1, b"a")])
    log_frames(spool)
    for payload in (b"b", b"c", b"d"):
        spool.remove(spool.peek(9), lazily=True)
        assert (spool.depth, spool.stored_to(1e12)) == (0, 1e12)
        spool.append(0, [(1, payload)])
    assert (log_frames(spool), rows_in(spool), [item[3] for item in spool.peek(9).items]) == (3, 1, [b"d"])


def test_a_lazy_removal_is_finished_by_the_next_look_and_spares_what_came_meanwhile(spool):
    spool.append(0, [(1, b"a")])
    batch = spool.peek(9)
    spool.append(0, [(1, b"b")])
    spool.remove(batch, lazily=True)
    batch = spool.peek(9)
    assert [item[3] for item in batch.items] == [b"b"]
    spool.remove(batch, lazily=True)
    assert (rows_in(spool), spool.peek(9).items, rows_in(spool)) == (1, [], 0)


def test_a_refused_append_does_not_bring_lingering_rows_back(spool):
    spool.append(0, [(1, b"a")])
    spool.remove(spool.peek(9), lazily=True)
    with pytest.raises(SpoolFull):
        spool.append(0, [(1, bytes(1000))] * 2000)
    assert (spool.depth, spool.peek(9).items) == (0, [])


def test_a_press_that_a_kill_repeats_is_one_record_and_one_alert(air, spool, tmp_path):
    air.rule(kind="input", input=3)
    address = air.vehicle().address
    spool.append(0, [(address, basic(inputs=8))])
    air.clock.shift(1)
    spool.append(0, [(address, basic())])
    drain.drain_once(spool, Tally(), lazily=True)
    air.clock.shift(300)
    with after_a_kill(spool, tmp_path / "killed") as again:
        assert drain.drain_once(again, Tally(), lazily=True) == 2
    [alert] = air.alerts("input")
    assert (Record.objects.count(), bool(alert.cleared_at)) == (2, True)


@pytest.mark.parametrize("seed", range(8))
def test_a_batch_that_a_kill_repeats_changes_nothing(air, spool, tmp_path, seed):
    air.rule(kind="input", input=3)
    truck, dice = air.vehicle(period_s=10), random.Random(seed)

    def stored():
        state = replace(air.state(truck), version=0, other_arrived=0)
        alerts = [(alert.kind, alert.opened_at, alert.cleared_at) for alert in air.alerts()]
        return state, alerts, [list(model.objects.values_list()) for model in (Record, CoverageBatch, RecorderRun)]

    for no in range(1, 9):
        air.clock.shift(dice.choice([0.1, 1]))
        inputs = dice.choice([0, 8])
        payloads = [LOST, basic(None), basic(inputs=inputs), rec(no, place=north(no), inputs=inputs), b"\x99"]
        spool.append(0, [(truck.address, dice.choice(payloads))])
    drain.drain_once(spool, Tally(), lazily=True)
    air.wait(dice.choice([1, 300]))
    before = stored()
    with after_a_kill(spool, tmp_path / "killed") as again:
        assert drain.drain_once(again, Tally(), lazily=True) == 8
    assert stored() == before


def test_a_gateway_that_stops_leaves_no_stored_batch_in_its_spool(air, settings, tmp_path, monkeypatch):
    settings.DATA_DIR = tmp_path
    monkeypatch.setattr(service.connection, "close", lambda: None)
    gateway = service.GatewayService([])
    with closing(gateway._spool) as spool:
        spool.append(0, [(air.vehicle().address, basic())])
        gateway._stop.set()
        gateway._drain()
        assert (Record.objects.count(), rows_in(spool)) == (1, 0)


def test_samples_are_stored_at_once_unless_only_a_full_tail_has_moved_on(db, monkeypatch):
    tally = Tally()
    status = {"id": "a", "at": 1.0, "stopped": False, "host": "Žďár"}

    def beat(*numbers):
        if numbers:
            tally.ingested([(number * 10**6, 0, 1, rec(number)) for number in numbers], len(numbers), 0)
        status["at"] += 1
        status_row.save(status, 0, tally, whole=False)
        row = Gateway.objects.get()
        assert (row.status, row.beat_at) == (status, status["at"])
        return row.samples["tail"][-1]["at"]

    assert [beat(1), beat(*range(2, 60)), beat(60)] == [1, 59, 59]
    tally.refuse(Refused("empty"), 0, 0, b"")
    assert [beat(), beat(61)] == [60, 60]
    tally.traced = frozenset([1])
    assert beat(62) == 62
    tally.traced = frozenset()
    assert beat(63) == 62
    monkeypatch.setattr(time, "monotonic", lambda real=time.monotonic: real() + 5)
    assert beat() == 63
