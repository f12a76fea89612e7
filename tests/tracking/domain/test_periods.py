from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tracking.domain.periods import Periods
from tracking.domain.schedule import last_due

PAIRS = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=6).map(sorted)


def seconds(pairs):
    return {second for start, end in pairs for second in range(start, end)}


@given(PAIRS, PAIRS, st.integers(-2, 32), st.integers(0, 30))
def test_periods_behave_as_sets_of_seconds(ones, others, start, length):
    a, b = (Periods([pair[0] for pair in pairs], [pair[1] for pair in pairs]) for pairs in (ones, others))
    assert seconds(a | b) == seconds(ones) | seconds(others)
    assert seconds(a & ~b) == seconds(ones) - seconds(others)
    assert a.seconds_between([start], [start + length]) == [len(seconds(ones) & set(range(start, start + length)))]


@pytest.mark.parametrize(
    ("now", "every_h", "hour", "due"),
    [
        ("2026-06-10T02:59+02:00", 24, 3, "2026-06-09T03:00+02:00"),
        ("2026-06-10T03:00+02:00", 24, 3, "2026-06-10T03:00+02:00"),
        ("2026-06-10T01:00+02:00", 6, 15, "2026-06-09T21:00+02:00"),
        ("2026-06-14T02:00+02:00", 168, 3, "2026-06-07T03:00+02:00"),
        ("2026-03-29T03:30+02:00", 24, 2, "2026-03-29T03:00+02:00"),  # 2:00 never comes
        ("2026-10-25T02:30+01:00", 24, 2, "2026-10-25T02:00+02:00"),  # it comes twice
    ],
)
def test_a_schedule_follows_the_local_clock(now, every_h, hour, due):
    at = datetime.fromisoformat(now).timestamp()
    assert last_due(at, every_h, hour, ZoneInfo("Europe/Prague")) == datetime.fromisoformat(due).timestamp()
