"""The tail of `Radio`: new states that are appended in sequence, and merged into their rows later.

In a large fleet each state of a small batch lies on a page of its own, so writing the rows costs 4 kB a state. Such a
batch appends one `TailStates` row instead, in its own transaction, and `merge` later writes each radio's latest state
once. Only SQLite has a tail. These rules keep it right:

- A radio's state is its last entry in the tail, or its `Radio` row if the tail has no entry for it. So whoever writes
  the row of a radio that is in the tail must append too, or merge first.
- The tail only grows at its end, or is emptied whole by `merge`, in the transaction that writes the rows.
- A reader that holds no lock must read the tail *first* and the rows second, so that a merge cannot hide a state.

Each process remembers what it has read, and reads only the rows that follow. That memory is never trusted by itself.
Every row has a random token, and every read checks that the last row that it remembers is still there. If it is, so are
all the rows before it. If it is not, because of a merge or a rollback, the tail is read again from its start.
"""

import secrets
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
import zstandard
from django.db import transaction

from tracking.models import Radio, TailStates, bulk

# An entry has the columns of a `Radio` row, with the state as JSON.
Entry = tuple[int, float | None, float | None, msgspec.Raw]
COLUMNS = ("address", "heard_at", "due_at", "state")
REPLACE = "(address) DO UPDATE SET heard_at = excluded.heard_at, due_at = excluded.due_at, state = excluded.state"

_TABLE = TailStates._meta.db_table
_ROWS_FROM = f"SELECT id, token, CASE WHEN id > %s THEN entries END FROM {_TABLE} WHERE id >= %s ORDER BY id"
_decode = msgspec.json.Decoder(list[Entry]).decode


class Tail(NamedTuple):
    """The tail as far as one of its rows. It is never changed, so threads can share it."""

    last_row: tuple[int, int]  # This is that row's id and token.
    latest: Mapping[int, Entry]  # This has each radio's last entry.
    length: int  # This counts all the entries.


_EMPTY = Tail((0, 0), {}, 0)
# The newest comes first. It may hold a row that one thread has not committed yet, and the other threads then use the
# one before it.
_remembered: Sequence[Tail] = ()


def read() -> Tail:
    """Returns the tail as this thread's connection sees it."""
    global _remembered
    if bulk.on_postgres():
        return _EMPTY
    for known in _remembered:
        rows = _rows_from(known.last_row[0])
        if rows and rows[0][:2] == known.last_row:
            if len(rows) == 1:
                return known
            tail = _extended(known, rows[1:])
            _remembered = (tail, known)
            return tail
    rows = _rows_from(0)
    tail = _extended(_EMPTY, rows)
    _remembered = (tail,) if rows else ()
    return tail


def _rows_from(first_id: int) -> list[tuple[Any, ...]]:
    """Returns the rows from this id on. The entries of the row with that very id are left out, as they are known."""
    return bulk.fetch(_ROWS_FROM, [first_id, first_id])


def _extended(known: Tail, rows: Sequence[tuple[Any, ...]]) -> Tail:
    if not rows:
        return known
    entries = [entry for _id, _token, packed in rows for entry in _decode(zstandard.decompress(packed))]
    return Tail(rows[-1][:2], {**known.latest, **{entry[0]: entry for entry in entries}}, known.length + len(entries))


def append(rows: Sequence[tuple[int, float | None, float | None, str]]) -> None:
    """Appends states, which are given as `Radio` rows."""
    entries = msgspec.json.encode([(*row[:3], msgspec.Raw(row[3])) for row in rows])
    bulk.insert(TailStates, ("token", "entries"), [(secrets.randbits(63), zstandard.compress(entries, 1))])


@transaction.atomic
def merge() -> None:
    """Writes each radio's last entry to its row, and empties the tail."""
    # Only a backup from SQLite brings a tail to PostgreSQL.
    tail = _extended(_EMPTY, _rows_from(0)) if bulk.on_postgres() else read()
    if tail.length:
        entries = (tail.latest[address] for address in sorted(tail.latest))
        bulk.insert(Radio, COLUMNS, [(*entry[:3], str(entry[3], "utf-8")) for entry in entries], REPLACE)
        bulk.execute(f"DELETE FROM {_TABLE}")
