"""How backups and disks stand, as workers note it for alerts, Diagnostics and `/metrics`. Times are Unix seconds."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import msgspec
from django.db import transaction

from tracking.models import Chore

OVERDUE_AFTER_S = 6 * 3600
_DISK_FORGOTTEN_S = 600  # its worker has gone


class Backups(msgspec.Struct):
    host: str = ""
    folder: str = ""
    covered_to: float | None = None  # what was due up to then is done, or came before backups were turned on
    requested: bool = False  # by an admin, out of turn
    began_at: float | None = None  # of one that has neither succeeded nor failed, also across restarts
    made_at: float | None = None  # the last that was verified
    file: str = ""
    size_bytes: int = 0
    failed_at: float | None = None  # if the last attempt did
    error: str = ""
    warning: str = ""  # about the last that was made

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


@contextmanager
def _editing(name: str) -> Iterator[Chore]:
    with transaction.atomic():
        Chore.objects.get_or_create(name=name)
        yield (chore := Chore.objects.select_for_update().get(name=name))
        chore.save()


def note_backups(**changes: Any) -> None:
    with _editing("backups") as chore:
        chore.status |= changes


def _recent(status: dict[str, Any], now: float) -> list[Disk]:
    return [
        disk for disk in msgspec.convert(status.get("all", []), list[Disk]) if abs(now - disk.at) < _DISK_FORGOTTEN_S
    ]


def disks(now: float) -> list[Disk]:
    return _recent(Chore.status_of("disks"), now)


def note_disks(host: str, only_backups: bool, own: list[Disk], now: float) -> None:
    with _editing("disks") as chore:
        others = [disk for disk in _recent(chore.status, now) if (disk.host, disk.only_backups) != (host, only_backups)]
        chore.status = {
            "all": msgspec.to_builtins(sorted(others + own, key=lambda disk: (disk.host, disk.only_backups)))
        }
