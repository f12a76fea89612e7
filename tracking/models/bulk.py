"""Many rows in one statement, on SQLite and PostgreSQL.

A driver gives up Python's lock for each row it steps over, and with another busy thread it then waits
milliseconds to get it back. So rows travel in one piece here: as one JSON text, or as one VALUES list.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import chain
from typing import Any

import msgspec
from django.db import connection
from django.db.models import Model

Row = Sequence[Any]
_SQLITE_PARAMETERS = 32_766
_WORTH_A_THREAD = 500


def on_postgres() -> bool:
    return connection.vendor == "postgresql"


def tune_for_ingest() -> None:
    """On SQLite, whoever commits copies a long log into the database. This thread will, only once it is very long.

    It also gets room for all the pages of a large batch, which would otherwise be written and read again within it.
    """
    if not on_postgres():
        with connection.cursor() as cursor:
            cursor.execute("PRAGMA wal_autocheckpoint=16000")
            cursor.execute("PRAGMA cache_size=-24576")


leave_checkpoints_to_others = tune_for_ingest  # Kept because a release offered it.


def as_json(columns: str) -> str:
    """An aggregate that gives all the rows as one JSON text."""
    return (
        f"json_agg(json_build_array({columns}))::text" if on_postgres() else f"json_group_array(json_array({columns}))"
    )


def select(columns: str, source: str, params: Sequence[Any] = (), *, into: Any = list[list[Any]]) -> Any:
    """The rows of `SELECT columns FROM source`, in no particular order."""
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT {as_json(columns)} FROM {source}", params)
        return msgspec.json.decode(cursor.fetchone()[0] or "[]", type=into)


def fetch(query: str, params: Sequence[Any] = ()) -> list[tuple[Any, ...]]:
    """For a few rows, or for binary ones, which JSON cannot carry."""
    with connection.cursor() as cursor:
        cursor.execute(query, params)
        return list(cursor.fetchall())


def execute(statement: str, params: Sequence[Any] = ()) -> int:
    """Returns the number of rows that it changed."""
    with connection.cursor() as cursor:
        cursor.execute(statement, params)
        return int(cursor.rowcount)


def among(column: str, numbers: Sequence[int]) -> tuple[str, str]:
    """A condition for "is one of these integers", however many, and its one parameter."""
    listed = ",".join(map(str, numbers))
    if on_postgres():
        return f"{column} = ANY(%s::bigint[])", f"{{{listed}}}"
    return f"{column} IN (SELECT value FROM json_each(%s))", f"[{listed}]"


def existing(model: type[Model], columns: Sequence[str], keys: Sequence[Row]) -> set[tuple[int, ...]]:
    """Which of these integer keys the table holds."""
    if not keys:
        return set()
    each, part = ("jsonb_array_elements(%s::jsonb)", "(k.value->>{})::bigint")
    if not on_postgres():
        each, part = ("json_each(%s)", "json_extract(k.value, '$[{}]')")
    parts = [part.format(index) for index in range(len(columns))]
    match = " AND ".join(f't."{column}" = {value}' for column, value in zip(columns, parts, strict=True))
    # A scalar subquery is planned as one lookup a key, whatever the table's statistics say.
    source = f"{each} k WHERE (SELECT 1 FROM {model._meta.db_table} t WHERE {match} LIMIT 1) = 1"
    return set(select(", ".join(parts), source, [msgspec.json.encode(keys).decode()], into=list[tuple[int, ...]]))


def insert(model: type[Model], columns: Sequence[str], rows: Sequence[Row], on_conflict: str = "DO NOTHING") -> None:
    """In `on_conflict` the stored row is `t` and the new one `excluded`. Text must have no control characters."""
    if not rows:
        return
    names = ", ".join(f'"{column}"' for column in columns)
    head, tail = f"INSERT INTO {model._meta.db_table} AS t ({names})", f"ON CONFLICT {on_conflict}"
    connection.ensure_connection()
    driver = connection.connection
    if on_postgres():
        types = (model._meta.get_field(column).db_type(connection) for column in columns)
        arrays = ["{" + msgspec.json.encode(values).decode()[1:-1] + "}" for values in zip(*rows, strict=True)]
        source = f"SELECT * FROM unnest({', '.join(f'%s::{kind}[]' for kind in types)})"
        write = partial(driver.execute, f"{head} {source} {tail}", arrays)
    else:
        write = partial(_insert_values, driver.execute, head, rows, tail)
    if (writer := _overlap.get()) and (writer.last or len(rows) >= _WORTH_A_THREAD):
        writer.queue(write)
    else:
        with connection.wrap_database_errors:
            write()


class _Writer:
    """Nothing runs after a write that failed: SQLite may have rolled back, and would commit the rest on its own."""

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


_overlap: ContextVar[_Writer | None] = ContextVar("overlap", default=None)


@contextmanager
def overlapped() -> Iterator[None]:
    """Within it a large `insert` returns at once and runs on another core, in the same transaction.

    Statements keep their order: any other query waits for the inserts before it, and so does the block's end.
    """
    with ThreadPoolExecutor(1) as thread:
        token = _overlap.set(writer := _Writer(thread))
        try:
            with connection.execute_wrapper(writer.before_query):
                yield
            writer.finish()
        finally:
            _overlap.reset(token)


def _insert_values(execute: Callable[[str, Sequence[Any]], object], head: str, rows: Sequence[Row], tail: str) -> None:
    """Runs `head VALUES rows tail` on an SQLite connection."""
    for chunk in _chunks(rows, min(1024, _SQLITE_PARAMETERS // len(rows[0]))):
        marks = ",".join([f"({','.join('?' * len(chunk[0]))})"] * len(chunk))
        execute(f"{head} VALUES {marks} {tail}", tuple(chain.from_iterable(chunk)))


def _chunks(rows: Sequence[Row], most: int) -> Iterator[Sequence[Row]]:
    """Sized in powers of two, so that a handful of compiled statements serve every batch."""
    start = 0
    while start < len(rows):
        size = 1 << min(most, len(rows) - start).bit_length() - 1
        yield rows[start : start + size]
        start += size
