"""Backup and restore. A backup is a Morsefleet SQLite database whichever database it came from.

So one format serves both, restoring to PostgreSQL is how a site moves there, and an old backup is
brought up to date by the same migrations as a live database.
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
from tracking.history import packing, sealed
from tracking.models import Chore, CoverageHour, Gateway, Outage, SealedDay, bulk

_FILE = "archive"  # the connection's alias
_SIGNS_OF_A_START = (
    "gateway",
    "workerbeat",
    "beat",
    "outage",
    "chore",
    "submission",
)  # a database with only these is still empty


class ArchiveError(Exception):
    pass


def _models() -> list[type[Model]]:
    """Sessions and failed logins are not worth keeping."""
    return list(apps.get_app_config("tracking").get_models(include_auto_created=True))


@contextmanager
def _attached(path: Path) -> Iterator[None]:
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
    """Row for row, with no `save`: nothing is stamped or renumbered on the way."""
    total, into = 0, connections[target]
    for model in _models():
        fields = model._meta.concrete_fields
        columns = ", ".join(into.ops.quote_name(str(field.column)) for field in fields)
        table, marks = model._meta.db_table, ", ".join(["%s"] * len(fields))
        rows = model._base_manager.using(source).order_by("pk").values_list(*(f.attname for f in fields))
        plain = all(field.get_internal_type().endswith("IntegerField") for field in fields)
        at_once = 5_000 if plain else 100  # a sealed day is one large row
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
    """Its content is on the disk before it has the name, and the name is on the disk afterwards."""
    with file.open("r+b") as content:
        os.fsync(content.fileno())
    file.replace(to)
    with suppress(OSError):  # some file systems cannot sync a folder
        folder = os.open(to.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _write(path: Path) -> None:
    if bulk.on_postgres():
        with _attached(path), transaction.atomic(), transaction.atomic(_FILE):
            bulk.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            bulk.execute("SET LOCAL idle_in_transaction_session_timeout = 0")  # it waits for a slow disk
            _copy(DEFAULT_DB_ALIAS, _FILE)
    else:
        bulk.execute("VACUUM INTO %s", [str(path)])


def backup(path: Path) -> int:
    """A file that fails verification is kept, since the fault may be the database's own, but it is an error."""
    if path.exists():
        raise ArchiveError(f"{path} exists already; a backup never overwrites")
    try:
        with scratch.folder_in(path.parent) as folder:  # so that a partial file never has the name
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
    """Reads it all: every page, index and reference, and each sealed day's checksum. Returns the number of rows."""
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
    with scratch.folder_in(settings.DATA_DIR) as folder:
        copy = folder / "backup"  # migrations run on a copy, so the backup stays as it is
        _copy_checked(path, copy)
        call_command("migrate", verbosity=0, skip_checks=True)
        with _attached(copy), transaction.atomic(), connection.cursor() as cursor:
            for model in _models():
                if model._meta.model_name in _SIGNS_OF_A_START:
                    model._base_manager.all().delete()
                elif model._base_manager.exists():
                    raise ArchiveError("the database is not empty; restore into a new database or data folder")
            rows = _copy(_FILE, DEFAULT_DB_ALIAS)
            Chore.objects.all().delete()
            # The old site's gateways are not missing here, and the time since they stopped is nobody's silence.
            if stopped_at := Gateway.objects.aggregate(at=Max("beat_at"))["at"]:
                Gateway.objects.all().delete()
            for statement in connection.ops.sequence_reset_sql(no_style(), _models()):
                cursor.execute(statement)
            if stopped_at:
                Outage.objects.create(down_at=stopped_at, up_at=clock.now())
    return rows
