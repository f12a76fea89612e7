"""Seals closed days: packs each radio's `Record` rows into one `SealedDay`, and then deletes the rows.

Rows are quick to insert but large, and packed columns are small and quick to read. Sealing runs beside ingest, and a
late record can arrive for the day at any moment. `seal` does this to a day:

1. It advances `sealed_to` in the radios' states. From then on, ingest increments the day's revision for every new
   record (see `changes`), and looks for repeats in the sealed day too.
2. It packs each radio's day and checks that the data reads back. It saves the data only if the revision has not moved,
   and sets `sealed_revision` to that revision.
3. It deletes the rows of the radios whose `sealed_revision` is still current. Rows are stored in order of time and not
   by radio, so all radios are packed first, and the day is then swept once from end to end.
4. It clears `has_rows` for the radios whose revision has still not moved.

Each step is made of short transactions that leave history whole, since `columns` reads rows and sealed days as one. So
sealing may be killed anywhere, or run twice at once. A late record is a row again, and the next round seals it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from django.db import transaction
from django.db.models import F, QuerySet

from tracking.domain.timing import BUCKET_S, DAY_S
from tracking.files import tables
from tracking.fleet import radios
from tracking.history import changes, columns, packing, record_tail, sealed
from tracking.models import RadioDay, Record, bulk, labels

CLOSED_AFTER_S = 2 * 3600  # A day is closed this long after its end, when most backlogs and trips over midnight are in.
STEP_ROWS = 4_000  # One statement deletes about this many rows.
_RADIOS_AT_ONCE = 200
_ROWS = Record._meta.db_table


class Progress(NamedTuple):
    """How many of the radios' closed days still wait to be sealed, and how many there are in all."""

    waiting: int
    total: int


def last_closed_day(now: float) -> int:
    return int(now - CLOSED_AFTER_S) // DAY_S - 1


def waiting(last_day: int) -> QuerySet[RadioDay]:
    return RadioDay.objects.filter(has_rows=True, day__lte=last_day)


def progress(now: float) -> Progress:
    last_day = last_closed_day(now)
    return Progress(waiting(last_day).count(), RadioDay.objects.filter(day__lte=last_day).count())


def seal(day: int, on_damage: Callable[[packing.Damaged], None]) -> Iterator[int | None]:
    """Seals one day for all radios. A radio's day that is damaged goes to `on_damage`, and keeps its rows.

    Yields after each step: the address if the step was to pack a radio's day, and otherwise None.
    """
    unsealed = RadioDay.objects.filter(day=day, has_rows=True)
    changed = unsealed.exclude(sealed_revision=F("revision")).order_by("address")
    for some in tables.batches(list(changed.values_list("address", flat=True)), _RADIOS_AT_ONCE):
        with transaction.atomic():
            radios.note_sealed(some, (day + 1) * DAY_S)  # From here on, each change to the day is noted.
        for address in some:
            try:
                _pack(address, day)
            except packing.Damaged as error:
                on_damage(error)
            yield address
    packed = dict(unsealed.filter(sealed_revision=F("revision")).values_list("address", "revision"))
    if packed:
        yield from _delete_rows(day)
    for some in tables.batches(sorted(packed), _RADIOS_AT_ONCE):
        with transaction.atomic():
            radios.lock(some)
            days = RadioDay.objects.filter(day=day, address__in=some)
            revisions = days.values_list("address", "revision")
            unchanged = [address for address, revision in revisions if revision == packed[address]]
            days.filter(address__in=unchanged).update(has_rows=False)
        yield None


def _pack(address: int, day: int) -> None:
    """Packs and saves one radio's day. If the day changes meanwhile, it is left for the next round."""
    radio_day = RadioDay.objects.filter(address=address, day=day)
    revision = radio_day.exclude(sealed_revision=F("revision")).values_list("revision", flat=True).first()
    if revision is None:
        return
    records = columns.whole_day(address, day)
    packed = sealed.pack(records)
    read_back = sealed.unpack(packed)
    if not all(np.array_equal(records[name], read_back[name]) for name in sealed.NAMES):
        raise packing.Damaged(f"day {day} of {labels.written(address)} does not read back as it was packed")
    with transaction.atomic():
        radios.lock([address])
        if radio_day.filter(revision=revision).update(sealed_revision=revision):
            sealed.save(address, day, records, packed)


def _delete_rows(day: int) -> Iterator[None]:
    """Deletes the day's rows that have been packed, and yields after each statement.

    A late row is committed together with its day's new revision. So a DELETE that can see the row also sees that the
    day has changed since it was packed, and spares the row.
    """
    record_tail.merge()  # A packed record must not be left in the tail, to become a row after the sweep.
    start = (day * DAY_S // BUCKET_S, 0)
    end = ((day + 1) * DAY_S // BUCKET_S, 0)
    within = "(bucket, address) >= (%s, %s) AND (bucket, address) < (%s, %s)"
    is_packed = (
        f"SELECT sealed_revision = revision FROM {changes.TABLE} d WHERE d.address = {_ROWS}.address AND d.day = %s"
    )
    while start < end:
        ahead = f"SELECT bucket, address + 1 FROM {_ROWS} WHERE {within} ORDER BY bucket, address LIMIT 1 OFFSET %s"
        [until] = bulk.fetch(ahead, [*start, *end, STEP_ROWS]) or [end]
        bulk.execute(f"DELETE FROM {_ROWS} WHERE {within} AND ({is_packed})", [*start, *until, day])
        start = until
        yield
