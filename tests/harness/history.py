"""History in this process: filling it, sealing it, and reading reports from it."""

import time

import pytest

from tests.harness.datagrams import north, rec
from tracking.coverage import sums
from tracking.models import Vehicle
from tracking.reader import HistoryReader
from tracking.reports.days import Days
from tracking.reports.kinds import KINDS
from tracking.reports.tables import Table
from tracking.worker.history_upkeep import Upkeep

HOUR, DAY = 3600, 86_400


def drive(start, seconds, first_no=1, step=60, from_m=0, **fields):
    """North at 36 km/h."""
    return [
        rec(first_no + n, start + n * step, north(from_m + 10 * n * step), speed=36, **fields)
        for n in range(seconds // step + 1)
    ]


def stand(start, seconds, first_no=1, step=60, at_m=0, **fields):
    return [rec(first_no + n, start + n * step, north(at_m), **fields) for n in range(seconds // step + 1)]


def compact(upkeep=None):
    """One round of the worker's."""
    upkeep = upkeep or Upkeep()
    list(upkeep.steps(time.time()))
    list(sums.pack_all(pytest.fail))
    return upkeep


def report(kind, vehicles, first, last=None, **options):
    """Its rows, as the page and files have them."""
    chosen = Vehicle.objects.filter(pk__in=[vehicle.pk for vehicle in vehicles])
    table = Table(HistoryReader.unrestricted(), KINDS[kind], chosen, Days(first, last or first), **options)
    return [table.dated(cells) for cells, _about in table.all()]
