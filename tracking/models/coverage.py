"""Base stations, and signal summed by hour and place."""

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
    """Sums as the first release stored them, until they are packed. WITHOUT ROWID on SQLite, like `Record`."""

    pk = models.CompositePrimaryKey("hour", "cell", "base", "group")
    hour = models.IntegerField()  # since 1970
    cell = models.BigIntegerField()  # an H3 index at the finest resolution
    base = models.BigIntegerField()  # 0 for samples with no signal
    group = models.IntegerField()  # of the vehicle when it measured; 0 for none
    samples = models.IntegerField()  # with a signal
    rss_sum = models.IntegerField()
    dq_samples = models.IntegerField()
    dq_sum = models.IntegerField()
    no_signal = models.IntegerField()


class CoverageBatch(models.Model):
    """What one batch measured in one hour, until it is packed. Adding to sums in place would write a page a sample."""

    hour = models.IntegerField()
    sums = models.TextField()  # a JSON list of rows, each with the fields of `CoverageCell` after the hour


class CoverageHour(models.Model):
    """An hour's sums, as compressed columns with the names of `CoverageCell`. A large fleet's are in several parts."""

    pk = models.CompositePrimaryKey("hour", "part")
    hour = models.IntegerField()
    part = models.IntegerField()
    revision = models.IntegerField()  # rises with each packing, so that two workers cannot undo each other's
    data = models.BinaryField()


class DeadSample(models.Model):
    """A vehicle had no signal in this cell in this hour. It points into history, where the outage can be measured."""

    pk = models.CompositePrimaryKey("cell", "hour", "address")
    cell = models.BigIntegerField()
    hour = models.IntegerField()
    address = models.BigIntegerField()
    time = models.BigIntegerField()
