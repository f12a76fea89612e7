"""Packs named columns of integers into compressed bytes, and back. docs/reference/storage.md describes the format.

A reader skips a column that it does not know, and reads a missing column as nulls, so new fields need no new format.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
import zstandard
from numpy.typing import NDArray

Column = NDArray[np.int64]
Columns = dict[str, Column]
NULL = int(np.iinfo(np.int64).min)
MAGIC = b"MFC"
FORMAT = 1
_LEVEL = 12  # This is Zstandard's compression level.
_WORTH_A_BLOCK = 200  # A plane of at least this many bytes ends a Zstandard block.


class Damaged(Exception):
    """Stored columns cannot be read."""


class _Entry(NamedTuple):
    name: str
    known: int  # How many values are not null.
    starts: list[int]  # The first value of each round of taking differences.
    width: int  # How many bytes each difference takes.


class _Header(msgspec.Struct):
    rows: int
    columns: list[_Entry]


_decode_header = msgspec.json.Decoder(_Header).decode


def _zigzag(values: Column) -> NDArray[np.uint64]:
    """Maps 0, -1, 1, -2 to 0, 1, 2, 3 and so on, so that small numbers of either sign need few bytes."""
    return ((values << 1) ^ (values >> 63)).view(np.uint64)


def _smallest_differences(values: Column) -> tuple[list[int], NDArray[np.uint64]]:
    """Returns the starts and the zigzag-coded numbers of whichever encoding needs the fewest bits.

    The choices are the values, their differences (as suits a time), and the differences of those (as suits a moving
    position).
    """
    starts: list[int] = []
    options = [(starts, _zigzag(values))]
    while len(starts) < 2 and len(values):
        starts = [*starts, int(values[0])]
        values = np.diff(values)
        options.append((starts, _zigzag(values)))
    return min(options, key=lambda option: np.log2(option[1] + 1.0).sum())


def pack(columns: Mapping[str, Column]) -> bytes:
    """Returns columns of equal length as compressed bytes.

    A column is split into *planes*, one for each byte of its numbers, because the high bytes compress very well.
    """
    rows = len(next(iter(columns.values())))
    entries = []
    planes = []
    for name, column in columns.items():
        known = column != NULL
        starts, differences = _smallest_differences(column[known])
        entry = _Entry(name, int(known.sum()), starts, (int(differences.max(initial=0)).bit_length() + 7) // 8)
        if entry.known:
            entries.append(entry)
            if entry.known < rows:
                planes.append(known.tobytes())
            planes += [(differences >> np.uint64(8 * byte)).astype(np.uint8).tobytes() for byte in range(entry.width)]
    pieces = [msgspec.json.encode(_Header(rows, entries)) + b"\n", *planes]
    stream = zstandard.ZstdCompressor(_LEVEL, write_checksum=True).compressobj(sum(map(len, pieces)))
    packed = [MAGIC, bytes([FORMAT])]
    for piece in pieces:
        packed.append(stream.compress(piece))
        if len(piece) >= _WORTH_A_BLOCK:  # Each block has its own entropy code, and no two planes are alike.
            packed.append(stream.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
    return b"".join([*packed, stream.flush()])


def _content(packed: bytes) -> bytes:
    if packed[:3] != MAGIC or len(packed) < 4:
        raise Damaged("it does not begin as packed columns do")
    if packed[3] != FORMAT:
        raise Damaged(f"it has format {packed[3]}, and this release reads format {FORMAT}")
    try:
        return zstandard.decompress(packed[4:])
    except (zstandard.ZstdError, MemoryError) as error:
        raise Damaged(str(error)) from None


def check(packed: bytes) -> None:
    """Raises `Damaged` unless the data has the right format and checksum."""
    _content(packed)


def _values(entry: _Entry, planes: NDArray[np.uint8]) -> Column:
    """Returns a column's non-null values, decoded from its planes."""
    values = np.zeros(entry.known, dtype=np.int64)
    values[: len(entry.starts)] = entry.starts
    if entry.width:
        size = 1 << (entry.width - 1).bit_length()  # Narrower integers decode faster.
        lowest, *higher = planes.reshape(entry.width, -1).astype(f"u{size}")
        for byte, plane in enumerate(higher, 1):
            lowest |= plane << 8 * byte
        values[len(entry.starts) :] = ((lowest >> 1) ^ -(lowest & 1)).view(f"i{size}")
    for first in reversed(range(len(entry.starts))):
        values[first:].cumsum(out=values[first:])
    return values


def unpack(packed: bytes, names: Iterable[str]) -> Columns:
    """Returns the named columns. A column that was not stored is all NULL."""
    content = _content(packed)
    wanted = list(names)
    at = content.index(b"\n") + 1
    header = _decode_header(content[:at])
    data = np.frombuffer(content, np.uint8)
    found = {}
    for entry in header.columns:
        has_nulls = entry.known < header.rows
        planes_at = at + header.rows if has_nulls else at
        end = planes_at + entry.width * (entry.known - len(entry.starts))
        if entry.name in wanted:
            found[entry.name] = values = _values(entry, data[planes_at:end])
            if has_nulls:
                found[entry.name] = np.full(header.rows, NULL)
                found[entry.name][data[at:planes_at] > 0] = values
        at = end
    return {name: found[name] if name in found else np.full(header.rows, NULL) for name in wanted}


def take(columns: Columns, rows: slice | NDArray[np.generic]) -> Columns:
    return {name: column[rows] for name, column in columns.items()}  # type: ignore[index]


def join(pieces: list[Columns]) -> Columns:
    return pieces[0] if len(pieces) == 1 else {name: np.concatenate([p[name] for p in pieces]) for name in pieces[0]}


def or_else(column: Column, default: int) -> Column:
    """Returns the column with `default` in place of each NULL."""
    return np.where(column == NULL, default, column)


def among(piece: Columns, names: Sequence[str], listed: Sequence[tuple[int, ...]]) -> NDArray[np.bool_]:
    """Returns a mask of the rows whose values in `names` equal a listed tuple. The first name must be "time"."""
    found = np.zeros(len(piece["time"]), dtype=bool)
    if listed:
        wanted = set(listed)
        rows = np.flatnonzero(np.isin(piece["time"], [each[0] for each in listed]))
        found[rows] = [each in wanted for each in zip(*(piece[name][rows].tolist() for name in names), strict=True)]
    return found
