"""Looks at the free space where this process keeps data and backups."""

import shutil
import socket
from contextlib import suppress
from pathlib import Path

from django.conf import settings
from django.db import connection

from tracking.alerts import storage
from tracking.models import bulk

_CLEARS_AT = 1.25  # times the limit, or an alert would come and go with each temporary file


def look(now: float) -> None:
    """Each disk once. PostgreSQL does not tell how full its own is."""
    host, folders = socket.gethostname(), [settings.DATA_DIR]
    if not bulk.on_postgres():
        folders.append(Path(connection.settings_dict["NAME"]).absolute().parent)
    was_low = {disk.folder for disk in storage.disks(now) if disk.host == host and disk.is_low}
    found: dict[int, storage.Disk] = {}
    for folder in (*folders, settings.BACKUP_DIR):
        with suppress(OSError):  # a missing folder is the backup's failure
            free = shutil.disk_usage(folder).free
            is_low = free < settings.DISK_LOW_BYTES * (_CLEARS_AT if str(folder) in was_low else 1)
            found.setdefault(
                folder.stat().st_dev, storage.Disk(host, str(folder), folder not in folders, free, is_low, now)
            )
    storage.note_disks(host, list(found.values()), now)
