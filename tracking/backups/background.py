"""The jobs that make the scheduled backups and watch the disks."""

from django.conf import settings

from tracking import clock
from tracking.backups import automatic, disks, scratch
from tracking.runner.jobs import Job


class BackUp(Job):
    name = "backups"

    def run_once(self) -> float:
        automatic.make_if_due(self.stopping)
        return 3


class WatchDataDisk(Job):
    name = "disk"

    def run_once(self) -> float:
        scratch.sweep(settings.DATA_DIR)
        disks.look_at_data(clock.now())
        return 30


class WatchBackupDisk(Job):
    """Has a thread of its own, since a network share that hangs must not hide a full disk of data."""

    name = "backups' disk"

    def run_once(self) -> float:
        scratch.sweep(settings.BACKUP_DIR)
        disks.look_at_backups(clock.now())
        return 60


JOBS = [BackUp, WatchDataDisk, WatchBackupDisk]
