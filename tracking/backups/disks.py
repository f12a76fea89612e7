"""Measures the free space on the disks where this process keeps data and backups."""

import shutil
import socket
from contextlib import suppress
from pathlib import Path

from django.conf import settings
from django.db import connection

from tracking.alerts import storage
from tracking.models import bulk

# A low disk recovers only at this multiple of the limit, so that temporary files do not make its alert flap.
_CLEARS_AT = 1.25


def _data_folders() -> list[Path]:
    """Returns the data folder, and SQLite's folder. PostgreSQL does not report how full its disk is."""
    database = [] if bulk.on_postgres() else [Path(connection.settings_dict["NAME"]).absolute().parent]
    return [settings.DATA_DIR, *database]


def _measure(folders: list[Path], only_backups: bool, now: float) -> None:
    """Measures and stores the free space of the folders' disks, each disk once."""
    host = socket.gethostname()
    found = dict[int, storage.Disk]()
    was_low = {disk.folder for disk in storage.disks(now) if disk.host == host and disk.is_low}
    for folder in folders:
        with suppress(OSError):  # A missing folder is reported by the backup that fails.
            free = shutil.disk_usage(folder).free
            is_low = free < settings.DISK_LOW_BYTES * (_CLEARS_AT if str(folder) in was_low else 1)
            found.setdefault(folder.stat().st_dev, storage.Disk(host, str(folder), only_backups, free, is_low, now))
    if only_backups:
        found.pop(settings.DATA_DIR.stat().st_dev, None)
    storage.note_disks(host, only_backups, list(found.values()), now)


def look_at_data(now: float) -> None:
    _measure(_data_folders(), False, now)


def look_at_backups(now: float) -> None:
    """Measures the backup disk. It is separate so that a hung network share cannot hide a full data disk."""
    _measure([settings.BACKUP_DIR], True, now)
