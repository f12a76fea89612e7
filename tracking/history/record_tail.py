"""The tail of `Record`: new records that are appended in order of arrival, and merged in order of key later.

In a large fleet each record of a small batch belongs on a page of its own, so inserting it costs 4 kB or more. Such a
batch appends its records to `TailRecord` instead, in its own transaction. Only SQLite has a tail.

A record is in exactly one of the two tables, since `merge` moves all of the tail in one transaction. A reader must read
both tables in one statement, as `select` does. Whatever deletes records must merge first. The tail has no index, and is
kept short enough to scan.
"""

from collections.abc import Collection

from django.db import transaction

from tracking.models import Record, TailRecord, bulk

_RECORDS = Record._meta.db_table
_TAIL = TailRecord._meta.db_table
_KEY = 'bucket, address, "time", digest'
_COLUMNS = ", ".join(f'"{field.column}"' for field in Record._meta.concrete_fields)


def select(columns: str, condition: str, params: list[object]) -> list[list[int | None]]:
    """Returns the rows of both tables that meet an SQL condition."""
    if bulk.on_postgres():
        return list(bulk.select(columns, f"{_RECORDS} WHERE {condition}", params))
    both = " UNION ALL ".join(f"SELECT {columns} FROM {table} WHERE {condition}" for table in (_RECORDS, _TAIL))
    return list(bulk.select(columns, f"({both})", params * 2))


def keys_of(addresses: Collection[int]) -> set[tuple[int, ...]]:
    """Returns the keys of these radios' records in the tail."""
    if not addresses or bulk.on_postgres():
        return set()
    condition, listed = bulk.among("address", list(addresses))
    return set(bulk.select(_KEY, f"{_TAIL} WHERE {condition}", [listed], into=list[tuple[int, ...]]))


def length() -> int:
    """Returns the number of records in the tail. Its ids start from 1 again after each merge."""
    return int(bulk.fetch(f"SELECT COALESCE(max(id), 0) FROM {_TAIL}")[0][0])


def merge() -> None:
    """Moves the tail's records to `Record`."""
    if length():
        with transaction.atomic():
            in_order = f"SELECT {_COLUMNS} FROM {_TAIL} WHERE TRUE ORDER BY {_KEY}"
            bulk.execute(f"INSERT INTO {_RECORDS} ({_COLUMNS}) {in_order} ON CONFLICT DO NOTHING")
            bulk.execute(f"DELETE FROM {_TAIL}")
