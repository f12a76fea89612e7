import random
import shutil
import sqlite3
from contextlib import closing, suppress

import pytest

from gateway import drain
from gateway.pacing import Pace
from gateway.spool import SpoolFull, log_mending, open_own
from gateway.spool.mishaps import Untold
from gateway.tally import Tally
from tests.harness.datagrams import basic, north, rec
from tests.simulation.devices import Modem, Teltonika
from tracking.alerts import wording
from tracking.models import Alert, Record

ROOM = 2**24
OLD = 1_700_000_000


def filled(folder, bursts=5, size=3):
    """Returns the payloads, and the closed file."""
    spool, payloads = open_own(folder, ROOM), []
    for burst in range(bursts):
        packets = [(1, rec(size * burst + n, OLD if n == 0 else None)) for n in range(size)]
        spool.append(7, packets)
        payloads += [payload for _, payload in packets]
    spool.close()
    return sorted(payloads), spool


def emptied(spool):
    found = []
    for _ in range(1000):
        if not spool.depth:
            return sorted(found)
        batch = spool.peek(100)
        found += [item[3] for item in batch.items]
        spool.remove(batch)
    raise AssertionError("it never empties")


def test_any_flipped_bit_of_a_datagram_is_put_right(tmp_path):
    payloads, first = filled(tmp_path / "whole", bursts=1, size=2)
    whole = first.path.read_bytes()
    with closing(sqlite3.connect(first.path)) as database:
        texts = database.execute("SELECT items FROM waiting UNION SELECT item FROM backlog").fetchall()
    for number, at in enumerate(whole.index(text.encode()) + n for (text,) in texts for n in range(0, len(text), 3)):
        data = bytearray(whole)
        data[at] ^= 1 << number % 8
        (folder := tmp_path / str(number)).mkdir()
        (folder / "1.sqlite3").write_bytes(data)
        with closing(open_own(folder, ROOM)) as spool:
            assert (emptied(spool), spool.mishaps.untold) == (payloads, Untold(damages=1)), at


@pytest.mark.parametrize("sector", [bytes(512), b"\xff" * 4096], ids=["zeros", "a page of ones"])
def test_a_bad_first_sector_costs_nothing(tmp_path, sector):
    payloads, first = filled(tmp_path, bursts=20, size=200)
    first.path.write_bytes(sector + first.path.read_bytes()[len(sector) :])
    spool = open_own(tmp_path, ROOM)
    assert (spool.id, emptied(spool), spool.mishaps.untold) == (first.id, payloads, Untold(damages=1))
    assert [file.read_bytes()[:512] for file in (tmp_path / "damaged").iterdir()] == [sector[:512]]


@pytest.mark.parametrize("while_open", [False, True])
def test_damage_anywhere_keeps_most_and_stops_nothing(tmp_path, while_open):
    payloads, first = filled(tmp_path / "whole", bursts=12, size=60)
    whole, choose = first.path.read_bytes(), random.Random(1)
    places = [(start, 512) for start in range(0, len(whole), 4096)]
    places += [(page * 4096 + choose.randrange(24), 0) for page in range(8) for _ in range(6)]
    for number, (start, zeros) in enumerate(places):
        data = bytearray(whole)
        data[start] ^= 1 << choose.randrange(8)
        data[start : start + zeros] = bytes(zeros)
        (folder := tmp_path / str(number)).mkdir()
        (folder / "1.sqlite3").write_bytes(whole if while_open else data)
        with closing(open_own(folder, ROOM)) as spool:
            if while_open:
                spool._db.executescript("PRAGMA wal_checkpoint(TRUNCATE); PRAGMA shrink_memory")
                with spool.path.open("r+b") as file:
                    file.write(data)
            spool.append(7, [(2, b"later")])
            found = set(emptied(spool))
            assert b"later" in found and found <= {*payloads, b"later"}, start
            assert len(found) > 0.9 * len(payloads), start
            assert len(found) > len(payloads) or not spool.mishaps.untold.is_whole, start


def test_a_spool_of_format_1_is_converted(tmp_path):
    payloads, first = filled(tmp_path)
    with closing(sqlite3.connect(first.path)) as database:
        database.executescript(
            "ALTER TABLE waiting DROP checksum; ALTER TABLE backlog DROP checksum; PRAGMA user_version=1;"
            "UPDATE waiting SET items = substr(items, 1, length(items) - 9)"
            " WHERE arrived = (SELECT min(arrived) FROM waiting)"
        )
    spool = open_own(tmp_path, ROOM)
    assert (len(emptied(spool)), spool.mishaps.untold) == (len(payloads) - 1, Untold(damages=1, is_whole=False))


def test_refused_datagrams_are_an_alert_after_a_restart(db, simulated, settings):
    settings.SPOOL_MAX_BYTES = 0
    world = simulated(kinds=(Modem, Modem))
    world.truth.site_troubles.add("spool_full")
    with pytest.raises(SpoolFull):
        world.server.spools[0].append(0, [(1, bytes(1000))] * 100)
    for _ in range(2):
        world.server.kill()
        world.clocks.advance(60)
        world.server.start()
        world.step(2)
    [alert] = Alert.objects.all()
    assert (alert.kind, "Reports were lost" in wording.explanation(alert)) == ("spool_full", True)
    assert [name for _, name, _ in world.server.sent] == ["duty", "north", "chief"]


def test_a_sparse_backlog_is_stored_a_little_at_a_time_and_live_traffic_with_the_first(air, tmp_path):
    air.rule(kind="input", input=3)
    far, near = air.vehicle(), air.vehicle()
    spool, pace, counts = open_own(tmp_path, ROOM), Pace(), []
    days = [(far.address, rec(1000 - day, air.now - day * 86_400, north(day))) for day in range(100)]
    spool.append(0, [*days, (near.address, basic(inputs=8))], may_wait=lambda payload: False)
    while drain.drain_once(spool, Tally(), pace=pace):
        counts.append((Record.objects.count(), len(air.alerts("input"))))
    assert counts[0] == (10, 1)
    assert counts[-1] == (101, 1)


def test_a_batch_of_which_a_part_is_postponed_is_decoded_once(air, tmp_path, monkeypatch):
    address = air.vehicle().address
    spool = open_own(tmp_path, ROOM)
    days = [(address, rec(1000 - day, air.now - day * 86_400, north(day))) for day in range(1, 21)]
    spool.append(0, [*days, (address, b"\x02old")], may_wait=lambda payload: False)
    decoded = []
    monkeypatch.setattr(drain.morse, "decode", lambda data, real=drain.morse.decode: decoded.append(data) or real(data))
    tally = Tally()
    drain.drain_once(spool, tally, pace=Pace())
    assert (len(decoded), Record.objects.count(), spool.depth) == (21, 8, 12)
    assert tally.counts()["refusals"] == {"obsolete type": 1}


def test_a_trackers_press_passes_a_backlog(db, simulated):
    world = simulated(kinds=(Teltonika, Teltonika))
    world.step()
    slow, pressed = world.devices
    for day in range(1, 200):
        datagram = slow.make(world.clocks.now - day * 86_400)
        world.server.receive("teltonika", [datagram])
    world.server.store_once()
    world.clocks.advance(1)
    pressed.is_down = True
    world.server.receive("teltonika", [pressed.make(world.clocks.now)])
    world.server.store_once()
    assert (Alert.objects.filter(kind="input").count(), Record.objects.count() < 100) == (1, True)


@pytest.mark.parametrize("damage", ["one bit", "first sector"])
def test_damage_to_the_log_of_a_killed_gateways_spool_keeps_the_rest_and_is_told(tmp_path, damage):
    open_own(tmp_path / "live", ROOM).close()
    payloads = [rec(n) for n in range(50)]
    with closing(open_own(tmp_path / "live", ROOM)) as spool:
        for payload in payloads:
            spool.append(7, [(1, payload)])
        shutil.copytree(tmp_path / "live", tmp_path / "killed")  # as kill -9 or a power cut leaves it
    log = tmp_path / "killed/1.sqlite3-wal"
    data = bytearray(log.read_bytes())
    if damage == "one bit":
        data[data.index(b"[[1") + 30] ^= 1
    else:
        data[:512] = bytes(512)
    log.write_bytes(data)
    with closing(open_own(tmp_path / "killed", ROOM)) as spool:
        assert (len(emptied(spool)) >= 49, spool.depth, spool.mishaps.untold != Untold()) == (True, 0, True)


def test_no_flipped_bit_in_the_formats_number_stops_the_start(tmp_path):
    payloads, first = filled(tmp_path / "whole", bursts=2, size=2)
    whole, failed = first.path.read_bytes(), {}
    for bit in range(60 * 8, 64 * 8):
        data = bytearray(whole)
        data[bit // 8] ^= 1 << bit % 8
        (folder := tmp_path / str(bit)).mkdir()
        (folder / "1.sqlite3").write_bytes(data)
        try:
            with closing(open_own(folder, ROOM)) as spool:
                assert emptied(spool) == payloads
        except Exception as error:
            failed[divmod(bit, 8)] = repr(error)[-60:]
    assert not failed, str(failed)


LIVE = 4_000_000_000  # a fixed time that is never old enough for the backlog


def killed(tmp_path, n=50, reuse=0):
    open_own(tmp_path / "live", ROOM).close()
    with closing(open_own(tmp_path / "live", ROOM)) as spool:
        for k in range(reuse):
            spool.append(7, [(1, rec(1000 + k))])
        if reuse:
            emptied(spool)
            spool._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        for k in range(n):
            spool.append(7, [(1, rec(k, LIVE))])
        shutil.copytree(tmp_path / "live", tmp_path / "killed")
    return tmp_path / "killed/1.sqlite3-wal"


def outcome(log):
    with closing(open_own(log.parent, ROOM)) as spool:
        return emptied(spool), spool.mishaps.untold


@pytest.mark.parametrize("n", [1, 2, 3])
def test_a_bad_first_sector_of_a_reused_log_loses_nothing_silently(tmp_path, n):
    log = killed(tmp_path, n, reuse=30)
    data = bytearray(log.read_bytes())
    data[:512] = bytes(512)
    log.write_bytes(data)
    found, untold = outcome(log)
    assert set(found) <= {rec(k, LIVE) for k in range(n)}
    assert len(found) == n or not untold.is_whole, (len(found), untold)


@pytest.mark.parametrize("size", [8192, 16384])
def test_bad_first_blocks_of_a_log_lose_nothing_silently(tmp_path, size):
    log = killed(tmp_path)
    data = bytearray(log.read_bytes())
    data[:size] = bytes(size)
    log.write_bytes(data)
    found, untold = outcome(log)
    assert len(found) == 50 or untold != Untold(), (len(found), untold)


@pytest.mark.parametrize("room", [200_000, 3_000_000])
def test_a_healthy_log_is_never_taken_for_damaged(tmp_path, room):
    chance = random.Random(1)
    with closing(open_own(tmp_path / "live", room)) as spool:
        for step in range(40):
            with suppress(SpoolFull):
                spool.append(7, [(1, bytes(1000))] * chance.choice([1, 1, 20, 300, 2500]))
            if chance.random() < 0.3:
                spool.remove(spool.peek(300))
            shutil.copy(tmp_path / "live/1.sqlite3-wal", tmp_path / "1.sqlite3-wal")
            if step % 5 == 4:
                assert log_mending.mend(tmp_path / "1.sqlite3") is None, step
