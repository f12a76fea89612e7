"""Reads a radio's records as NumPy columns, in order, wherever they are stored.

A record starts as a row of `Record`. After its UTC day has closed, *sealing* packs the radio's day into one `SealedDay`
and deletes the rows. A late record adds a row to a sealed day again, so a day can be in either place or in both.
`RadioDay.has_rows` tells whether a day may have rows. This module hides the difference from its callers.

- Sealing writes the packed day before it deletes the rows. Readers take no lock, and so must read the rows *first* and
  the packed day second. A record that is being moved is then found once or twice, but is never missed.
- The rows include those in `record_tail`.
- A record that is found in both places counts once. Its time and checksum identify it.
- Records are ordered by time, then by record number, then by checksum.
- Results come in *pieces* of a day or less, so no cursor stays open and memory use does not grow with the period.
- Every column holds integers, with `NULL` for a missing value.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby

import numpy as np

from tracking.domain.address import is_tracker
from tracking.domain.timing import BUCKET_S, DAY_S
from tracking.files import tables
from tracking.history import changes, record_tail, sealed
from tracking.history.changes import Carried
from tracking.history.packing import NULL, Columns, join, or_else, take
from tracking.history.sealed import NAMES
from tracking.models import SealedDay, bulk

_CHUNK_S = 3 * 3600  # One query reads this much of an unsealed day.
_DAYS_AT_ONCE = 16  # One query loads this many sealed days.


def _rows(start: int, end: int, address: int | None, names: Sequence[str] = NAMES) -> Columns:
    """Returns the unsealed records of a period, unordered. If `address` is None, every radio is read."""
    buckets, listed = bulk.among("bucket", range(start // BUCKET_S, (end - 1) // BUCKET_S + 1))
    radio = "" if address is None else f"AND address = {address:d}"
    condition = f'{buckets} {radio} AND "time" >= %s AND "time" < %s'
    read = [name for name in names if address is None or is_tracker(address) or name not in sealed.EXTRAS]
    rows = record_tail.select(", ".join(f'"{name}"' for name in read), condition, [listed, start, end])
    # A float holds each value exactly, and None becomes NaN.
    table = np.array(rows, dtype=float).reshape(-1, len(read)).T
    found = dict(zip(read, np.where(np.isnan(table), NULL, table).astype(np.int64), strict=True))
    return dict.fromkeys(names, np.full(len(rows), NULL)) | found


def _in_order(columns: Columns) -> Columns:
    """Returns the records sorted by time, then record number, then checksum."""
    return take(columns, np.lexsort((columns["digest"], or_else(columns["no"], 0), columns["time"])))


def _merged(rows: Columns, packed: Columns | None) -> Columns:
    """Returns the unsealed and the sealed records together, in order and without duplicates."""
    if packed is None:
        return _in_order(rows)
    both = _in_order(join([packed, rows]))
    is_new = np.ones(len(both["time"]), dtype=bool)
    is_new[1:] = (np.diff(both["time"]) != 0) | (np.diff(both["digest"]) != 0)
    return take(both, is_new)


def whole_day(address: int, day: int) -> Columns:
    """Returns all of a radio's records for a day, from both places, regardless of what its `RadioDay` says."""
    chunks = range(day * DAY_S, (day + 1) * DAY_S, _CHUNK_S)
    return _merged(join([_rows(at, at + _CHUNK_S, address) for at in chunks]), sealed.read(address, day))


def _of_unsealed_day(span: Carried, day: int, step: int) -> Iterator[Columns]:
    for at in range(day * DAY_S, (day + 1) * DAY_S, _CHUNK_S)[::step]:
        start = max(at, span.start)
        end = min(at + _CHUNK_S, span.end)
        if start < end:
            rows = _rows(start, end, span.address)
            yield _merged(rows, sealed.read(span.address, day, NAMES, start, end))


def _pieces(span: Carried, names: Sequence[str], fixes_only: bool, step: int) -> Iterator[Columns]:
    """Yields the period's records piece by piece. `step` is 1 for the oldest piece first, or -1 for the newest."""
    source = f"{changes.TABLE} WHERE address = %s AND day BETWEEN %s AND %s"
    days = sorted(bulk.select("day, has_rows", source, [span.address, *span.days]))[::step]
    for has_rows, run in groupby(days, lambda row: row[1]):
        for some in tables.batches((row[0] for row in run), _DAYS_AT_ONCE):
            packed = {} if has_rows else sealed.load(span.address, some, with_fixes=fixes_only)
            for day in some:
                if has_rows:
                    yield from ({name: piece[name] for name in names} for piece in _of_unsealed_day(span, day, step))
                elif day in packed:
                    yield from filter(None, [sealed.unpack_day(span.address, day, packed[day], names, *span[1:])])


def of_radio(
    span: Carried, names: Sequence[str] = NAMES, *, fixes_only: bool = False, backwards: bool = False
) -> Iterator[Columns]:
    """Yields a radio's records in non-empty pieces of a day or less.

    `backwards` reverses the order of the pieces. Within a piece, the oldest record always comes first.
    """
    if span.start >= span.end:
        return
    for piece in _pieces(span, names, fixes_only, -1 if backwards else 1):
        if fixes_only and not (is_placed := piece["lat"] != NULL).all():
            piece = take(piece, is_placed)
        if len(piece["time"]):
            yield piece


def of_radios(spans: Sequence[Carried], names: Sequence[str], *, fixes_only: bool = False) -> Iterator[Columns]:
    """Yields the records of a vehicle's radios, oldest first. A day's records from several radios are merged."""
    if len(spans) == 1:
        yield from of_radio(spans[0], names, fixes_only=fixes_only)
        return
    for day in changes.Snapshot(spans).days:
        within = (
            Carried(address, max(start, day * DAY_S), min(end, (day + 1) * DAY_S)) for address, start, end in spans
        )
        if pieces := [piece for span in within for piece in of_radio(span, fixes_only=fixes_only)]:
            merged = _in_order(join(pieces))
            yield {name: merged[name] for name in names}


def of_fleet(wanted: Collection[int], start: int, end: int) -> Iterator[tuple[int, Columns]]:
    """Yields the address and the records of each wanted radio. The period must be short, as it is read at once."""
    rows = _rows(start, end, None, ("address", *NAMES))
    rows = take(rows, rows["address"].argsort())
    addresses = rows.pop("address")
    among, listed = bulk.among("address", sorted(wanted))
    source = f"{SealedDay._meta.db_table} WHERE {among} AND day BETWEEN %s AND %s"
    sealed_days = defaultdict(list)
    for address, day in bulk.select("address, day", source, [listed, start // DAY_S, (end - 1) // DAY_S]):
        sealed_days[address].append(day)
    for address in sorted(set(addresses.tolist()).intersection(wanted) | sealed_days.keys()):
        found = _in_order(take(rows, slice(*addresses.searchsorted([address, address + 1]))))
        for day in sealed_days.get(address, ()):
            found = _merged(found, sealed.read(address, day, NAMES, start, end))
        yield address, found
