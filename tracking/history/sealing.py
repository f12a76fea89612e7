"""Seals closed days: packs each radio's rows, and then deletes them.

Each step is one short transaction that leaves history whole, so it may be killed or run twice at once. Rows lie in the
order of time, not by radio, so a day is packed for all its radios before its rows are deleted from end to end.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from django.db import transaction
from django.db.models import F, QuerySet

from tracking.domain.timing import BUCKET_S, DAY_S
from tracking.files import tables
from tracking.fleet import radios
from tracking.history import changes, columns, packing, sealed
from tracking.models import RadioDay, Record, bulk, labels

CLOSED_AFTER_S = 2 * 3600  # from a day's end, so that most backlogs and the trips over midnight are in
STEP_ROWS = 4_000
_RADIOS_AT_ONCE = 200
_ROWS = Record._meta.db_table


class Progress(NamedTuple):
    """In radios' closed days."""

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
    """Yields after each step: the address, if it has packed a radio's day. A damaged day keeps its rows."""
    unsealed = RadioDay.objects.filter(day=day, has_rows=True)
    changed = unsealed.exclude(sealed_revision=F("revision")).order_by("address")
    for some in tables.batches(list(changed.values_list("address", flat=True)), _RADIOS_AT_ONCE):
        with transaction.atomic():
            radios.note_sealed(some, (day + 1) * DAY_S)  # from here on, each change to the day is noted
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
    """If the day changes meanwhile, it is left for the next round."""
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
    """A late row and its note are committed together, so the one statement that can see the row also spares it."""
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
