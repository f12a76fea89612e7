"""A recorder's received and missing records stay with the vehicle that carried its modem when they were due."""

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from tests.harness.datagrams import basic, rec
from tracking.coverage import marking, marks
from tracking.domain.instants import instant
from tracking.domain.timing import DAY_S
from tracking.history import retention, sealing
from tracking.models import Assignment, Group, RadioDay, RecorderMark, Site, Vehicle

MODEM = 0x690F9001
OTHER = 0x690F9002


class Yard:
    """Has two vehicles and a modem that made a record every 10 s, from 30 days ago."""

    def __init__(self, air, client):
        self.air = air
        self.client = client
        self.start = air.now - 30 * DAY_S
        self.old, self.new = (
            Vehicle.objects.create(name=n, group=Group.objects.create(name=n)) for n in ("Old", "New")
        )

    def hold(self, *periods, address=MODEM):
        """Each period is a vehicle, and the numbers that were due at its start and its end."""
        Assignment.objects.filter(address=address).delete()
        for vehicle, *edges in periods:
            since, until = (None if no is None else instant(self.start + 10 * no) for no in edges)
            Assignment.objects.create(vehicle=vehicle, address=address, started_at=since, ended_at=until)

    def swap_at(self, no):
        self.hold((self.old, None, no), (self.new, no, None))

    def send(self, *runs, address=MODEM, after=0, **fields):
        numbers = [no for first, last in runs for no in range(first, last + 1)]
        self.air.send(address, *(rec(no, self.start + 10 * (after + no), **fields) for no in numbers))

    def answer(self, vehicle):
        return self.client.get(f"/api/v1/vehicles/{vehicle.pk}/recorder").json()

    def counts(self, vehicle):
        found = self.answer(vehicle)
        each = [found, *found["earlier"]] if found["formatted_at"] else []
        assert all(one["missing"] == sum(gap["last"] - gap["first"] + 1 for gap in one["gaps"]) for one in each)
        return [(one["received"], [(gap["first"], gap["last"]) for gap in one["gaps"]]) for one in each]

    def both(self):
        """Returns the counts, which must be the same before and after the worker has stored its marks."""
        found = self.counts(self.old), self.counts(self.new)
        list(marking.mark_swaps(Assignment.objects.all()))
        assert (self.counts(self.old), self.counts(self.new)) == found
        return found

    def prune(self, days=7, *, with_marks=True):
        Site.load()
        Site.objects.update(retention_days=days)
        if with_marks:
            list(marking.BeforePruning().steps((self.air.now // DAY_S - days) * DAY_S))
        while retention.prune_step(self.air.now):
            pass


@pytest.fixture
def yard(air, admin):
    made = Yard(air, admin)
    made.hold((made.old, None, None))
    return made


def test_gaps_stay_when_the_modem_is_moved_now(yard, admin):
    yard.send((1, 5), (9, 12))
    for vehicle, address in [(yard.old, None), (yard.new, f"{MODEM:08X}")]:
        assert (
            admin.patch(f"/api/v1/vehicles/{vehicle.pk}", {"address": address}, "application/json").status_code == 200
        )
    assert yard.both() == ([(9, [(6, 8)])], [])
    yard.air.clock.shift(60)
    yard.air.send(MODEM, rec(13, yard.air.now - 30), rec(16))
    assert yard.both() == ([(9, [(6, 8)])], [(2, [(14, 15)])])
    assert [yard.answer(each)["current"] for each in (yard.old, yard.new)] == [False, True]


@pytest.mark.parametrize("is_sealed", [False, True])
def test_counts_follow_a_mended_assignment_and_a_gap_that_spans_the_swap_is_divided(yard, is_sealed):
    yard.send((1, 20), (31, 50), (56, 60))
    yard.air.send(MODEM, basic())
    if is_sealed:
        list(sealing.seal(yard.start // DAY_S, pytest.fail))
    for no, counts in [
        (40, ([(29, [(21, 30)])], [(16, [(51, 55)])])),
        (10, ([(9, [])], [(36, [(21, 30), (51, 55)])])),
        (25, ([(20, [(21, 24)])], [(25, [(25, 30), (51, 55)])])),
        (21, ([(20, [])], [(25, [(21, 30), (51, 55)])])),
        (31, ([(20, [(21, 30)])], [(25, [(51, 55)])])),
        (-5, ([], [(45, [(21, 30), (51, 55)])])),
        (99, ([(45, [(21, 30), (51, 55)])], [])),
    ]:
        yard.swap_at(no)
        assert yard.both() == counts, no


def test_a_backlog_that_comes_after_the_swap_fills_the_old_vehicles_gap(yard):
    yard.swap_at(25)
    yard.send((1, 20), (31, 40))
    assert yard.both() == ([(20, [(21, 24)])], [(10, [(25, 30)])])
    yard.air.send(MODEM, *(rec(no, yard.start + 180 + no) for no in range(21, 29)))  # They came faster than assumed.
    assert yard.both() == ([(28, [(29, 29)])], [(10, [(30, 30)])])


def test_time_on_a_shelf_takes_none_of_a_gap(yard):
    yard.hold((yard.old, None, 15), (yard.new, 100_015, None))
    yard.send((1, 10))
    yard.send((20, 30), after=100_000)
    assert yard.both() == ([(10, [(11, 14)])], [(11, [(15, 19)])])


def test_a_modem_that_comes_back_and_one_that_stood_in_for_it(yard):
    yard.hold((yard.old, None, 20), (yard.new, 20, 40), (yard.old, 40, None))
    yard.hold((yard.old, 20, 40), address=OTHER)
    yard.send((1, 4), (6, 29), (31, 44), (46, 50))
    yard.send((20, 22), (25, 30), address=OTHER)
    assert yard.both() == ([(28, [(5, 5), (45, 45)]), (9, [(23, 24)])], [(19, [(30, 30)])])
    assert [each["address"] for each in yard.answer(yard.old)["earlier"]] == ["690F9002"]


@pytest.mark.parametrize("is_pruned", [False, True])
def test_recorders_with_the_same_numbers_are_told_apart(yard, is_pruned):
    yard.send((1, 10), (13, 30), recorder=100)
    yard.send((1, 20), (24, 30), recorder=200, after=100)
    if is_pruned:
        yard.prune()
    yard.swap_at(16)
    assert yard.both() == ([(13, [(11, 12)])], [(27, [(21, 23)]), (15, [])])
    yard.swap_at(116)
    assert yard.both() == ([(15, []), (28, [(11, 12)])], [(12, [(21, 23)])])


def test_one_record_with_a_wrong_time_does_not_move_the_swap(yard):
    yard.send((1, 4), (6, 44), (46, 50))
    yard.air.send(MODEM, rec(5, yard.start + 301), rec(45, yard.start + 299))
    yard.swap_at(30)
    assert yard.both() == ([(29, [])], [(21, [])])


def test_counts_outlast_retention_and_can_still_be_mended(yard):
    yard.send((1, 20))
    yard.send((21, 30), (36, 40), after=500)
    yard.swap_at(525)
    yard.prune()
    assert not RadioDay.objects.exists()
    assert yard.both() == ([(24, [])], [(11, [(31, 35)])])
    yard.swap_at(538)
    assert yard.both() == ([(32, [(31, 35)])], [(3, [])])


def test_history_that_a_release_deleted_is_divided_by_time(yard):
    yard.send((1, 20), (31, 70), (76, 100), recorder=yard.start)
    yard.prune(with_marks=False)
    yard.swap_at(50)
    assert yard.both() == ([(39, [(21, 30)])], [(46, [(71, 75)])])
    yard.hold((yard.new, -99, None))
    assert yard.both() == ([], [(85, [(21, 30), (71, 75)])])


def test_marking_before_pruning_goes_on_after_a_pause_and_begins_again_after_a_failure(yard, monkeypatch):
    for day in range(3):
        yard.send((10 * day + 1, 10 * day + 5), after=8640 * day)
    marker = marking.BeforePruning()
    next(marker.steps(yard.air.now))
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(marks, "_save", lambda *_: 1 / 0)
        list(marker.steps(yard.air.now))
    next(marker.steps(yard.air.now))
    assert [len(list(marker.steps(yard.air.now))) for _ in range(2)] == [2, 0]
    assert sorted(RecorderMark.objects.values_list("no", flat=True)) == [1, 5, 11, 15, 21, 25]


def test_a_group_sees_only_its_own_vehicles_part(yard, login):
    yard.send((1001, 1020), (1031, 1050), (1056, 1060))
    yard.swap_at(1040)
    for own, other, gap, hidden in [(yard.old, yard.new, "1021", "1051"), (yard.new, yard.old, "1051", "1021")]:
        viewer = login("viewer", own.name.lower(), [own.group])
        for path in ("/network/recorders", f"/network/recorders/{own.pk}", f"/api/v1/vehicles/{own.pk}/recorder"):
            text = viewer.get(path).text
            assert (gap in text, hidden in text, f">{other.name}<" in text) == (True, False, False)
        assert viewer.get(f"/network/recorders/{other.pk}").status_code == 404


def test_the_fleets_page_reads_no_history_once_the_swaps_are_marked(yard, admin):
    yard.send((1, 20), (31, 50))
    yard.swap_at(40)
    yard.both()
    with CaptureQueriesContext(connection) as queries:
        page = admin.get("/network/recorders")
    assert (page.context["received"], page.context["missing"]) == (40, 10)
    assert [each for each in queries if "radioday" in each["sql"]] == []
