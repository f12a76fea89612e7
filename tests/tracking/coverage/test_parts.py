"""An hour of coverage that is packed in parts."""

import random

import pytest
from h3.api import basic_int as h3

from tests.harness.datagrams import north
from tests.harness.history import DAY, HOUR
from tracking.coverage import cells, sums
from tracking.domain.instants import END
from tracking.history import packing, retention
from tracking.models import CoverageHour, Site


@pytest.mark.parametrize("seed", range(3))
def test_coverage_in_parts_with_rivals_restarts_and_late_sums(db, monkeypatch, seed):
    monkeypatch.setattr(sums, "_PART_ROWS", 3)
    monkeypatch.setattr(sums, "_STEP_BYTES", 60)
    dice, pack, added = random.Random(seed), packing.pack, {1: 0, 2: 0}

    def add():
        group = dice.choice([1, 2])
        added[group] += 1
        cell = h3.latlng_to_cell(*north(500 * dice.randrange(6)), 9)
        sums.append({dice.choice([10, 11]): [(cell, group, group, 1, 60, 1, 5, 0)]})

    def with_a_rival(columns):
        if dice.random() < 0.4:
            add()
            next(sums.pack_all(pytest.fail), None)
        return pack(columns)

    monkeypatch.setattr(packing, "pack", with_a_rival)
    for _ in range(40):
        for _ in range(dice.randrange(4)):
            add()
        next(sums.pack_all(pytest.fail), None)
        for group in (1, 2):
            assert sum(cell["properties"]["samples"] for cell in cells.features(0, END, {group})) == added[group]
            by_base = cells.signal_by_hour(0, END, {group})
            assert set(by_base) <= {group}
            assert sum(hour[2] for hour in by_base.get(group, [])) == added[group]
    assert CoverageHour.objects.count() > 4
    monkeypatch.setattr(retention, "_STEP_DAYS", 2)
    kept = cells.features(11 * HOUR, END, None)
    Site(pk=1, retention_days=7).save()
    list(iter(lambda: retention.prune_step(7 * DAY + 11 * HOUR), 0))
    assert cells.features(0, END, None) == kept
