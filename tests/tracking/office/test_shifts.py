"""Who had a vehicle, where shifts overlap."""

from itertools import combinations

import pytest

from tracking.domain.instants import instant
from tracking.models import Driver, Shift
from tracking.office import shifts

DAY = 1_780_000_000


def hour(number):
    return None if number is None else instant(DAY + 3600 * number)


@pytest.mark.parametrize(
    ("entered", "by_hour"),
    [
        ([("A", 1, None), ("B", 3, 5)], "-AABBAAA"),
        ([("A", 0, None), ("B", 1, 2), ("C", 3, 4), ("B", 4, 6)], "ABACBBAA"),
        ([("A", 0, None), ("B", 2, None), ("C", 4, 5)], "AABBCBBB"),
        ([("A", 0, None), ("B", 1, 7), ("C", 2, 5), ("D", 3, 4)], "ABCDCBBA"),
        ([("A", 0, None), ("B", 1, 4), ("C", 3, 6)], "ABBCCCAA"),
        ([("A", 0, 6), ("B", 2, None)], "AABBBBBB"),
        ([("A", 0, None), ("B", 1, 6), ("C", 2, None), ("D", 3, 4)], "ABCDCCCC"),
        ([("B", 1, 3), ("C", 1, 5), ("A", 1, None)], "-BBCCAAA"),
        ([("A", 1, None), ("B", 1, None)], "-BBBBBBB"),
        ([("A", 1, 3), ("B", 4, 6)], "-AA-BB--"),
    ],
)
def test_the_shift_that_began_last_counts_whatever_times_are_asked_for(air, entered, by_hour):
    van = air.vehicle()
    for name, start, end in entered:
        driver, _ = Driver.objects.get_or_create(name=name)
        Shift.objects.create(vehicle=van, driver=driver, started_at=hour(start), ended_at=hour(end))
    for asked in [range(8), range(7, -1, -1), *combinations(range(8), 1), *combinations(range(8), 2)]:
        found = shifts.drivers_at(van, [DAY + 3600 * number for number in asked])
        assert [name or "-" for name in found] == [by_hour[number] for number in asked]
