"""Defines base stations, and the radio signal's sums by hour and place."""

from django.db import models
from django.utils.translation import gettext_lazy as _

from tracking.domain.address import format_address
from tracking.models.site import between


class BaseStation(models.Model):
    address = models.BigIntegerField(primary_key=True, editable=False)
    name = models.CharField(_("Name"), max_length=100, blank=True, db_default="")
    lat = models.FloatField(_("Latitude"), null=True, blank=True, validators=between(-90, 90))
    lon = models.FloatField(_("Longitude"), null=True, blank=True, validators=between(-180, 180))
    heard_at = models.FloatField(null=True, editable=False)

    class Meta:
        ordering = ["address"]
        verbose_name = _("Base station")

    def __str__(self) -> str:
        return self.name or format_address(self.address)


class CoverageCell(models.Model):
    """A row has sums in the first release's format, until they are packed. It is WITHOUT ROWID on SQLite."""

    pk = models.CompositePrimaryKey("hour", "cell", "base", "group")
    hour = models.IntegerField()  # Hours are counted from 1970.
    cell = models.BigIntegerField()  # This is an H3 index at the finest resolution.
    base = models.BigIntegerField()  # This is 0 for samples with no signal.
    group = models.IntegerField()  # This is the vehicle's group at the time, or 0 for none.
    samples = models.IntegerField()  # This counts only the samples with a signal.
    rss_sum = models.IntegerField()
    dq_samples = models.IntegerField()
    dq_sum = models.IntegerField()
    no_signal = models.IntegerField()


class CoverageBatch(models.Model):
    """A row has one batch's sums for one hour, until they are packed into `CoverageHour`.

    Rows are only appended, because updating sums in place would write a database page for each sample.
    """

    hour = models.IntegerField()
    sums = models.TextField()  # This is a JSON list of rows, each with the fields of `CoverageCell` after `hour`.


class CoverageHour(models.Model):
    """A row has an hour's sums, as compressed columns named as in `CoverageCell`. A large hour has several parts."""

    pk = models.CompositePrimaryKey("hour", "part")
    hour = models.IntegerField()
    part = models.IntegerField()
    # This rises with each packing, so that two workers cannot overwrite each other's work.
    revision = models.IntegerField()
    data = models.BinaryField()


class DeadSample(models.Model):
    """A row says that a radio had no signal in a cell, and when, so that the gap can be measured in its history."""

    pk = models.CompositePrimaryKey("cell", "hour", "address")
    cell = models.BigIntegerField()
    hour = models.IntegerField()
    address = models.BigIntegerField()
    time = models.BigIntegerField()


class RecorderMark(models.Model):
    """A row is the time of one numbered record. It has no position, and outlasts history. See `coverage.marks`."""

    pk = models.CompositePrimaryKey("address", "time", "recorder", "no")
    address = models.BigIntegerField()
    time = models.BigIntegerField()
    recorder = models.BigIntegerField()
    no = models.BigIntegerField()
