"""Prunes what is older than the site keeps, in steps too small for ingest to notice."""

from django.db import connection
from django.db.models import Exists, OuterRef

from tracking.domain.instants import instant
from tracking.domain.timing import BUCKET_S, DAY_S
from tracking.models import Alert, CoverageCell, DeadSample, Misdated, RadioDay, Record, Site

STEP_ROWS = 2_000


def prune_step(now: float) -> int:
    """Returns the number of rows deleted; 0 when nothing is left to do."""
    if (days := Site.load().retention_days) is None:
        return 0
    cutoff = int(now) - days * DAY_S
    return (
        _delete(Record, "bucket", cutoff // BUCKET_S)
        or _delete(CoverageCell, "hour", cutoff // 3600)
        or _delete(DeadSample, "hour", cutoff // 3600)
        or _delete(Misdated, "time", cutoff)
        or _delete_days(cutoff // DAY_S)
        or _delete_alerts(cutoff)
    )


def _delete(model: type[Record | CoverageCell | DeadSample | Misdated], column: str, below: int) -> int:
    table, key = model._meta.db_table, ", ".join(f'"{field.column}"' for field in model._meta.pk_fields)
    oldest = f'SELECT {key} FROM {table} WHERE "{column}" < %s ORDER BY {key} LIMIT %s'
    with connection.cursor() as cursor:
        cursor.execute(
            f'DELETE FROM {table} WHERE "{column}" < %s AND ({key}) IN ({oldest})', [below, below, STEP_ROWS]
        )
        return int(cursor.rowcount)


def _delete_days(below: int) -> int:
    """A radio's latest day stays: ingest takes it as written."""
    later = RadioDay.objects.filter(address=OuterRef("address"), day__gt=OuterRef("day"))
    old = list(RadioDay.objects.filter(Exists(later), day__lt=below).values_list("address", "day")[:400])
    return RadioDay.objects.filter(pk__in=old).delete()[0] if old else 0


def _delete_alerts(cutoff: int) -> int:
    """Not one that is still on the console, or whose message is still on its way."""
    closed = Alert.objects.filter(opened_at__lt=instant(cutoff), cleared_at__lt=instant(cutoff))
    closed = closed.exclude(acknowledged_at=None).exclude(deliveries__due_at__isnull=False)
    return Alert.objects.filter(pk__in=list(closed.values_list("pk", flat=True)[:200])).delete()[0]
