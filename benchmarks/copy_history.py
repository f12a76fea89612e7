"""Gives the month's site nine earlier months: python -m benchmarks.copy_history FIRST_DAY

They are copies of its sealed and derived rows under earlier days. Their content keeps its times, so the last days,
which the month's answers look into, are emptied. All are marked as up to date, and the worker leaves them alone.
"""

import sys

import django

from benchmarks.month import DAYS
from tracking.domain.instants import BEGINNING, END
from tracking.domain.timing import DAY_S

_MONTHS = 9


def lengthen(first_day: int) -> None:
    django.setup()
    from django.db import transaction

    from tracking.fleet.roster import Roster
    from tracking.history import derived, records
    from tracking.history.changes import Snapshot
    from tracking.models import Derived, Vehicle, bulk
    from tracking.worker.history_upkeep import METHODS

    reader = derived.Reader(Vehicle.objects.all()[0], derived.Stretch(0, DAY_S), Roster.current(), None)
    empty = {method.name: method.encode(method.work_out(reader)) for method in METHODS}
    with transaction.atomic():
        for back in range(DAYS, DAYS * (_MONTHS + 1), DAYS):
            moved = f"day - {back}, read_from - {back * DAY_S}, read_to - {back * DAY_S}"
            for table, kept, changed, values in [
                ("radioday", "address, revision, sealed_revision, has_rows", "day", f"day - {back}"),
                ("sealedday", "address, records, fixes, data", "day", f"day - {back}"),
                ("derived", "vehicle_id, method, basis, data", "day, read_from, read_to", moved),
            ]:
                rows = f"SELECT {kept}, {values} FROM tracking_{table} WHERE day >= {first_day}"
                bulk.execute(f"INSERT INTO tracking_{table} ({kept}, {changed}) {rows}")
        for table in ("radioday", "sealedday"):
            bulk.execute(f"DELETE FROM tracking_{table} WHERE day = {first_day - 1}")
        for name, data in empty.items():
            Derived.objects.filter(method=name, day__range=(first_day - 2, first_day - 1)).update(data=data)
        for vehicle in Vehicle.objects.all():
            now = Snapshot(records.spans(vehicle, BEGINNING, END))
            settings = {method.name: method.settings(vehicle, Roster.current()) for method in METHODS}
            own = f"SELECT id, method, read_from, read_to FROM tracking_derived WHERE vehicle_id = {vehicle.pk}"
            for id, method, start, end in bulk.fetch(own):
                bulk.execute(
                    "UPDATE tracking_derived SET basis = %s WHERE id = %s",
                    [now.basis(start, end, settings[method]), id],
                )


if __name__ == "__main__":
    lengthen(int(sys.argv[1]))
