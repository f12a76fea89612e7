"""Measures the database, and gives its free space back to the disk."""

import sqlite3
from contextlib import closing

from django.db import OperationalError, connection
from django.db.models import Sum
from django.db.models.functions import Length

from tracking.models import Alert, CoverageBatch, CoverageCell, CoverageHour, Derived, RadioDay, Record, SealedDay, bulk

_ROW_BYTES = 80  # a typical row in a backup, for the estimate
# On PostgreSQL only these tables are vacuumed. They have many rows deleted, so they hold most of the free space.
_CHURNED = (Record, CoverageCell, CoverageBatch, CoverageHour, RadioDay, Derived, SealedDay)


def size_bytes() -> int:
    if bulk.on_postgres():
        return int(bulk.fetch("SELECT pg_database_size(current_database())")[0][0])
    return int(bulk.fetch("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")[0][0])


def backup_bytes() -> int:
    """Estimates the size of a backup, which leaves out the space that sealing has freed."""
    if not bulk.on_postgres():
        [(free,)] = bulk.fetch("SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size")
        return size_bytes() - int(free)
    packed = (
        model.objects.aggregate(size=Sum(Length("data")))["size"] or 0 for model in (SealedDay, Derived, CoverageHour)
    )
    rows = (_ROW_BYTES * model.objects.count() for model in (Record, CoverageCell, Alert))
    return int(1.1 * (sum(packed) + sum(rows)))


def give_back() -> bool:
    """Shrinks the database's files by vacuuming, and returns True.

    That holds exclusive locks for a long time, so if another process is connected this does nothing and returns False.
    """
    return _vacuum_postgres() if bulk.on_postgres() else _vacuum_sqlite()


def _vacuum_postgres() -> bool:
    others = "datname = current_database() AND pid <> pg_backend_pid() AND COALESCE(usesysid, 0) <> 0"
    is_client = "COALESCE(backend_type, '') <> 'autovacuum worker'"
    if bulk.fetch(f"SELECT 1 FROM pg_stat_activity WHERE {others} AND {is_client}"):
        return False
    for model in _CHURNED:
        bulk.execute(f"VACUUM (FULL, ANALYZE) {model._meta.db_table}")
    return True


def _vacuum_sqlite() -> bool:
    connection.close()
    with closing(sqlite3.connect(connection.settings_dict["NAME"], timeout=0, isolation_level=None)) as database:
        try:  # This fails if any other connection is open, since even an idle connection holds a shared lock.
            database.executescript("PRAGMA locking_mode=EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
        except sqlite3.OperationalError:
            return False
        try:
            database.execute("VACUUM")
        except sqlite3.Error as error:
            raise OperationalError(f"no space was given back: {error}") from None
    return True
