"""Reads and writes sealed days. A sealed day is one radio's records of a UTC day, packed as the columns of `Record`.

A record's key includes `digest`, the CRC-32 of its datagram, by which a repeat is recognised. A checksum cannot be
compressed, and would be a third of the packed size. But the other columns almost spell out the datagram, so only the
XOR of the real checksum and the checksum of that rebuilt datagram is stored. This is lossless for any datagram, and
gives the same number for all the records of one recorder, which compresses to almost nothing.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from zlib import crc32

import numpy as np

from tracking.domain.instants import BEGINNING, END, instant
from tracking.domain.report import BASIC, REC, RSS, Extras
from tracking.domain.timing import DAY_S
from tracking.history import packing
from tracking.history.packing import NULL, Column, Columns, or_else
from tracking.models import SealedDay, bulk, labels

VALUES = ("source", "fix", "lat", "lon", "speed_kmh", "azimuth", "height", "inputs", "flags", "no", "base", "dq", "rss")
EXTRAS = Extras.__struct_fields__
NAMES = ("time", "digest", "delay_s", *VALUES, *EXTRAS)
_STORED = ("time", "digest_xor", "delay_s", *VALUES, *EXTRAS)
_TABLE = SealedDay._meta.db_table
_SIGN = 2**31
_passes_over_damage = ContextVar("passes_over_damage", default=False)
# These layouts are part of the stored format, so they must not follow changes to the codecs. Each gives the width of
# its fields in bytes.
_PLACE = {"type": 1, "head": 1, "lat": 4, "lon": 4}
_MOTION = _PLACE | {"speed_kmh": 1, "azimuth": 1, "inputs": 1, "flags": 1, "height": 2}
_LAYOUTS = {
    BASIC: (0x06, _MOTION),
    RSS: (0x07, _PLACE | {"base": 4, "dq": 1, "rss": 1}),
    REC: (0x08, _MOTION | {"time": 4, "recorder": 4, "no": 4}),
}


def _expected_checksums(columns: Columns) -> Column:
    """Returns the CRC-32 of the datagram that each row spells out, or 0 for a source that has no layout."""
    expected = np.zeros_like(columns["time"])
    for source, (kind, layout) in _LAYOUTS.items():
        rows = columns["source"] == source
        if not rows.any():
            continue
        nulls = {"height": -1, "rss": -1}
        fields = {name: or_else(columns[name][rows], nulls.get(name, 0)) for name in ("time", *VALUES)}
        fields["head"] = fields["fix"] * 64 + (0 if source == REC else fields["time"] % 60)
        for name in ("lat", "lon"):
            fields[name] = np.abs(fields[name]) + _SIGN * (fields[name] < 0)
        datagrams = np.zeros(rows.sum(), [(name, f">u{width}") for name, width in layout.items()])
        datagrams["type"] = kind
        for name in layout.keys() & fields.keys():
            datagrams[name] = fields[name]
        expected[rows] = list(map(crc32, datagrams.view(f"V{datagrams.itemsize}").tolist()))
    return expected


def pack(columns: Columns) -> bytes:
    stored = columns | {"digest_xor": (columns["digest"] + _SIGN) ^ _expected_checksums(columns)}
    return packing.pack({name: stored[name] for name in _STORED})


@lru_cache(4)  # Storing a backlog, or deriving a day, reads the same day several times.
def _stored_columns(packed: bytes) -> Columns:
    return packing.unpack(packed, _STORED)


def unpack(packed: bytes, names: Sequence[str] = NAMES, start: int = BEGINNING, end: int = END) -> Columns:
    """Returns the named columns of the records from `start` until `end`.

    The arrays may be cached: do not change them.
    """
    columns = _stored_columns(bytes(packed)) if "digest" in names else packing.unpack(packed, names)
    columns = packing.take(columns, slice(*columns["time"].searchsorted([start, end])))
    if "digest" in names:
        columns["digest"] = (columns["digest_xor"] ^ _expected_checksums(columns)) - _SIGN
    return {name: columns[name] for name in names}


@contextmanager
def passing_over_damage() -> Iterator[None]:
    """Makes a damaged day read as empty within the block, so that one bad day cannot stop storing or alarms."""
    token = _passes_over_damage.set(True)
    try:
        yield
    finally:
        _passes_over_damage.reset(token)


def unpack_day(address: int, day: int, packed: bytes, names: Sequence[str] = NAMES, *period: int) -> Columns | None:
    """Does what `unpack` does.

    If the day is damaged, the error names it, or within `passing_over_damage` the result is None.
    """
    try:
        return unpack(packed, names, *period)
    except packing.Damaged as error:
        if _passes_over_damage.get():
            return None
        which = f"{labels.written(address)} on {instant(day * DAY_S):%Y-%m-%d}"
        raise packing.Damaged(f"the sealed history of {which} is damaged: {error}") from None


def load(address: int, days: Collection[int], *, with_fixes: bool = False) -> dict[int, bytes]:
    """Returns the packed data of those of the days that are sealed, by day."""
    among, listed = bulk.among("day", list(days))
    query = f"SELECT day, data FROM {_TABLE} WHERE address = %s AND {among} AND fixes >= %s"
    return dict(bulk.fetch(query, [address, listed, int(with_fixes)]))


def read(address: int, day: int, names: Sequence[str] = NAMES, *period: int) -> Columns | None:
    packed = load(address, [day]).get(day)
    return None if packed is None else unpack_day(address, day, packed, names, *period)


def save(address: int, day: int, columns: Columns, packed: bytes) -> None:
    """Creates or replaces a sealed day. The caller must hold the radio's lock."""
    counts = {"records": len(columns["time"]), "fixes": int((columns["lat"] != NULL).sum())}
    SealedDay.objects.bulk_create(
        [SealedDay(address=address, day=day, data=packed, **counts)],
        update_conflicts=True,
        unique_fields=["address", "day"],
        update_fields=["data", *counts],
    )
