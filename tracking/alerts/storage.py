"""Stores the status of backups and disks, which workers write for alerts, Diagnostics and `/metrics`.

Times are Unix seconds.
"""

from collections.abc import Callable
from typing import Any

import msgspec

from tracking.models import Chore

OVERDUE_AFTER_S = 6 * 3600
_DISK_FORGOTTEN_S = 600  # A measurement this old is dropped, since its worker has gone.


class Backups(msgspec.Struct):
    host: str = ""
    folder: str = ""
    covered_to: float | None = None  # No backup that was due up to this time is still owed.
    requested: bool = False  # An admin has asked for a backup now.
    began_at: float | None = None  # When the unfinished backup began. It survives a restart.
    made_at: float | None = None  # When the last verified backup was made.
    seen_at: float | None = None  # The same moment by `site_time.seen_to`, which ignores jumps of the clock.
    file: str = ""
    size_bytes: int = 0
    failed_at: float | None = None  # This is None unless the last attempt failed.
    error: str = ""
    warning: str = ""  # What went wrong after the last successful backup.

    @classmethod
    def load(cls) -> "Backups":
        return msgspec.convert(Chore.status_of("backups"), cls)

    def is_failing(self, now: float) -> bool:
        return bool(self.error) or now - (self.began_at or now) > OVERDUE_AFTER_S


class Disk(msgspec.Struct):
    host: str
    folder: str
    only_backups: bool
    free_bytes: int
    is_low: bool
    at: float


def note_backups(**changes: Any) -> None:
    with Chore.editing("backups") as chore:
        chore.status |= changes


def move_backups(moved: Callable[[float], float]) -> None:
    """Moves the backups' times with the site time, so that the move makes no backup due or overdue."""
    times = msgspec.structs.asdict(Backups.load())
    note_backups(
        **{name: moved(times[name]) for name in ("covered_to", "began_at", "made_at", "failed_at") if times[name]}
    )


def _recent(status: dict[str, Any], now: float) -> list[Disk]:
    return [
        disk for disk in msgspec.convert(status.get("all", []), list[Disk]) if abs(now - disk.at) < _DISK_FORGOTTEN_S
    ]


def disks(now: float) -> list[Disk]:
    return _recent(Chore.status_of("disks"), now)


def note_disks(host: str, only_backups: bool, own: list[Disk], now: float) -> None:
    """Replaces this host's measurements of its data disks, or of its backup disk, with `own`."""
    with Chore.editing("disks") as chore:
        others = [disk for disk in _recent(chore.status, now) if (disk.host, disk.only_backups) != (host, only_backups)]
        chore.status = {
            "all": msgspec.to_builtins(sorted(others + own, key=lambda disk: (disk.host, disk.only_backups)))
        }
