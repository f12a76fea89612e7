import json
import random
import re

import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from gateway.protocol.payload import decode
from tests.harness.air import dated
from tests.harness.datagrams import LOST, basic, east, north, rec, rss, sentence
from tests.harness.site import ROOT
from tracking.history import packing, sealed
from tracking.history.packing import NULL

START = 1_780_000_000
VALUES = st.one_of(st.none(), st.integers(-3, 3), st.integers(-(2**63) + 1, 2**63 - 1))


def as_columns(lists):
    return {
        name: np.array([NULL if v is None else v for v in values], dtype=np.int64) for name, values in lists.items()
    }


def as_lists(columns):
    return {name: [None if value == NULL else value for value in column.tolist()] for name, column in columns.items()}


def columns_of(payloads):
    reports = [dated(1, payload, START + 10 * n + 1) for n, payload in enumerate(payloads)]
    rows = {"time": [r.at for r in reports], "delay_s": [int(r.arrived) - r.at for r in reports]}
    rows |= dict.fromkeys(sealed.EXTRAS, [None] * len(reports))
    return as_columns(rows | {name: [getattr(r, name) for r in reports] for name in ("digest", *sealed.VALUES)})


def documented_reader():
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/reference/storage.md").read_text(), re.DOTALL)[1]
    exec(code, names := {})
    return names["read_columns"]


@given(st.lists(st.tuples(VALUES, VALUES, st.integers(0, 9)), max_size=40))
def test_any_numbers_come_back_as_they_were(rows):
    lists = {name: [row[n] for row in rows] for n, name in enumerate("abc")}
    assert as_lists(packing.unpack(packing.pack(as_columns(lists)), "abc")) == lists


def test_a_column_is_found_by_name_and_a_missing_one_is_null():
    packed = packing.pack(as_columns({"battery_pct": [90, None], "time": [1, 2]}))
    assert as_lists(packing.unpack(packed, ["time", "lat"])) == {"time": [1, 2], "lat": [None, None]}


def test_format_1_as_written_by_hand_from_the_docs_is_read():
    header = {"rows": 4, "columns": [["time", 4, [100, 10], 1], ["rss", 2, [], 2]]}
    content = json.dumps(header).encode() + b"\n" + bytes([0, 3]) + bytes([1, 0, 0, 1]) + bytes([1, 0x58, 0, 2])
    found = packing.unpack(b"MFC\x01" + zstandard.compress(content), ["time", "rss"])
    assert as_lists(found) == {"time": [100, 110, 120, 128], "rss": [-1, None, None, 300]}


def test_the_reader_in_the_docs_reads_a_sealed_day():
    columns = columns_of([rec(n, START + 10 * n, north(77 * n * n)) if n % 3 else LOST for n in range(20)])
    read, expected = documented_reader()(sealed.pack(columns)), as_lists(columns)
    assert {name: read.get(name, [None] * 20) for name in expected} | {"digest": expected["digest"]} == expected


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (lambda data: data[:-9], "decompress"),
        (lambda data: data[:-1] + bytes([data[-1] ^ 1]), "checksum"),
        (lambda data: b"MFC\x02" + data[4:], "format 2"),
        (lambda data: b"", "does not begin"),
    ],
)
def test_damage_is_told_with_its_radio_and_day(spoil, why):
    with pytest.raises(packing.Damaged, match=f"000000AB on 1970-01-03 is damaged.*{why}"):
        sealed.unpack_day(0xAB, 2, spoil(sealed.pack(columns_of([rec(1, START)]))))


def test_every_kind_of_datagram_keeps_its_checksum():
    south_west = (-33.9, -70.6)
    payloads = [rec(1, START), rec(2, START, south_west), rec(3, START, None), rec(4, START)[:20], rec(5, START + 9000)]
    payloads += [basic(at=START), basic(None, START), rss(south_west, START), rss(None), LOST]
    payloads.append(sentence("GPRMC,120000,A,4933.6000,N,01604.2000,E,0.0,0.0,280526,,"))
    assert sealed.unpack(sealed.pack(columns_of(payloads)))["digest"].tolist() == [decode(p).digest for p in payloads]


@pytest.mark.parametrize(
    "make", [lambda n, *more: rec(n, *more), lambda n, at, place: basic(place, at), lambda n, at, place: rss(place, at)]
)
def test_the_checksum_of_a_modems_datagram_takes_no_room(make):
    dice = random.Random(1)
    columns = columns_of([make(n, START + 10 * n, east(dice.gauss(0, 9), north(99 * n))) for n in range(1000)])
    without = packing.pack({name: column for name, column in columns.items() if name != "digest"})
    assert len(sealed.pack(columns)) < len(without) + 40
