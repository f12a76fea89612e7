import sqlite3
import time

import pytest
from django.db import OperationalError

from gateway import drain
from gateway.spool import SpoolError, SpoolFull, open_orphans, open_own
from gateway.tally import Tally
from tests.harness.datagrams import rec
from tracking.models import Record

ROOM = 2**20


def test_packets_come_back_in_order_after_reopening(tmp_path):
    spool = open_own(tmp_path, ROOM)
    spool.append(6, [(1, b"a"), (2, b"b")])
    spool.append(7, [(2, b""), (0xFFFFFFFF, old := rec(1, 1_700_000_000))])
    spool.append(8, [(1, b"\0b")])
    assert [item[1] for item in spool.peek(1).items] == [6, 6, 7]  # a whole burst, and a share of the backlog
    spool.close()
    again = open_own(tmp_path, ROOM)
    assert (again.id, again.depth) == (spool.id, 5)
    expected = [(6, 1, b"a"), (6, 2, b"b"), (7, 2, b""), (7, 0xFFFFFFFF, old), (8, 1, b"\0b")]
    assert [item[1:] for item in again.peek(9).items] == expected


def test_only_what_was_peeked_is_removed(tmp_path, clock):
    spool = open_own(tmp_path, ROOM)
    spool.append(0, [(1, b"a"), (1, b"b")])
    batch = spool.peek(9)
    clock.shift(-3600)  # so that the next arrival sorts first
    spool.append(0, [(1, b"c")])
    assert spool.stored_to(time.time() + 7200) == time.time()
    spool.remove(batch)
    assert (spool.depth, [item[3] for item in spool.peek(9).items]) == (1, [b"c"])
    spool.close()
    again = open_own(tmp_path, ROOM)
    assert (again.depth, [item[3] for item in again.peek(9).items]) == (1, [b"c"])


def test_gateways_that_share_a_folder_get_a_spool_each_and_adopt_the_dead(tmp_path):
    first, second = open_own(tmp_path, ROOM), open_own(tmp_path, ROOM)
    assert list(open_orphans(tmp_path, ROOM)) == []
    second.close()
    assert [orphan.id for orphan in open_orphans(tmp_path, ROOM)] == [second.id] != [first.id]


def test_a_full_spool_refuses_and_takes_again_once_drained(tmp_path):
    spool, packets = open_own(tmp_path, ROOM), [(1, bytes(1000))] * 100
    with pytest.raises(SpoolFull):
        for _ in range(20):
            spool.append(0, packets)
    assert spool.depth == len(spool.peek(10_000).items) > 500
    spool.remove(spool.peek(10_000))
    spool.append(0, packets)
    assert spool.depth == 100


def test_a_spool_of_a_newer_release_is_left_alone(tmp_path):
    sqlite3.connect(tmp_path / "1.sqlite3").execute("PRAGMA user_version=3").connection.close()
    with pytest.raises(SpoolError, match="newer release"):
        open_own(tmp_path, ROOM)


def failing_on(address, error, monkeypatch):
    def ingest(reports, *rest, real=drain.ingest):
        if any(report.address == address for report in reports):
            raise error
        return real(reports, *rest)

    monkeypatch.setattr(drain, "ingest", ingest)


def test_a_datagram_that_ingest_cannot_handle_is_set_aside_until_the_next_start(db, tmp_path, monkeypatch):
    spool, tally = open_own(tmp_path, ROOM), Tally()
    spool.append(0, [(address, rec(1)) for address in range(1, 10)])
    failing_on(4, ZeroDivisionError(), monkeypatch)
    drain.drain_once(spool, tally)
    assert (Record.objects.count(), spool.depth, tally.counts()["refusals"]) == (8, 0, {"set aside": 1})
    monkeypatch.undo()
    spool.close()
    drain.drain_once(open_own(tmp_path, ROOM), tally)
    assert Record.objects.count() == 9


def test_a_full_spool_can_still_set_aside_all_that_it_holds(tmp_path):
    spool = open_own(tmp_path, 0)
    with pytest.raises(SpoolFull):
        for no in range(10_000):
            spool.append(0, [(1, rec(no))] * 20)
    held, batch = spool.depth, spool.peek(10_000)
    spool.set_aside([(item, "why " * 100) for item in batch.items])
    spool.remove(batch)
    assert (spool.depth, spool.set_aside_count) == (0, held)


def test_an_outage_sets_nothing_aside_and_keeps_the_true_arrival_time(air, tmp_path, monkeypatch):
    spool, arrived = open_own(tmp_path, ROOM), time.time()
    spool.append(0, [(1, rec(1))])
    failing_on(1, OperationalError(), monkeypatch)
    with pytest.raises(OperationalError):
        drain.drain_once(spool, Tally())
    monkeypatch.undo()
    air.clock.shift(3600)
    assert spool.stored_to(time.time()) == arrived
    drain.drain_once(spool, Tally())
    assert (air.state(1).heard_at, Record.objects.get().delay_s) == (arrived, 0)


def test_what_cannot_be_decoded_is_heard_only_from_a_known_radio(air, tmp_path):
    truck, spool, tally = air.vehicle(), open_own(tmp_path, ROOM), Tally()
    spool.append(0, [(truck.address, b"\x99"), (5, b"\x99")])
    drain.drain_once(spool, tally)
    assert (air.state(truck).heard_at, air.state(5)) == (time.time(), None)
    assert tally.counts()["refusals"] == {"unknown type": 2}


def test_a_backlog_that_pours_in_waits_until_it_stops_or_for_ten_seconds(tmp_path, clock):
    spool = open_own(tmp_path, ROOM)

    def late_in_batch(arriving):
        spool.append(0, [(1, rec(no, 1_700_000_000 + no)) for no in range(arriving)] + [(2, rec(1))])
        spool.remove(batch := spool.peek(1000))
        return len(batch.items) - 1

    assert [late_in_batch(arriving) for arriving in (100, 400, 400, 0)] == [100, 0, 0, 150]
    clock.shift(11)
    assert late_in_batch(400) == 150


def test_live_traffic_passes_a_backlog_and_each_radio_gets_its_turn(tmp_path, clock):
    spool, batches = open_own(tmp_path, ROOM), []
    spool.append(0, [(address, rec(no, 1_700_000_000 + no)) for no in range(400) for address in (1, 2)])
    clock.shift(11)
    spool.append(0, [(3, rec(1))])
    while (batch := spool.peek(1000)).items:
        batches.append(batch.items)
        spool.remove(batch)
    assert [{item[2] for item in batch} for batch in batches] == [{1, 3}, {1, 2}, {1}]
    assert [len(batch) for batch in batches] == [151, 600, 50]
    numbers = [int.from_bytes(item[3][24:28]) for batch in batches for item in batch if item[2] == 1]
    assert (numbers, spool.depth) == (list(range(400)), 0)


def test_a_backlog_holds_back_silence_alarms_only_briefly_but_live_traffic_does_until_stored(tmp_path, clock):
    spool, began = open_own(tmp_path, ROOM), time.time()
    spool.append(0, [(1, rec(1, 1_700_000_000))])
    assert [spool.heard_to(began + waited) - began for waited in (10, 100)] == [0, 70]
    clock.shift(200)
    spool.append(0, [(2, rec(1))])
    assert spool.heard_to(began + 3600) - began == 170


def test_a_trackers_backlog_never_passes_what_came_before_it(tmp_path):
    spool = open_own(tmp_path, 2**24)
    for number in range(6):
        spool.append(1, [(7, bytes([number]))], lambda payload: payload[0] >= 3)
    taken = []
    while (batch := spool.peek(2, in_order=True)).items:
        taken += [item[3][0] for item in batch.items]
        spool.remove(batch)
    spool.close()
    assert taken == list(range(6))
