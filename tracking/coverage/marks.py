"""Finds out when a radio's record numbers were due, and remembers enough of that to outlast history.

Ingest keeps only the numbers. Their times are in history, which is slow to search and which retention deletes. So the
worker copies some records' times into `RecorderMark`: those on both sides of each swap, and, just before a day is
deleted, those at the ends of its runs. A reader looks at those rows first, and searches history only if a record has
been received between the two that it finds. So a late record or a mended assignment needs no invalidation.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from zlib import crc32

import numpy as np

from tracking.coverage import recorder
from tracking.coverage.numbering import Mark, Numbering
from tracking.domain.instants import BEGINNING, END
from tracking.fleet import radios
from tracking.history import columns, packing, sealed
from tracking.history.changes import Carried
from tracking.history.packing import NULL, Columns
from tracking.models import RecorderMark, bulk

_COLUMNS = ("address", "time", "recorder", "no")
_NEARBY = 8  # This many records on each side of a moment are looked at, so that one wrong time is outvoted.


def numberings(addresses: Iterable[int]) -> dict[int, Numbering]:
    """Returns the numbering of each of the radios that has a recorder."""
    recorders = recorder.of_radios(addresses)
    return {
        address: Numbering(recorders[address], state.stored_to) for address, state in radios.read(recorders).items()
    }


def _stored_around(address: int, numbering: Numbering, at: int) -> tuple[Mark, Mark]:
    own = f'SELECT "time", recorder, "no" FROM {RecorderMark._meta.db_table} WHERE address = %s AND "time"'
    earlier = f'SELECT * FROM ({own} < %s ORDER BY "time" DESC LIMIT {_NEARBY}) earlier'
    later = f'SELECT * FROM ({own} >= %s ORDER BY "time" LIMIT {_NEARBY}) later'
    rows = bulk.fetch(f"{earlier} UNION ALL {later}", [address, at, address, at])
    marks = [Mark(numbering.position(*record), time) for time, *record in rows if numbering.has(*record)]
    return numbering.around(marks, at)


def _numbered(span: Carried, *, backwards: bool = False) -> Iterator[Columns]:
    for piece in columns.of_radio(span, ("time", "no"), backwards=backwards):
        if (is_numbered := piece["no"] != NULL).any():
            yield packing.take(piece, is_numbered)


def _trace_of(formatted_at: int) -> int:
    """Returns the `digest_xor` that a recorder's records have, which is all that history keeps of the recorder.

    A CRC is linear, so that number does not depend on the rest of the record. See docs/reference/storage.md.
    """
    return crc32(bytes(20) + formatted_at.to_bytes(4) + bytes(4)) ^ crc32(bytes(28))


def _traces(address: int, some: Columns) -> dict[tuple[int, int], int]:
    """Returns the `digest_xor` of some records, by time and number."""
    found: dict[tuple[int, int], int] = {}
    for piece in columns.of_radio(Carried(address, int(some["time"][0]), int(some["time"][-1]) + 1)):
        if (is_wanted := np.isin(piece["time"], some["time"])).any():
            stored = packing.unpack(sealed.pack(packing.take(piece, is_wanted)), ("time", "no", "digest_xor"))
            found |= {(time, no): trace for time, no, trace in zip(*(c.tolist() for c in stored.values()), strict=True)}
    return found


def _as_marks(address: int, numbering: Numbering, some: Columns) -> Iterator[Mark]:
    """Yields some records as marks.

    If several recorders have sent a number, the checksum tells whose a record is. It cannot for a record whose time
    was corrected, which is taken to be from the last recorder that had been formatted by then.
    """
    recorders = [each.formatted_at for each in numbering.recorders]
    traces = None
    for time, no in zip(some["time"].tolist(), some["no"].tolist(), strict=True):
        possible = [each for each in recorders if numbering.has(each, no)]
        if len(possible) > 1:
            traces = traces or _traces(address, some)
            proven = [each for each in possible if _trace_of(each) == traces.get((time, no))]
            possible = proven or [each for each in possible if each <= time] or possible[:1]
        if possible:
            yield Mark(numbering.position(possible[-1], no), time)


@sealed.passing_over_damage()
def _searched_around(address: int, numbering: Numbering, at: int, before: Mark, after: Mark) -> tuple[Mark, Mark]:
    """Returns the records on both sides of a moment. It searches history only between two marks."""
    found = [before, after]
    with suppress(StopIteration):
        piece = next(_numbered(Carried(address, before.time, at), backwards=True))
        found += _as_marks(address, numbering, packing.take(piece, slice(-_NEARBY, None)))
    with suppress(StopIteration):
        piece = next(_numbered(Carried(address, at, min(END, after.time + 1))))
        found += _as_marks(address, numbering, packing.take(piece, slice(_NEARBY)))
    return numbering.around(found, at)


def around(address: int, numbering: Numbering, at: int) -> tuple[Mark, Mark]:
    """Returns the last known record before a moment, and the first from that moment on."""
    known = _stored_around(address, numbering, at)
    return known if numbering.are_neighbours(*known) else _searched_around(address, numbering, at, *known)


def _save(address: int, numbering: Numbering, marks: Iterable[Mark]) -> None:
    records = sorted(set(marks) - {numbering.start, numbering.end})
    bulk.insert(RecorderMark, _COLUMNS, [(address, each.time, *numbering.number(each.position)) for each in records])


def remember_around(address: int, numbering: Numbering, at: int, settled_to: float) -> None:
    """Stores the marks around a moment, but none after `settled_to`, as a new record's time may yet be corrected."""
    known = _stored_around(address, numbering, at)
    if not numbering.are_neighbours(*known):
        found = _searched_around(address, numbering, at, *known)
        _save(address, numbering, (each for each in found if each not in known and each.time < settled_to))


def remember_until(address: int, numbering: Numbering, end: int) -> Iterator[None]:
    """Stores the marks at the ends of each day's runs up to a time, and yields after each day or part of one."""
    pieces = _numbered(Carried(address, BEGINNING, end))
    while True:
        with sealed.passing_over_damage():  # It must not stay in force across a yield.
            if (piece := next(pieces, None)) is None:
                return
            is_break = np.r_[True, np.diff(piece["no"]) != 1, True]
            ends = packing.take(piece, is_break[:-1] | is_break[1:])
            _save(address, numbering, _as_marks(address, numbering, ends))
        yield
