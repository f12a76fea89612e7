"""The spool's stored format: its tables, and the JSON in their rows.

Each row has the CRC-32 of its text, because a damaged datagram could pass for a panic. Rows from format 1 have no CRC.
"""

import re
import sqlite3
import uuid
from collections.abc import Sequence
from contextlib import closing, suppress
from zlib import crc32

import msgspec

FORMAT = 2
TEXT_COLUMNS = {"waiting": "items", "backlog": "item"}
_FORMAT_1 = """
    CREATE TABLE waiting (arrived INTEGER PRIMARY KEY, count INTEGER NOT NULL, items TEXT NOT NULL);
    CREATE TABLE backlog (arrived INTEGER PRIMARY KEY, address INTEGER NOT NULL, item TEXT NOT NULL);
    CREATE INDEX backlog_by_radio ON backlog (address);
    CREATE TABLE set_aside (arrived INTEGER PRIMARY KEY, address INTEGER NOT NULL, item TEXT NOT NULL, error TEXT);
    CREATE TABLE spool (id TEXT NOT NULL);
"""
_TO_FORMAT_2 = "ALTER TABLE waiting ADD checksum INTEGER; ALTER TABLE backlog ADD checksum INTEGER;"
_ITEM = re.compile(rb'\[\d{10,17},\d{1,8},\d{1,16},"[A-Za-z0-9+/=]*"\]')
_CRC_POLYNOMIAL = 0xEDB88320

# An item is (arrival in microseconds, link id, address, payload). The arrival is unique, so it is also the key.
Item = tuple[int, int, int, bytes]
decode = msgspec.json.Decoder(list[Item]).decode
encode = msgspec.json.Encoder().encode  # as JSON arrays, with the payload in base64


def bring_up_to_date(database: sqlite3.Connection, found_format: int) -> None:
    """Upgrades the file to the current format. Format 0 is an empty file."""
    script = ""
    if found_format < 1:
        script += f"{_FORMAT_1} INSERT INTO spool VALUES ('{uuid.uuid4().hex}');"
    if found_format < 2:
        script += _TO_FORMAT_2
    if script:
        database.executescript(f"BEGIN; {script} PRAGMA user_version={FORMAT}; COMMIT")


def has_our_tables(database: sqlite3.Connection) -> bool:
    """Returns True if the schema is exactly this format's.

    A later format must change the schema, so this tells a newer release's file from a flipped bit in the format number.
    """
    query = "SELECT CAST(sql AS BLOB) FROM sqlite_master ORDER BY name"
    with closing(sqlite3.connect(":memory:")) as ours:
        bring_up_to_date(ours, 0)
        return ours.execute(query).fetchall() == database.execute(query).fetchall()


def add_burst(database: sqlite3.Connection, items: list[Item]) -> None:
    text = encode(items)
    database.execute("INSERT INTO waiting VALUES (?, ?, ?, ?)", (items[0][0], len(items), text.decode(), crc32(text)))


def add_to_backlog(database: sqlite3.Connection, items: Sequence[Item], *, may_repeat: bool = False) -> None:
    """Inserts the items with one statement, so that the GIL is released only once."""
    texts = map(encode, items)
    rows = [(item[0], item[2], text.decode(), crc32(text)) for item, text in zip(items, texts, strict=True)]
    columns = ", ".join(f"json_extract(value, '$[{index}]')" for index in range(4))
    insert = "INSERT OR IGNORE" if may_repeat else "INSERT"
    database.execute(f"{insert} INTO backlog SELECT {columns} FROM json_each(?)", [encode(rows).decode()])


def read(text: bytes, checksum: int | None) -> list[Item] | None:
    """Returns the items in a row of either lane, or None if the row is damaged."""
    if checksum is None or checksum == crc32(text):
        with suppress(msgspec.DecodeError, UnicodeDecodeError):
            return decode(text if text.startswith(b"[[") else b"[%s]" % text)
    return None


def mend(text: bytes, checksum: int | None) -> tuple[list[Item], bool]:
    """Returns the items that can be salvaged from a damaged row, and whether those are all of its items."""
    repaired = _undo_one_flip(text, checksum) if isinstance(checksum, int) else None
    if repaired and (items := read(repaired, None)):
        return items, True
    return find_items(text), False


def _undo_one_flip(text: bytes, checksum: int) -> bytes | None:
    """Returns the text with one flipped bit corrected, or None if no single bit explains the checksum.

    A CRC is linear, so each flipped bit changes it in its own way, which depends only on the bit's distance from the
    end.
    """
    difference = crc32(text) ^ checksum
    if difference.bit_count() == 1:  # the flipped bit is in the checksum itself
        return text
    effect = 1
    for bit in reversed(range(8 * len(text))):
        effect = effect >> 1 ^ _CRC_POLYNOMIAL * (effect & 1)
        if effect == difference:
            repaired = bytearray(text)
            repaired[bit // 8] ^= 1 << bit % 8
            return bytes(repaired)
    return None


def find_items(data: bytes) -> list[Item]:
    """Returns every well-formed item that occurs anywhere in the bytes."""
    return [item for match in _ITEM.finditer(data) for item in read(match[0], None) or ()]
