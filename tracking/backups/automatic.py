"""Makes the scheduled backups, and deletes the oldest.

Each backup runs the `backup` command in a child process, so that copying and verifying never slow the live map.
"""

import logging
import math
import re
import shutil
import socket
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

from django.conf import settings
from django.utils import timezone

from tracking import clock
from tracking.alerts.storage import Backups, note_backups
from tracking.backups import archive, space
from tracking.domain import failures
from tracking.domain.instants import instant
from tracking.domain.schedule import last_due
from tracking.domain.timing import DAY_S
from tracking.files import sandbox
from tracking.models import Site
from tracking.runner import leases
from tracking.timekeeping import site_time

log = logging.getLogger(__name__)

RETRY_AFTER_S = 900
_LEAST_APART_S = 3600
UNVERIFIED = "morsefleet-unverified.sqlite3"
_OWN_FILE = re.compile(r"morsefleet-\d{8}-\d{6}Z\.sqlite3")


class _Failed(Exception):
    pass


class _Stopped(Exception):
    """The worker is stopping. The backup stays due."""


def is_due(status: Backups, site: Site, now: float) -> bool:
    """Returns whether a backup should be made now. Backups missed while the server was off are made up only once."""
    if status.requested:
        return True
    if not site.backup_every_h or status.covered_to is None:
        return False
    if status.failed_at is not None:
        return now - status.failed_at >= RETRY_AFTER_S
    due_at = last_due(now, site.backup_every_h, site.backup_hour, timezone.get_default_timezone())
    return status.covered_to < due_at or status.began_at is not None


def make_if_due(stop: threading.Event) -> None:
    now = clock.now()
    site = Site.load()
    status = Backups.load()
    failed_long_ago = now - (status.failed_at or now) > DAY_S
    if is_due(status, site, now):
        if lease := leases.take("backup"):
            with lease:
                _make_unless_just_made(site, stop)
    elif site.backup_every_h and status.covered_to is None:
        note_backups(**_location(), covered_to=now)
    elif not site.backup_every_h and (status.covered_to is not None or failed_long_ago):
        # No scheduled backup will follow to clear the status.
        note_backups(covered_to=None, began_at=None, failed_at=None, error="")


def _location() -> dict[str, str]:
    return {"host": socket.gethostname(), "folder": str(settings.BACKUP_DIR)}


def _make_unless_just_made(site: Site, stop: threading.Event) -> None:
    """Looks again under the lease, since another worker may have finished the backup a moment ago."""
    now = clock.now()
    status = Backups.load()
    if is_due(status, site, now):
        note_backups(**_location(), began_at=status.began_at or now)
        with suppress(_Stopped):
            note_backups(**_attempt(site, status, now, stop), began_at=None, requested=False)


def _attempt(site: Site, status: Backups, now: float, stop: threading.Event) -> dict[str, object]:
    """Makes one backup, deletes the oldest, and returns the changes to the `Backups` status."""
    path = settings.BACKUP_DIR / f"morsefleet-{instant(now):%Y%m%d-%H%M%S}Z.sqlite3"
    try:
        _make(path, stop)
        made: dict[str, object] = {"made_at": now, "file": path.name, "size_bytes": path.stat().st_size}
    except (_Failed, OSError) as error:
        log.error("the backup failed: %s", error)
        return {"failed_at": clock.now(), "error": failures.explain(error)}
    log.info("backed up to %s", path)
    made["seen_at"] = seen_to = site_time.seen_to()
    # A backup that is due only because the clock jumped replaces the last backup, so that no older one is lost.
    seen_s = math.inf if status.seen_at is None else seen_to - status.seen_at
    has_jumped = abs(now - (status.made_at or now) - seen_s) > _LEAST_APART_S / 6
    is_too_soon = not status.requested and has_jumped and abs(seen_s) < _LEAST_APART_S
    made["warning"] = _delete_oldest(path, site.backups_kept, status.file if is_too_soon else "")
    return made | {"failed_at": None, "error": "", "covered_to": now if site.backup_every_h else None}


def _delete_oldest(newest: Path, kept: int, first_to_go: str) -> str:
    """Deletes all but `kept` backups, starting with `first_to_go`. Returns a warning, or "".

    A failure here does not fail the backup, because each retry would then push out a good old backup.
    """
    problem = ""
    with suppress(OSError):
        others = [each for each in newest.parent.iterdir() if _OWN_FILE.fullmatch(each.name) and each != newest]
        # Backups dated after the newest were made before the clock was set back, so they count as the oldest.
        others.sort(key=lambda each: (each.name != first_to_go, each < newest, each), reverse=True)
        for each in others[kept - 1 :]:
            try:
                each.unlink()
            except OSError as error:
                problem = f"an old backup cannot be deleted: {failures.explain(error)}"
                log.warning("%s", problem)
    return problem


def _make(path: Path, stop: threading.Event) -> None:
    """Writes a backup in a temporary folder, and moves the backup to `path` once it has been verified."""
    folder = path.parent
    work = path.parent / ".morsefleet-partial"
    if folder.parent == settings.DATA_DIR:
        folder.mkdir(mode=0o700, exist_ok=True)
    elif not folder.is_dir():  # It may be a network share that is not mounted, and creating the folder would hide that.
        raise _Failed(f"the folder {folder} does not exist")
    shutil.rmtree(work, ignore_errors=True)  # A crash may have left it behind.
    needed = space.backup_bytes()
    free = shutil.disk_usage(folder).free
    if folder.stat().st_dev == settings.DATA_DIR.stat().st_dev:
        needed += settings.DISK_LOW_BYTES // 2  # A backup must not use up the live data's last free space.
    if free < needed:
        raise _Failed(f"{folder} has {free // 2**20} MB free, and a backup needs {needed // 2**20 + 1} MB")
    work.mkdir(mode=0o700)
    try:
        written = work / path.name
        error = _run(written, stop)
        # A backup that fails verification may be better than none, but it must not replace a sound backup.
        if written.exists():
            archive.move_for_good(written, folder / UNVERIFIED if error else path)
        if error:
            kept_at = folder / UNVERIFIED if (folder / UNVERIFIED).exists() else path
            raise _Failed(error.replace(str(written), str(kept_at)))
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _run(path: Path, stop: threading.Event) -> str:
    """Runs the `backup` command, and returns its error, or "" on success. Raises `_Stopped` if `stop` is set."""
    command = [*sandbox.MORSEFLEET, "backup", path]
    environment = sandbox.environment()
    quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True, **quiet) as child:  # type: ignore[call-overload]
        while not stop.is_set():
            with suppress(subprocess.TimeoutExpired):
                last_line = child.communicate(timeout=0.5)[1].strip().rpartition("\n")[2].removeprefix("CommandError: ")
                # A service manager signals the child and the worker together, and that is no failure.
                if child.returncode and stop.wait(2):
                    break
                return (last_line or f"it was ended with status {child.returncode}") if child.returncode else ""
        child.kill()
        raise _Stopped
