"""A vehicle that never stops."""

from datetime import date
from itertools import pairwise

import pytest

from tests.harness.datagrams import NO_RADIO, north, rec
from tests.harness.history import DAY, HOUR, compact, report
from tracking.domain.instants import BEGINNING, END
from tracking.history import long_trip_cutting, trips
from tracking.history.timeline import Timeline
from tracking.models import Derived

MONTHS = date(2026, 5, 1), date(2026, 6, 30)


def never_stopping(air, days, step_s=600):
    """North at 9 km/h from noon, UTC. The speed that it reports is 10 once, on the last morning."""
    truck, start, count = air.vehicle(), (air.now // DAY - days - 2) * DAY + 12 * HOUR + 7, days * DAY // step_s
    sent = (
        rec(n, start + step_s * n, north(2.5 * step_s * n), speed=9 + (n == count - 5), flags=NO_RADIO)
        for n in range(count + 1)
    )
    air.send(truck, *sent)
    return truck, start


@pytest.mark.parametrize(("days", "most_reports", "first_lasts_days"), [(6, 300, 2.5), (14, 50_000, 10.5)])
@pytest.mark.usefixtures("days_read_whole")
def test_its_trip_is_cut_at_midnights_and_no_metre_is_lost(air, monkeypatch, days, most_reports, first_lasts_days):
    monkeypatch.setattr(long_trip_cutting, "MOST_FIXES", most_reports)
    truck, start = never_stopping(air, days)
    found, first_cut = trips.starting(truck, BEGINNING, END), start - 7 + int(first_lasts_days * DAY)
    assert [trip.start.at for trip in found] == [start, *range(first_cut, start + days * DAY, DAY)]
    assert all(before.end == after.start for before, after in pairwise(found))
    assert sum(trip.distance_m for trip in found) == pytest.approx(2.5 * days * DAY, rel=0.001)
    assert [(trip.max_speed_kmh, trip.under_way) for trip in found[-2:]] == [(9, False), (10, True)]
    assert Timeline(truck, BEGINNING, END).stops == Timeline(truck, first_cut + HOUR, first_cut + DAY).stops == []
    assert [trips.starting(truck, trip.start.at, trip.start.at + 1) for trip in found] == [[trip] for trip in found]
    [(_name, km, *_)] = report("daily", [truck], *MONTHS, by="vehicle")
    assert km == pytest.approx(9 * 24 * days, rel=0.001)


def test_a_day_is_worked_out_from_the_days_around_it(air, monkeypatch):
    monkeypatch.setattr(long_trip_cutting, "MOST_FIXES", 80)
    never_stopping(air, 12)
    compact()
    read = Derived.objects.filter(method="timeline").order_by("day").values_list("read_from", "read_to")
    assert len(read) == 13
    assert max(until - since for since, until in list(read)[2:-1]) < 2 * DAY
