"""Moves damaged packed history out of the database, so that report pages and backups work again."""

from collections.abc import Iterator
from pathlib import Path

from django.db import transaction
from django.db.models import F

from tracking.domain.instants import instant
from tracking.domain.timing import DAY_S
from tracking.fleet import radios
from tracking.history import packing
from tracking.models import CoverageHour, RadioDay, SealedDay


def _is_damaged(data: bytes) -> bool:
    try:
        packing.check(data)
    except packing.Damaged:
        return True
    return False


def set_aside(folder: Path) -> Iterator[Path]:
    """Moves each damaged sealed day and coverage hour to a file in the folder, and yields the file's path.

    Records that arrived late for such a day stay in the database, and are sealed again.
    """
    folder.mkdir(exist_ok=True)
    for pk in list(SealedDay.objects.values_list("pk", flat=True)):
        day = SealedDay.objects.filter(pk=pk).first()
        if day and _is_damaged(bytes(day.data)):
            file = folder / f"{day.address:08X}-{instant(day.day * DAY_S):%Y-%m-%d}.{pk}.mfc"
            file.write_bytes(day.data)
            with transaction.atomic():
                radios.lock([day.address])
                radio_day = RadioDay.objects.filter(address=day.address, day=day.day)
                radio_day.update(revision=F("revision") + 1, has_rows=True)
                day.delete()
            yield file
    for key in list(CoverageHour.objects.values_list("pk", flat=True)):
        hour = CoverageHour.objects.filter(pk=key).first()
        if hour and _is_damaged(bytes(hour.data)):
            file = folder / f"coverage-{instant(hour.hour * 3600):%Y-%m-%dT%H}.{hour.part}.mfc"
            file.write_bytes(hour.data)
            hour.delete()
            yield file
