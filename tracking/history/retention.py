"""Deletes history that is older than the site settings keep, in steps that are too small to hold up ingest."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable
from itertools import islice

from django.db import transaction
from django.db.models import Model, Q

from tracking.domain.instants import instant
from tracking.domain.timing import BUCKET_S, DAY_S
from tracking.fleet import radios
from tracking.history import record_tail
from tracking.models import (
    Alert,
    Assignment,
    CoverageBatch,
    CoverageCell,
    CoverageHour,
    DeadSample,
    Derived,
    Misdated,
    RadioDay,
    Record,
    SealedDay,
    Site,
    TripNote,
    bulk,
)

STEP_ROWS = 2_000
_STEP_DAYS = 50  # A step deletes this many radios' days or hours of coverage, which are large rows.


def prune_step(now: float, before_pruning: Callable[[int], None] = lambda kept_from: None) -> int:
    """Deletes one batch, and returns the number of rows deleted, which is 0 when nothing is left to do.

    Records are deleted in whole UTC days. `before_pruning` is first called with the time from which they are kept.
    """
    if (days := Site.load().retention_days) is None:
        return 0
    cutoff = int(now) - days * DAY_S
    first_day = cutoff // DAY_S
    before_pruning(first_day * DAY_S)
    record_tail.merge()
    return (
        _delete(Record, "bucket", first_day * DAY_S // BUCKET_S, STEP_ROWS)
        or _delete_days(first_day)
        or _delete(CoverageHour, "hour", cutoff // 3600, _STEP_DAYS)
        or _delete(CoverageBatch, "hour", cutoff // 3600, _STEP_DAYS)
        or _delete(CoverageCell, "hour", cutoff // 3600, STEP_ROWS)
        or _delete(DeadSample, "hour", cutoff // 3600, STEP_ROWS)
        or _delete(Misdated, "time", first_day * DAY_S, STEP_ROWS)
        or _delete_alerts(cutoff)
        or _delete_notes(cutoff - DAY_S)
    )


def _delete(model: type[Model], column: str, below: int, most: int) -> int:
    """Deletes up to `most` rows whose `column` is less than `below`, and returns their number."""
    table = model._meta.db_table
    key = ", ".join(f'"{field.column}"' for field in model._meta.pk_fields)
    oldest = f'SELECT {key} FROM {table} WHERE "{column}" < %s ORDER BY {key} LIMIT %s'
    return bulk.execute(f'DELETE FROM {table} WHERE "{column}" < %s AND ({key}) IN ({oldest})', [below, below, most])


def _delete_days(below: int) -> int:
    """Deletes some radios' days before the day `below`, with their sealed records and derived data."""
    old = list(RadioDay.objects.filter(day__lt=below).values_list("address", "day")[:_STEP_DAYS])
    if not old:
        return 0
    with transaction.atomic():
        # Advance `sealed_to`, so that a late record creates its `RadioDay` row again.
        radios.note_sealed({address for address, _ in old}, below * DAY_S)
        for address, day in old:
            carriers = Assignment.objects.filter(address=address).values("vehicle")
            Derived.objects.filter(vehicle__in=carriers, day=day).delete()
            SealedDay.objects.filter(address=address, day=day).delete()
        return RadioDay.objects.filter(pk__in=old).delete()[0]


def _delete_alerts(cutoff: int) -> int:
    """Deletes old alerts, except any that is still on the console or has a notification waiting to be sent."""
    closed = Alert.objects.filter(opened_at__lt=instant(cutoff), cleared_at__lt=instant(cutoff))
    closed = closed.exclude(acknowledged_at=None).exclude(deliveries__due_at__isnull=False)
    return Alert.objects.filter(pk__in=list(closed.values_list("pk", flat=True)[:200])).delete()[0]


def _delete_notes(before: int) -> int:
    """Deletes old trip notes, except a private note that still hides history or the place of a remaining alert."""
    old = TripNote.objects.filter(Q(private=False) | Q(hidden_to__lt=before), ended_at__lt=instant(before))
    alerts = Alert.objects.filter(opened_at__lt=instant(before), vehicle__in=old.filter(private=True).values("vehicle"))
    times: defaultdict[int, list[float]] = defaultdict(list)
    for vehicle, opened_at in alerts.order_by("opened_at").values_list("vehicle", "opened_at"):
        times[vehicle].append(opened_at.timestamp())
    spent = (
        note.pk
        for note in old
        if not note.private or not _any_between(times[note.vehicle_id], note.hidden_from or 0, note.hidden_to or 0)
    )
    return TripNote.objects.filter(pk__in=list(islice(spent, 200))).delete()[0]


def _any_between(times: list[float], start: int, end: int) -> bool:
    return bisect_left(times, start) < bisect_left(times, end)
