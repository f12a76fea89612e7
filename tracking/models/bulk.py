"""Reads and writes many rows in one statement, on both SQLite and PostgreSQL.

A database driver releases the GIL for each row that it steps over. If another thread is busy, the driver then waits
milliseconds to get the GIL back, for every row. So rows travel in one piece here. `select` has the database aggregate
them into one JSON text. `insert` sends one array for each column to PostgreSQL, and long VALUES lists to SQLite.

Within `overlapped`, a large insert runs on a second thread, over the same connection, while the caller goes on.

- Statements keep their order: every Django query on the connection first waits for the queued inserts.
- After a queued insert fails, no later one runs. The error is raised by the next query, or at the end of the block.

All of this bypasses the ORM, so there are no signals, defaults or conversions of values. Column names and SQL fragments
are put into the statement as they are, and must never come from a user.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, reduce
from operator import iadd
from typing import Any

import msgspec
from django.db import connection
from django.db.models import Model

Row = Sequence[Any]
_SQLITE_PARAMETERS = 32_766  # SQLite allows this many parameters in one statement.
_WORTH_A_THREAD = 500  # An insert of fewer rows is not worth handing to another thread.


def on_postgres() -> bool:
    return connection.vendor == "postgresql"


def tune_for_ingest() -> None:
    """Tunes this thread's SQLite connection for ingest. It does nothing on PostgreSQL.

    A commit checkpoints the write-ahead log only once the log is very long, which leaves that work to other threads.
    The page cache is made large enough for a whole batch, whose pages would otherwise be written and read again.
    Pages that a merge of the tails frees are not zeroed, since they hold only copies and are soon used again.
    """
    if not on_postgres():
        with connection.cursor() as cursor:
            cursor.execute("PRAGMA wal_autocheckpoint=16000")
            cursor.execute("PRAGMA cache_size=-24576")
            cursor.execute("PRAGMA secure_delete=FAST")


leave_checkpoints_to_others = tune_for_ingest  # Kept because a release offered it.


def as_json(columns: str) -> str:
    """Returns the SQL of an aggregate that turns all the rows into one JSON array of arrays."""
    return (
        f"json_agg(json_build_array({columns}))::text" if on_postgres() else f"json_group_array(json_array({columns}))"
    )


def select(columns: str, source: str, params: Sequence[Any] = (), *, into: Any = list[list[Any]]) -> Any:
    """Returns the rows of `SELECT columns FROM source`, decoded as the type `into`, in no particular order."""
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT {as_json(columns)} FROM {source}", params)
        return msgspec.json.decode(cursor.fetchone()[0] or "[]", type=into)


def fetch(query: str, params: Sequence[Any] = ()) -> list[tuple[Any, ...]]:
    """Returns a query's rows in the ordinary way. Use it for a few rows, or for binary data, which JSON lacks."""
    with connection.cursor() as cursor:
        cursor.execute(query, params)
        return list(cursor.fetchall())


def execute(statement: str, params: Sequence[Any] = ()) -> int:
    """Runs a statement, and returns the number of rows that it changed."""
    with connection.cursor() as cursor:
        cursor.execute(statement, params)
        return int(cursor.rowcount)


def among(column: str, numbers: Sequence[int]) -> tuple[str, str]:
    """Returns an SQL condition that `column` is in `numbers`, and the one parameter that holds all the numbers."""
    listed = ",".join(map(str, numbers))
    if on_postgres():
        return f"{column} = ANY(%s::bigint[])", f"{{{listed}}}"
    return f"{column} IN (SELECT value FROM json_each(%s))", f"[{listed}]"


def existing(model: type[Model], columns: Sequence[str], keys: Sequence[Row]) -> set[tuple[int, ...]]:
    """Returns those of the integer `keys` that the model's table already has in `columns`."""
    if not keys:
        return set()
    each = "jsonb_array_elements(%s::jsonb)"
    part = "(k.value->>{})::bigint"
    if not on_postgres():
        each = "json_each(%s)"
        part = "json_extract(k.value, '$[{}]')"
    parts = [part.format(index) for index in range(len(columns))]
    match = " AND ".join(f't."{column}" = {value}' for column, value in zip(columns, parts, strict=True))
    # A scalar subquery is planned as one index look-up for each key, whatever the table's statistics say.
    source = f"{each} k WHERE (SELECT 1 FROM {model._meta.db_table} t WHERE {match} LIMIT 1) = 1"
    return set(select(", ".join(parts), source, [msgspec.json.encode(keys).decode()], into=list[tuple[int, ...]]))


def insert(model: type[Model], columns: Sequence[str], rows: Sequence[Row], on_conflict: str = "DO NOTHING") -> None:
    """Inserts rows, whose text must have no control characters.

    `on_conflict` follows ON CONFLICT in the SQL. In it, the stored row is `t` and the new row is `excluded`.
    """
    if not rows:
        return
    names = ", ".join(f'"{column}"' for column in columns)
    head = f"INSERT INTO {model._meta.db_table} AS t ({names})"
    tail = f"ON CONFLICT {on_conflict}"
    connection.ensure_connection()
    driver = connection.connection
    if on_postgres():
        types = (model._meta.get_field(column).db_type(connection) for column in columns)
        arrays = ["{" + msgspec.json.encode(values).decode()[1:-1] + "}" for values in zip(*rows, strict=True)]
        source = f"SELECT * FROM unnest({', '.join(f'%s::{kind}[]' for kind in types)})"
        write = partial(driver.execute, f"{head} {source} {tail}", arrays)
    else:
        write = partial(_insert_values, driver.execute, head, rows, tail)
    writer = _current_writer.get()
    if writer and (writer.last or len(rows) >= _WORTH_A_THREAD):
        writer.queue(write)
    else:
        with connection.wrap_database_errors:
            write()


class _Writer:
    """The writer runs queued inserts in order on another thread, and stops at the first failure.

    After a failure SQLite may have rolled the transaction back, and would then autocommit the remaining inserts.
    """

    def __init__(self, thread: ThreadPoolExecutor) -> None:
        self._thread = thread
        self.last: Future[None] | None = None

    def queue(self, write: Callable[[], object]) -> None:
        def in_turn(before: Future[None] | None) -> None:
            if before:
                before.result()
            write()

        self.last = self._thread.submit(in_turn, self.last)

    def finish(self) -> None:
        if self.last:
            with connection.wrap_database_errors:
                self.last.result()

    def before_query(self, execute: Callable[..., Any], *query: Any) -> Any:
        self.finish()
        return execute(*query)


_current_writer: ContextVar[_Writer | None] = ContextVar("overlap", default=None)


@contextmanager
def overlapped() -> Iterator[None]:
    """Makes a large `insert` return at once and run on another thread, in the same transaction.

    Statements keep their order: any other query, and the end of the block, waits for the earlier inserts.
    """
    with ThreadPoolExecutor(1) as thread:
        writer = _Writer(thread)
        token = _current_writer.set(writer)
        try:
            with connection.execute_wrapper(writer.before_query):
                yield
            writer.finish()
        finally:
            _current_writer.reset(token)


def _insert_values(execute: Callable[[str, Sequence[Any]], object], head: str, rows: Sequence[Row], tail: str) -> None:
    """Runs `head VALUES rows tail` on an SQLite connection."""
    for chunk in _chunks(rows, min(1024, _SQLITE_PARAMETERS // len(rows[0]))):
        marks = ",".join([f"({','.join('?' * len(chunk[0]))})"] * len(chunk))
        execute(f"{head} VALUES {marks} {tail}", reduce(iadd, chunk, []))


def _chunks(rows: Sequence[Row], most: int) -> Iterator[Sequence[Row]]:
    """Yields chunks whose sizes are powers of two, so that a few prepared statements serve every batch."""
    start = 0
    while start < len(rows):
        size = 1 << min(most, len(rows) - start).bit_length() - 1
        yield rows[start : start + size]
        start += size
