"""Enlarges the month's site by copying its sealed and derived rows: python -m benchmarks.copy_history WAY FIRST_DAY N

The way `vehicles` makes the fleet N times as large, and `months` makes the history N times as long. Copying takes
seconds, where ingesting and sealing the same rows would take many minutes. Every derived row is then marked as up to
date, so that the worker leaves the copies alone.
"""

import sys

import django

from benchmarks.month import FIRST_ADDRESS
from benchmarks.years import DAYS
from tracking.domain.instants import BEGINNING, END
from tracking.domain.timing import DAY_S

_COLUMNS = {
    "radioday": ["address", "day", "revision", "sealed_revision", "has_rows"],
    "sealedday": ["address", "day", "records", "fixes", "data"],
    "derived": ["vehicle_id", "day", "read_from", "read_to", "method", "basis", "data"],
}


def _copy_rows(table: str, where: str, **shifts: int) -> None:
    """Copies the table's rows that match `where`, and adds each shift to the column of that name."""
    from tracking.models import bulk

    names = _COLUMNS[table]
    values = ", ".join(f"{name} + {shifts[name]}" if name in shifts else name for name in names)
    bulk.execute(
        f"INSERT INTO tracking_{table} ({', '.join(names)}) SELECT {values} FROM tracking_{table} WHERE {where}"
    )


def _copy_vehicles(times: int) -> None:
    from tracking.models import Assignment, Vehicle

    originals = list(Vehicle.objects.order_by("pk"))
    for number in range(len(originals), len(originals) * times):
        index = number % len(originals)
        original = originals[index]
        copy = Vehicle.objects.create(name=f"Vehicle {number + 1}", profile=original.profile, group=original.group)
        Assignment.objects.create(vehicle=copy, address=FIRST_ADDRESS + number)
        for table in ("radioday", "sealedday"):
            _copy_rows(table, f"address = {FIRST_ADDRESS + index}", address=number - index)
        _copy_rows("derived", f"vehicle_id = {original.pk}", vehicle_id=copy.pk - original.pk)


def _copy_months(first_day: int, times: int) -> None:
    """Copies the month under earlier days.

    A copy's content keeps its original times. The month's answers look into the days just before it, so those days are
    emptied.
    """
    from tracking.fleet.roster import Roster
    from tracking.history import derived
    from tracking.models import Derived, Vehicle, bulk
    from tracking.worker.history_upkeep import METHODS

    reader = derived.Reader(Vehicle.objects.all()[0], derived.Stretch(0, DAY_S), Roster.current(), None)
    empty = {method.name: method.encode(method.work_out(reader)) for method in METHODS}
    for back in range(DAYS, DAYS * times, DAYS):
        for table in _COLUMNS:
            _copy_rows(table, f"day >= {first_day}", day=-back, read_from=-back * DAY_S, read_to=-back * DAY_S)
    for table in ("radioday", "sealedday"):
        bulk.execute(f"DELETE FROM tracking_{table} WHERE day = {first_day - 1}")
    for name, data in empty.items():
        Derived.objects.filter(method=name, day__range=(first_day - 2, first_day - 1)).update(data=data)


def _mark_up_to_date() -> None:
    from tracking.fleet.roster import Roster
    from tracking.history import records
    from tracking.history.changes import Snapshot
    from tracking.models import Vehicle, bulk
    from tracking.worker.history_upkeep import METHODS

    for vehicle in Vehicle.objects.all():
        snapshot = Snapshot(records.spans(vehicle, BEGINNING, END))
        settings = {method.name: method.settings(vehicle, Roster.current()) for method in METHODS}
        own = f"SELECT id, method, read_from, read_to FROM tracking_derived WHERE vehicle_id = {vehicle.pk}"
        for id, method, start, end in bulk.fetch(own):
            basis = snapshot.basis(start, end, settings[method])
            bulk.execute("UPDATE tracking_derived SET basis = %s WHERE id = %s", [basis, id])


def main(way: str, first_day: int, times: int) -> None:
    django.setup()
    from django.db import transaction

    with transaction.atomic():
        if way == "vehicles":
            _copy_vehicles(times)
        else:
            _copy_months(first_day, times)
        _mark_up_to_date()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
