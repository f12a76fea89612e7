"""What gateways and workers tell the other processes about themselves. Times are Unix seconds."""

from django.db import models

ALIVE_FOR_S = 8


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
        return not self.stopped and now - self.beat_at < ALIVE_FOR_S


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


class Beat(models.Model):
    """When a kind of process last showed that it works. Gateways and workers have tables of their own."""

    name = models.CharField(primary_key=True, max_length=20)
    at = models.FloatField()
