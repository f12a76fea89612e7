"""Stores and reads the hourly coverage sums.

An hour's sums can be in three tables, and a reader adds them all up. Ingest only appends to `CoverageBatch`, a row for
each batch and hour. The worker packs those rows into `CoverageHour`. `CoverageCell` is the first release's table, which
the worker empties in the same way.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain

import msgspec
import numpy as np
from django.db import IntegrityError, transaction

from tracking.domain.instants import instant
from tracking.history import packing
from tracking.history.packing import Column, Columns
from tracking.models import CoverageBatch, CoverageCell, CoverageHour, bulk

KEY = ("cell", "base", "group")
SUMS = ("samples", "rss_sum", "dq_samples", "dq_sum", "no_signal")
NAMES = (*KEY, *SUMS)
_HOURS = CoverageHour._meta.db_table
_BATCHES = CoverageBatch._meta.db_table
_NEXT_ID = f"(SELECT COALESCE(max(id), 0) + 1 FROM {_BATCHES})"
_CELLS = CoverageCell._meta.db_table
_CELL_FIELDS = ", ".join(f'"{name}"' for name in NAMES)
# One step of packing takes about this much at most.
_STEP_CELLS = 10_000
_STEP_BATCHES = 2_000
_STEP_BYTES = 1_500_000
_PART_ROWS = 60_000  # After this many rows an hour continues in a new part, which bounds a step's memory and time.


def append(by_hour: Mapping[int, Sequence[Sequence[int]]]) -> None:
    """Stores one batch's samples, by hour. Each row has the fields of NAMES."""
    batches = [(hour, msgspec.json.encode(rows).decode()) for hour, rows in by_hour.items()]
    if bulk.on_postgres():
        bulk.insert(CoverageBatch, ("hour", "sums"), batches)
        return
    # SQLite writes a page of its own for each id that is higher than any before, so packed rows' ids are used again.
    for batch in batches:
        bulk.execute(f"INSERT INTO {_BATCHES} (id, hour, sums) VALUES ({_NEXT_ID}, %s, %s)", batch)


def _columns(rows: Sequence[Sequence[int]]) -> Columns:
    return dict(zip(NAMES, np.array(rows, dtype=np.int64).reshape(-1, len(NAMES)).T, strict=True))


def summed(pieces: list[Columns], key: Sequence[str] = KEY) -> Columns:
    """Returns the pieces added up, with a row for each key in sorted order.

    To save memory it copies a column at a time.
    """

    def joined(name: str) -> Column:
        return np.concatenate([piece[name] for piece in pieces])

    order = np.lexsort([joined(name) for name in reversed(key)])
    is_first = np.arange(len(order)) == 0
    for name in key:
        is_first[1:] |= np.diff(joined(name)[order]) != 0
    firsts = np.flatnonzero(is_first)
    keys = {name: joined(name)[order[firsts]] for name in key}
    return keys | {name: np.add.reduceat(joined(name)[order], firsts) for name in SUMS}


def _hours(tables: Sequence[str], first: int, last: int) -> list[int]:
    query = " UNION ".join(f"SELECT DISTINCT hour FROM {table} WHERE hour BETWEEN %s AND %s" for table in tables)
    return sorted(hour for (hour,) in bulk.select("hour", f"({query}) hours", [first, last] * len(tables)))


def read(first: int, last: int) -> Iterator[tuple[int, Columns]]:
    """Yields each hour's rows in one or more pieces, in which a key may repeat.

    A single statement reads an hour from all three tables, so concurrent packing cannot lose or double any rows.
    """
    cells = f"SELECT NULL, {bulk.as_json(_CELL_FIELDS)} FROM {_CELLS}"
    parts = (f"SELECT data, NULL FROM {_HOURS}", f"SELECT NULL, sums FROM {_BATCHES}", cells)
    query = " UNION ALL ".join(f"{part} WHERE hour = %s" for part in parts)
    for hour in _hours((_HOURS, _BATCHES, _CELLS), first, last):
        found = bulk.fetch(query, [hour] * len(parts))
        if loose := [row for _, text in found if text for row in msgspec.json.decode(text)]:
            yield hour, _columns(loose)
        yield from ((hour, _unpack(hour, data)) for data, _ in found if data)


def _pack_step(hour: int) -> bool:
    """Moves some of an hour's unpacked rows into its last part. Returns True if there may be more to pack."""
    before = CoverageHour.objects.filter(hour=hour).order_by("part").last()
    oldest = f"(SELECT id, length(sums) size FROM {_BATCHES} WHERE hour = %s ORDER BY id LIMIT {_STEP_BATCHES}) b"
    waiting = np.array(sorted(bulk.select("id, size", oldest, [hour])), dtype=np.int64).reshape(-1, 2)
    ids = waiting[: waiting[:, 1].cumsum().searchsorted(_STEP_BYTES) + 1, 0].tolist()
    among, listed = bulk.among("id", ids)
    texts = bulk.select("sums", f"{_BATCHES} WHERE {among} AND hour = %s", [listed, hour])
    rows = [row for (text,) in texts for row in msgspec.json.decode(text)]
    cells = CoverageCell.objects.filter(hour=hour).order_by("cell").values_list("cell", flat=True)
    last_cell = next(iter(cells[_STEP_CELLS : _STEP_CELLS + 1]), 2**63 - 1)
    old = bulk.select(_CELL_FIELDS, f"{_CELLS} WHERE hour = %s AND cell <= %s", [hour, last_cell])
    if not (rows or old):
        return False
    part = before.part if before else 0
    pieces = [_unpack(hour, bytes(before.data))] if before else []
    if pieces and len(pieces[0]["cell"]) >= _PART_ROWS:
        before = None
        part = part + 1
        pieces = []
    data = packing.pack(summed([_columns(rows + old), *pieces]))
    try:
        with transaction.atomic():
            if before:
                unchanged = CoverageHour.objects.filter(hour=hour, part=part, revision=before.revision)
                if not unchanged.update(revision=before.revision + 1, data=data):
                    return True  # Another worker has changed the part.
            else:
                CoverageHour.objects.create(hour=hour, part=part, revision=1, data=data)
            bulk.execute(f"DELETE FROM {_BATCHES} WHERE {among} AND hour = %s", [listed, hour])
            bulk.execute(f"DELETE FROM {_CELLS} WHERE hour = %s AND cell <= %s", [hour, last_cell])
    except IntegrityError:
        return True  # Another worker has begun the part.
    return bool(old) or len(ids) < len(waiting) or len(waiting) == _STEP_BATCHES


def _unpack(hour: int, data: bytes) -> Columns:
    try:
        return packing.unpack(data, NAMES)
    except packing.Damaged as error:
        began = instant(hour * 3600)
        raise packing.Damaged(f"the coverage of {began:%Y-%m-%d %H:%M} UTC is damaged: {error}") from None


def _legacy_hours() -> Iterator[int]:
    """Yields the hours that have rows in the first release's table, the latest first."""
    hours = CoverageCell.objects.order_by("-hour").values_list("hour", flat=True)
    before = 2**31 - 1
    while (hour := hours.filter(hour__lt=before).first()) is not None:
        before = hour
        yield hour


def pack_all(on_damage: Callable[[packing.Damaged], None]) -> Iterator[None]:
    """Packs the batches that are waiting now, and then what the first release stored. Yields after each step."""
    batches = list(CoverageBatch.objects.order_by("-hour").values_list("hour", flat=True).distinct())
    for hour in chain(batches, _legacy_hours()):
        try:
            while _pack_step(hour):
                yield
        except packing.Damaged as error:
            on_damage(error)
        yield
