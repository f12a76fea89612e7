"""What gateways and workers tell the other processes about themselves. Times are Unix seconds."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from django.db import connection, models, transaction

from tracking import clock
from tracking.models import bulk

ALIVE_FOR_S = 8
STUCK_AFTER_S = 15
CLOCK = "clock"  # the name of the `Chore` that holds the `domain.reckoning.Reckoning`


class Gateway(models.Model):
    id = models.CharField(primary_key=True, max_length=32)  # its spool's identity
    beat_at = models.FloatField()
    ingested_to = models.FloatField()  # all live traffic that it received before this is stored
    stopped = models.BooleanField(default=False)  # on purpose
    status = models.JSONField(default=dict)  # links, counts and spool
    samples = models.JSONField(default=dict)  # recent and refused datagrams

    def __str__(self) -> str:
        return str(self.status.get("host", self.pk))

    def is_alive(self, now: float) -> bool:
        return not self.stopped and abs(now - self.beat_at) < ALIVE_FOR_S

    @classmethod
    def read_all(cls, now: float) -> list[Self]:
        """One whose beat is waiting for a lock on this table is not gone, but stuck."""
        gateways = list(cls.objects.defer("samples"))
        overdue = [each for each in gateways if not (each.stopped or each.is_alive(now))]
        if overdue and cls._is_waited_for():
            for each in overdue:
                each.status |= {"at": now, "behind_s": now - each.beat_at, "stuck": now - each.beat_at > STUCK_AFTER_S}
                each.beat_at = now
        return gateways

    @classmethod
    def _is_waited_for(cls) -> bool:
        if connection.vendor != "postgresql":
            return False
        with connection.cursor() as cursor:
            cursor.execute("SELECT 1 FROM pg_locks WHERE NOT granted AND relation = %s::regclass", [cls._meta.db_table])
            return bool(cursor.fetchone())


class Outage(models.Model):
    """A time when no gateway was listening. It does not count as any vehicle's silence."""

    down_at = models.FloatField()
    up_at = models.FloatField(db_index=True)


class Trace(models.Model):
    """An address whose datagrams someone is watching on the diagnostics page."""

    address = models.BigIntegerField(primary_key=True)
    until = models.FloatField()


class WorkerBeat(models.Model):
    """One row: when any worker last went through the deadlines."""

    beat_at = models.FloatField()

    @classmethod
    def note(cls, now: float) -> None:
        bulk.insert(cls, ("id", "beat_at"), [(1, now)], "(id) DO UPDATE SET beat_at = excluded.beat_at")


class Beat(models.Model):
    """When something last showed that it works. Gateways and workers have tables of their own."""

    name = models.CharField(primary_key=True, max_length=20)
    at = models.FloatField()

    @classmethod
    def note(cls, name: str) -> None:
        bulk.insert(cls, ("name", "at"), [(name, clock.now())], "(name) DO UPDATE SET at = excluded.at")


class Chore(models.Model):
    """How a long job of the worker stands, for Diagnostics and `/metrics`."""

    name = models.CharField(primary_key=True, max_length=20)
    status = models.JSONField(default=dict)

    @classmethod
    @contextmanager
    def editing(cls, name: str) -> Iterator[Self]:
        """A transaction in which the row is locked, and at whose end it is saved."""
        with transaction.atomic():
            cls.objects.get_or_create(name=name)
            yield (chore := cls.objects.select_for_update().get(name=name))
            chore.save()

    @classmethod
    def catch_up_clock(cls) -> None:
        """If another process or thread has just moved the site's time, this one follows now."""
        status = cls.status_of(CLOCK)
        clock.catch_up(status.get("moves", 0), status.get("moved_s", 0))

    @classmethod
    def status_of(cls, name: str) -> dict[str, Any]:
        """In SQL, since the clock's is read for every batch, and the ORM would take ten times as long."""
        rows = bulk.fetch(f"SELECT CAST(status AS TEXT) FROM {cls._meta.db_table} WHERE name = %s", [name])
        return json.loads(rows[0][0]) if rows else {}
