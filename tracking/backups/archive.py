"""Writes, verifies and restores backups.

A backup is a Morsefleet SQLite database, whether it came from SQLite or from PostgreSQL. So one format serves both, a
site moves to PostgreSQL by restoring there, and an old backup is upgraded by the same migrations as a live database.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from django.apps import apps
from django.conf import settings
from django.core.management import call_command
from django.core.management.color import no_style
from django.db import DEFAULT_DB_ALIAS, connection, connections, transaction
from django.db.migrations.loader import MigrationLoader
from django.db.models import Max, Model

from tracking import clock
from tracking.backups import scratch
from tracking.domain import failures
from tracking.files import tables
from tracking.fleet import state_tail
from tracking.history import packing, record_tail, sealed
from tracking.models import Chore, CoverageHour, Gateway, Lease, Outage, SealedDay, bulk

_FILE = "archive"  # the alias of the backup file among Django's databases
# Merely starting a server fills these tables, so a database with no other rows counts as empty.
_SIGNS_OF_A_START = (
    "gateway",
    "workerbeat",
    "beat",
    "outage",
    "chore",
    "lease",
    "submission",
)


class ArchiveError(Exception):
    pass


def _models() -> list[type[Model]]:
    """Returns the models that a backup holds. Sessions and failed logins belong to other apps, and are left out."""
    return list(apps.get_app_config("tracking").get_models(include_auto_created=True))


@contextmanager
def _attached(path: Path) -> Iterator[None]:
    """Opens an SQLite file as the Django database `_FILE`, and migrates the file."""
    config = {"ENGINE": "django.db.backends.sqlite3", "NAME": str(path)}
    connections.settings[_FILE] = connections.configure_settings({DEFAULT_DB_ALIAS: config})[DEFAULT_DB_ALIAS]
    try:
        loader = MigrationLoader(connections[_FILE])
        if loader.applied_migrations.keys() - loader.graph.nodes.keys():
            raise ArchiveError("this backup was made by a newer release of Morsefleet")
        call_command("migrate", database=_FILE, verbosity=0, skip_checks=True)
        yield
    finally:
        connections[_FILE].close()
        del connections[_FILE], connections.settings[_FILE]


def _copy(source: str, target: str) -> int:
    """Copies every row between two databases, and returns the count. It calls no `save`, so no value changes."""
    total = 0
    into = connections[target]
    for model in _models():
        fields = model._meta.concrete_fields
        columns = ", ".join(into.ops.quote_name(str(field.column)) for field in fields)
        table = model._meta.db_table
        marks = ", ".join(["%s"] * len(fields))
        rows = model._base_manager.using(source).order_by("pk").values_list(*(f.attname for f in fields))
        plain = all(field.get_internal_type().endswith("IntegerField") for field in fields)
        at_once = 5_000 if plain else 100  # Other rows can be large: a sealed day is one row.
        for batch in tables.batches(rows.iterator(at_once), at_once):
            total += len(batch)
            if not plain:
                batch = [tuple(f.get_db_prep_save(v, into) for f, v in zip(fields, row, strict=True)) for row in batch]
            with into.cursor() as cursor:
                if into.vendor == "postgresql":
                    with cursor.copy(f"COPY {table} ({columns}) FROM STDIN") as stream:
                        for row in batch:
                            stream.write_row(row)
                else:
                    cursor.executemany(f"INSERT INTO {table} ({columns}) VALUES ({marks})", batch)
    return total


def move_for_good(file: Path, to: Path) -> None:
    """Renames a file durably: the content is synced before the rename, and the folder after it."""
    with file.open("r+b") as content:
        os.fsync(content.fileno())
    file.replace(to)
    with suppress(OSError):  # Some file systems cannot sync a folder.
        folder = os.open(to.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _write(path: Path) -> None:
    if bulk.on_postgres():
        with _attached(path), transaction.atomic(), transaction.atomic(_FILE):
            bulk.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            bulk.execute("SET LOCAL idle_in_transaction_session_timeout = 0")  # The backup's disk may be slow.
            _copy(DEFAULT_DB_ALIAS, _FILE)
    else:
        bulk.execute("VACUUM INTO %s", [str(path)])


def backup(path: Path) -> int:
    """Writes and verifies a backup, and returns its number of rows.

    A file that fails verification raises ArchiveError but is kept, since the database itself may have the same damage.
    """
    if path.exists():
        raise ArchiveError(f"{path} exists already; a backup never overwrites")
    try:
        with scratch.folder_in(path.parent) as folder:  # A partial file must never have the backup's name.
            partial = folder / "backup"
            partial.touch(mode=0o600)
            _write(partial)
            move_for_good(partial, path)
    except OSError as error:
        raise ArchiveError(f"cannot write {path}: {failures.explain(error)}") from None
    return verify(path)


def _opened(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)


def verify(path: Path) -> int:
    """Checks every page, index, foreign key and packed checksum of a backup. Returns the number of rows."""
    try:
        with closing(_opened(path)) as file:
            if (verdict := file.execute("PRAGMA integrity_check").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(verdict.splitlines()[-1])
            if orphan := file.execute("PRAGMA foreign_key_check").fetchone():
                raise sqlite3.DatabaseError(f"a row of {orphan[0]} refers to a missing one of {orphan[2]}")
            for address, day, data in file.execute(f"SELECT address, day, data FROM {SealedDay._meta.db_table}"):
                sealed.unpack_day(address, day, data, ["time"])
            for (data,) in file.execute(f"SELECT data FROM {CoverageHour._meta.db_table}"):
                packing.check(data)
            return sum(
                file.execute(f"SELECT count(*) FROM {model._meta.db_table}").fetchone()[0] for model in _models()
            )
    except (sqlite3.Error, packing.Damaged) as error:
        raise ArchiveError(f"{path} was written, but failed verification: {error}") from None


def _copy_checked(path: Path, copy: Path) -> None:
    try:
        with closing(_opened(path)) as original:
            original.execute("SELECT 1 FROM tracking_site")
            if (verdict := original.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(verdict.splitlines()[-1])
            original.execute("VACUUM INTO ?", [str(copy)])
    except sqlite3.Error as error:
        raise ArchiveError(f"{path} is not a whole Morsefleet backup: {error}") from None


def restore(path: Path) -> int:
    """Fills an empty database from a backup, and returns the number of rows."""
    with scratch.folder_in(settings.DATA_DIR) as folder:
        copy = folder / "backup"  # Migrations run on a copy, so the backup is not changed.
        _copy_checked(path, copy)
        call_command("migrate", verbosity=0, skip_checks=True)
        with _attached(copy), transaction.atomic(), connection.cursor() as cursor:
            for model in _models():
                if model._meta.model_name in _SIGNS_OF_A_START:
                    model._base_manager.all().delete()
                elif model._base_manager.exists():
                    raise ArchiveError("the database is not empty; restore into a new database or data folder")
            rows = _copy(_FILE, DEFAULT_DB_ALIAS)
            record_tail.merge()  # PostgreSQL reads no tail.
            state_tail.merge()
            Chore.objects.all().delete()
            Lease.objects.all().delete()
            # Forget the old site's gateways, so that they are not reported as missing. The time since they stopped
            # is stored as an outage, so that it does not count as the vehicles' silence.
            if stopped_at := Gateway.objects.aggregate(at=Max("beat_at"))["at"]:
                Gateway.objects.all().delete()
            for statement in connection.ops.sequence_reset_sql(no_style(), _models()):
                cursor.execute(statement)
            if stopped_at:
                Outage.objects.create(down_at=stopped_at, up_at=clock.now())
    return rows
