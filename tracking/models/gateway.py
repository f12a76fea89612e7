"""Defines the status that gateways and workers store for the other processes. Times are Unix seconds."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from django.db import connection, models, transaction

from tracking import clock
from tracking.models import bulk

ALIVE_FOR_S = 8
STUCK_AFTER_S = 15
CLOCK = "clock"  # The `Chore` of this name holds the `domain.reckoning.Reckoning`.


class Gateway(models.Model):
    id = models.CharField(primary_key=True, max_length=32)  # This is the id of the gateway's spool.
    beat_at = models.FloatField()
    ingested_to = models.FloatField()  # All live traffic that the gateway received before this is stored.
    stopped = models.BooleanField(default=False)  # The gateway was shut down on purpose.
    status = models.JSONField(default=dict)  # This describes the links, the counters and the spool.
    samples = models.JSONField(default=dict)  # These are recent and refused datagrams.

    def __str__(self) -> str:
        return str(self.status.get("host", self.pk))

    def is_alive(self, now: float) -> bool:
        return not self.stopped and abs(now - self.beat_at) < ALIVE_FOR_S

    @classmethod
    def read_all(cls, now: float) -> list[Self]:
        """Returns all gateways. While a write waits for a lock on this table, an overdue gateway counts as alive."""
        gateways = list(cls.objects.defer("samples"))
        overdue = [each for each in gateways if not (each.stopped or each.is_alive(now))]
        if overdue and cls._is_waited_for():
            for each in overdue:
                each.status |= {"at": now, "behind_s": now - each.beat_at, "stuck": now - each.beat_at > STUCK_AFTER_S}
                each.beat_at = now
        return gateways

    @classmethod
    def _is_waited_for(cls) -> bool:
        """Returns whether any PostgreSQL session is waiting for a lock on this table."""
        if connection.vendor != "postgresql":
            return False
        with connection.cursor() as cursor:
            cursor.execute("SELECT 1 FROM pg_locks WHERE NOT granted AND relation = %s::regclass", [cls._meta.db_table])
            return bool(cursor.fetchone())


class Outage(models.Model):
    """An outage is a period in which no gateway was listening. It does not count towards any vehicle's silence."""

    down_at = models.FloatField()
    up_at = models.FloatField(db_index=True)


class Trace(models.Model):
    """A trace is an address whose datagrams someone is watching on the Diagnostics page."""

    address = models.BigIntegerField(primary_key=True)
    until = models.FloatField()


class WorkerBeat(models.Model):
    """The only row says when any worker last checked the deadlines."""

    beat_at = models.FloatField()

    @classmethod
    def note(cls, now: float) -> None:
        bulk.insert(cls, ("id", "beat_at"), [(1, now)], "(id) DO UPDATE SET beat_at = excluded.beat_at")


class Beat(models.Model):
    """A beat says when the named thing last worked. Gateways and workers have tables of their own."""

    name = models.CharField(primary_key=True, max_length=20)
    at = models.FloatField()

    @classmethod
    def note(cls, name: str) -> None:
        bulk.insert(cls, ("name", "at"), [(name, clock.now())], "(name) DO UPDATE SET at = excluded.at")


class Chore(models.Model):
    """A chore holds the status of a long-running job, for other processes, Diagnostics and `/metrics`."""

    name = models.CharField(primary_key=True, max_length=20)
    status = models.JSONField(default=dict)

    @classmethod
    @contextmanager
    def editing(cls, name: str) -> Iterator[Self]:
        """Yields the locked row in a transaction, and saves the row at the end of the block."""
        with transaction.atomic():
            cls.objects.get_or_create(name=name)
            chore = cls.objects.select_for_update().get(name=name)
            yield chore
            chore.save()

    @classmethod
    def catch_up_clock(cls) -> None:
        """Applies to this process's clock any move of the site time that it has not followed yet."""
        status = cls.status_of(CLOCK)
        clock.catch_up(status.get("moves", 0), status.get("moved_s", 0))

    @classmethod
    def status_of(cls, name: str) -> dict[str, Any]:
        """Returns a chore's status. Raw SQL is ten times as fast as the ORM, and every batch reads the clock's."""
        rows = bulk.fetch(f"SELECT CAST(status AS TEXT) FROM {cls._meta.db_table} WHERE name = %s", [name])
        return json.loads(rows[0][0]) if rows else {}
