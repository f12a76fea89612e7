from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.protocol.monitoring import Entry, encoding_of, read_log

PRAGUE = ZoneInfo("Europe/Prague")
LOG = """Měření na trase, řidič č. 4
23:59:50.000|                 |690F80AA 690F8011|S02I   OUT  16| 09 0user
064A 11BA 20A0 05BF

F5E0 009A 3F00 1876
23:59:50.120|690F5501 690F5502|690F80AA 690F8011|012*29* 80   16*89 0dat
064A 11BA 20A0 05BF F5E0 009A 3F00 1876
Dead face: a note that begins like hex
00:00:05.000| |690F80AA 690F8012|S02I OUT 1| 09 0user
0500
00:00:06.099 rx;i 129 | S02
$GPRMC,074452,V,4934.1067,N,01604.6597,E,000.0,000.0,131204,002.2,E*60
00:00:07.000| |690F80AA 690F8011|S02I OUT 16| 09 0user
064A 11BA
00:00:08.000| |690F80AA 690F8011|S02I OUT 2| 10 0path
AAAA
"""


def read(text, day=date(2005, 1, 13)):
    def told(entry):
        if isinstance(entry, Entry):
            return datetime.fromtimestamp(entry.at, PRAGUE).isoformat(), f"{entry.address:X}", len(entry.payload)
        return entry.line, entry.reason

    return [told(entry) for entry in read_log(text.splitlines(), day, PRAGUE)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1250", "cp852"])
@pytest.mark.parametrize("space", [" ", "\xa0"])
def test_a_log_reads_the_same_however_it_was_saved(encoding, space):
    data = LOG.replace(" ", space).replace("\n", "\r\n").encode(encoding)
    assert read(data.decode(encoding_of(data[:200]), "replace")) == [
        ("2005-01-13T23:59:50+01:00", "690F8011", 16),
        (6, "logged at another point"),
        ("2005-01-14T00:00:05+01:00", "690F8012", 1),
        (11, "raw port traffic"),
        (13, "payload does not match its size"),
        (15, "network upkeep"),
    ]


def times(*clocks, day):
    return [at for at, *_ in read("".join(f"{c}.000| |690F80AA 690F8011|S OUT 1| 09\n05\n" for c in clocks), day)]


def test_the_hour_that_autumn_repeats():
    assert [at[11:] for at in times("02:50:00", "02:05:00", "02:40:00", "03:10:00", day=date(2025, 10, 26))] == [
        *("02:50:00+02:00", "02:05:00+01:00", "02:40:00+01:00", "03:10:00+01:00")
    ]


def test_a_line_a_little_out_of_order_is_not_another_day():
    found = times("23:59:50", "00:00:05", "23:59:58", "12:50:00", "11:25:00", day=date(2025, 1, 1))
    assert [at[8:10] for at in found] == ["01", "02", "01", "02", "02"]


@given(st.lists(st.sampled_from(LOG.splitlines()) | st.text("0123456789AF:|.$* rx", max_size=30), max_size=12))
def test_any_text_is_read_or_skipped(lines):
    assert len(list(read_log(lines, date(2005, 1, 13), PRAGUE))) <= len(lines)


@pytest.mark.parametrize(
    "saved",
    [
        lambda line, n: f">>{line}" if "|" in line else line,
        lambda line, n: f"\x1b[2K\x1b[1;32m{line}\x1b[0m",
        lambda line, n: f"[2026-03-04 10:00:{n:02}.123] {'>>' * (n == 8)}{line}",
        lambda line, n: f"[Wed Mar  4 9:00:{n:02}.123 2026] {line}",
        lambda line, n: f"10:00:{n:02}.500 -> {line}",
        lambda line, n: f"10:00:{n:02}.500 | {line}" if n else line,
        lambda line, n: f"2026-03-04T10:00:{n:02}Z\t{line}",
    ],
)
def test_what_a_terminal_adds_changes_nothing(saved):
    assert read("\n".join(saved(line, n) for n, line in enumerate(LOG.splitlines()))) == read(LOG)


def test_an_entry_on_a_payloads_line_is_read_and_one_with_no_time_is_counted():
    header = "| |690F80AA 690F801{}|S OUT 1| 09"
    log = f"12:00:00.000{header.format(1)}\n05>>12:00:01.000{header.format(2)}\n05\n0{header.format(3)}\n05"
    assert [entry[1] for entry in read(log)] == ["690F8011", "690F8012", "unreadable header"]
