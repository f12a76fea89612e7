"""Sealing loses nothing and changes no answer, wherever it is interrupted and whatever arrives meanwhile."""

import time
from itertools import count, islice

import pytest
from django.db import connection

from tests.harness.air import parked
from tests.harness.datagrams import HERE, LOST, NO_RADIO, basic, north, rec, rss
from tests.harness.history import DAY, HOUR, compact, drive
from tracking.coverage import cells, sums
from tracking.domain.instants import BEGINNING, END, instant
from tracking.history import damage, packing, records, sealing
from tracking.models import CoverageBatch, CoverageCell, CoverageHour, RadioDay, Record, SealedDay
from tracking.reports.kinds import KINDS
from tracking.worker.history_upkeep import Upkeep


def stored(vehicle):
    return list(records.of_vehicle(vehicle, BEGINNING, END))


def test_every_route_answers_the_same_once_sealed(air, admin):
    truck, began = air.vehicle(), air.now
    air.zone(north(3000))
    for no in range(40):
        air.clock.shift(1500 if no == 20 else 30)
        place = north(300 * no) if no != 9 else (12.5, 31.0)
        air.send(truck, rec(no, place=place, speed=36, inputs=no // 7), rss(place), *([LOST, basic(None)] * (no == 30)))
    air.send(truck, *drive(began + 13 * HOUR + 1800 - DAY, HOUR, 100, flags=NO_RADIO, recorder=7))  # over UTC midnight
    air.clock.shift(3 * DAY)
    own = f"/api/v1/vehicles/{truck.pk}"
    paths = [f"{own}/{name}" for name in ("positions", "trips", "track", "export", "export?format=gpx", "recorder")]
    paths += [f"/api/v1/reports/{kind}?first=2026-06-08&last=2026-06-12" for kind in KINDS]
    paths += [f"/api/v1/whereabouts?at={instant(began + s):%FT%TZ}" for s in (300, 1000, 5000, -10 * HOUR + 60)]
    paths += ["/api/v1/coverage", "/api/v1/coverage?resolution=6", "/api/v1/visits?lat={}&lon={}".format(*north(450))]

    def answers():
        return {path: b"".join(response) for path in paths if (response := admin.get(path)).status_code == 200}

    before, reports = answers(), stored(truck)
    compact()
    assert (Record.objects.count(), CoverageBatch.objects.count(), SealedDay.objects.count()) == (0, 0, 2)
    assert (answers(), stored(truck), len(before)) == (before, reports, len(paths))


def test_a_day_is_sealed_two_hours_after_it_ends(air):
    air.send(air.vehicle(), rec(1))
    air.clock.shift(16 * HOUR - 1)
    compact()
    assert (Record.objects.count(), sealing.progress(air.now)) == (1, (0, 0))
    air.clock.shift(1)
    assert sealing.progress(air.now) == (1, 1)
    compact()
    assert (Record.objects.count(), sealing.progress(air.now)) == (0, (0, 1))


@pytest.mark.parametrize("then", ["killed", "goes on", "another worker"])
def test_late_and_repeated_records_are_stored_once_after_any_step(air, monkeypatch, then):
    monkeypatch.setattr(sealing, "STEP_ROWS", 5)
    for steps in count():
        start = air.now - (3 + steps) * DAY
        truck, other, first = air.vehicle(), air.vehicle(), drive(start, 300)
        air.send(truck, *first)
        air.send(other, *first)
        running = sealing.seal(start // DAY, pytest.fail)
        is_done = len(list(islice(running, steps))) < steps
        assert [r.no for r in stored(truck)] == [1, 2, 3, 4, 5, 6]
        outcome = air.send(truck, rec(0, start - 60), *first, rec(7, start + 360))
        assert (outcome.stored, outcome.repeats) == (2, 6)
        if then == "another worker":
            list(islice(sealing.seal(start // DAY, pytest.fail), 1))
        if then != "killed":
            list(running)
        assert [r.no for r in stored(truck)] == list(range(8))
        list(sealing.seal(start // DAY, pytest.fail))
        assert ([r.no for r in stored(truck)], len(stored(other)), Record.objects.count()) == (list(range(8)), 6, 0)
        if is_done:
            break
    assert steps > 5


def test_a_record_that_comes_while_its_day_is_being_packed_is_kept(air, monkeypatch):
    truck, start = air.vehicle(), air.now - 3 * DAY
    air.send(truck, *drive(start, 120))
    pack = sealing.sealed.pack
    with monkeypatch.context() as patch:
        patch.setattr(sealing.sealed, "pack", lambda columns: air.send(truck, rec(4, start + 180)) and pack(columns))
        compact()
    assert (Record.objects.count(), SealedDay.objects.count()) == (4, 0)
    compact()
    assert (len(stored(truck)), Record.objects.count()) == (4, 0)


def test_a_slow_download_misses_nothing_that_is_sealed_under_it(air):
    truck = air.vehicle()
    air.send(truck, *drive(air.now - 4 * DAY, 2 * DAY, step=1800))
    reading = records.of_vehicle(truck, BEGINNING, END)
    numbers = [next(reading).no]
    compact()
    assert numbers + [report.no for report in reading] == list(range(1, 98))


def test_records_of_a_slow_clock_move_out_of_a_sealed_day(air):
    truck = air.vehicle()
    for _ in range(5):
        air.play(truck, parked(0, 1), 10, -5 * DAY)
        compact()
    assert [report.at - air.now for report in stored(truck)] == [-40, -30, -20, -10, 0]


def test_a_day_sealed_by_a_clock_that_was_ahead_still_takes_live_records(air):
    air.play(truck := air.vehicle(), parked(0, 2))
    list(Upkeep().steps(time.time() + 400 * DAY))
    air.play(truck, parked(0, 2))
    assert (len(stored(truck)), Record.objects.count()) == (4, 2)


def test_a_damaged_day_is_named_keeps_its_late_rows_and_holds_up_no_other(air, admin):
    truck, other, start = air.vehicle(), air.vehicle(), air.now - 5 * DAY
    air.send(truck, *drive(start, 120))
    compact()
    air.send(truck, rec(9, start + 999))
    air.send(other, *drive(start, 120))
    SealedDay.objects.update(data=b"MFC\x01spoilt")
    assert "690F8011 on 2026-06-05 is damaged" in compact().status.problems[0]
    assert (Record.objects.get().no, len(stored(other))) == (9, 3)
    with pytest.raises(packing.Damaged):
        stored(truck)
    answer = admin.get(f"/api/v1/vehicles/{truck.pk}/positions")
    assert (answer.status_code, "690F8011 on 2026-06-05" in answer.json()["detail"]) == (500, True)


def test_coverage_of_the_release_and_of_batches_is_the_same_at_each_step_of_packing(air, admin, monkeypatch):
    monkeypatch.setattr(sums, "_STEP_CELLS", 2)
    monkeypatch.setattr(sums, "_STEP_BYTES", 100)
    air.play(air.vehicle(), [{"place": north(400 * n), "speed": 140, "dbm": -60 - n} for n in range(9)])
    [(hour, rows)] = sums.read(0, END)
    for row in zip(*(column.tolist() for column in rows.values()), strict=True):
        for each in (hour, hour - 50):
            CoverageCell.objects.create(hour=each, **dict(zip(rows, row, strict=True)))
    before = admin.get("/api/v1/coverage").json()
    assert [cell["properties"]["samples"] for cell in before["features"]] == [3] * 9
    assert all(admin.get("/api/v1/coverage").json() == before for _step in sums.pack_all(pytest.fail))
    assert [model.objects.count() for model in (CoverageCell, CoverageBatch, CoverageHour)] == [0, 0, 2]


def test_a_full_hour_of_coverage_goes_on_in_another_part(air, admin, monkeypatch):
    monkeypatch.setattr(sums, "_PART_ROWS", 4)
    monkeypatch.setattr(sums, "_STEP_BYTES", 1)
    for dbm in (-60, -80):
        air.play(air.vehicle(), [{"place": north(400 * n), "speed": 140, "dbm": dbm} for n in range(9)])

    def seen():
        return admin.get("/api/v1/coverage").json(), cells.signal_by_hour(0, END, None)

    before = seen()
    assert [[hour[1:] for hour in hours] for hours in before[1].values()] == [[(-70, 18)]]
    assert all(seen() == before for _step in sums.pack_all(pytest.fail))
    assert [len(rows["cell"]) for _hour, rows in sums.read(0, END)] == [4, 4, 4, 4, 2]


@pytest.mark.parametrize("part_rows", [1, 100])
def test_two_workers_that_pack_the_same_coverage_count_it_once(air, admin, monkeypatch, part_rows):
    monkeypatch.setattr(sums, "_PART_ROWS", part_rows)
    truck, pack = air.vehicle(), packing.pack

    def with_a_rival(columns):
        monkeypatch.setattr(packing, "pack", pack)
        list(sums.pack_all(pytest.fail))
        return pack(columns)

    for samples in (1, 2):
        air.play(truck, [{"place": HERE}])
        monkeypatch.setattr(packing, "pack", with_a_rival)
        list(sums.pack_all(pytest.fail))
        assert admin.get("/api/v1/coverage").json()["features"][0]["properties"]["samples"] == samples


def test_live_traffic_writes_no_note_and_the_table_of_notes_stays_clustered(air):
    air.play(air.vehicle(), parked(0, 5))
    assert RadioDay.objects.get().revision == 1
    if connection.vendor == "sqlite":
        with connection.cursor() as cursor:
            cursor.execute("SELECT sql FROM sqlite_schema WHERE name = 'tracking_radioday'")
            assert "WITHOUT ROWID" in cursor.fetchone()[0]


def test_damage_stops_no_record_or_alarm_and_can_be_set_aside(air, admin, tmp_path):
    truck, start = air.vehicle(), air.now - 3 * DAY
    air.rule("Panic", kind="input", input=0)
    air.send(truck, *drive(start, 600, recorder=5, flags=NO_RADIO))
    air.send(other := air.vehicle(), *drive(start, 600, flags=NO_RADIO))
    air.send(0x1234, *drive(start, 600))
    compact()
    SealedDay.objects.filter(address=0x1234).update(data=b"spoilt")
    assert len(admin.get(f"/api/v1/whereabouts?at={instant(start + 300):%FT%TZ}").json()["items"]) == 2
    SealedDay.objects.filter(address=truck.address).update(data=b"spoilt")
    CoverageHour.objects.update(data=b"spoilt")
    assert air.send(truck, rec(0, start + 30, flags=NO_RADIO, recorder=5)).stored == 1
    air.play_late(truck, [{"inputs": 0}, {"inputs": 1}, {"inputs": 0}, {"inputs": 0}])
    assert len(air.alerts("input")) == 1

    list(sums.pack_all((problems := []).append))
    assert ("2026-06-07 10:00 UTC" in str(problems), CoverageBatch.objects.count()) == (True, 1)
    list((upkeep := Upkeep()).steps(air.now))
    assert upkeep.status.problems
    assert [file.read_bytes() for file in damage.set_aside(tmp_path / "damaged")] == [b"spoilt"] * 3
    upkeep._open_days.resume_at = 0  # The round over the open days is not due again for a minute.
    assert (compact(upkeep).status.problems, len(stored(truck)), len(stored(other))) == ([], 6, 11)
