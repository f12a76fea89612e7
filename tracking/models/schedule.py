"""Defines scheduled reports, and their runs."""

from typing import Any

from django.db import models
from django.utils.translation import gettext_lazy as _

from tracking import clock
from tracking.models.notification import Destination
from tracking.models.site import between
from tracking.models.vehicle import Group


class Schedule(models.Model):
    name = models.CharField(_("Name"), max_length=100)
    kind = models.CharField(_("Report"), max_length=20, default="daily")
    by = models.CharField(_("Sum by"), max_length=10, blank=True)
    group = models.ForeignKey(
        Group,
        models.PROTECT,
        null=True,
        blank=True,
        verbose_name=_("Group"),
        help_text=_("Empty: all that the destination's groups may see."),
    )
    every = models.CharField(
        _("Send"),
        max_length=10,
        default="week",
        choices={
            "day": _("Every day, for the day before"),
            "night": _("Every morning, for last night"),
            "24_hours": _("Every day, for the last 24 hours"),
            "week": _("On Mondays, for the week before"),
            "month": _("On the 1st, for the month before"),
        },
    )
    hour = models.PositiveSmallIntegerField(
        _("At (hour)"),
        default=6,
        validators=between(0, 23),
        help_text=_("In the site's time zone. A night's report is never sent before the night ends."),
    )
    format = models.CharField(_("File"), max_length=10, default="xlsx", choices={"xlsx": "XLSX", "csv-local": "CSV"})
    destination = models.ForeignKey(Destination, models.PROTECT, verbose_name=_("Destination"))
    enabled = models.BooleanField(_("Enabled"), default=True)
    since = models.DateTimeField(editable=False)  # Reports that were due before this time are not sent.

    class Meta:
        ordering = ["name", "id"]
        verbose_name = _("Scheduled report")

    def __str__(self) -> str:
        return self.name

    def save(self, **options: Any) -> None:
        if not Schedule.objects.filter(pk=self.pk, enabled=True, every=self.every).exists():
            self.since = clock.moment()
            options.pop("update_fields", None)
        super().save(**options)


class ScheduleRun(models.Model):
    """A run is one period's scheduled report. Its unique row keeps it from being sent twice.

    Times are Unix seconds.
    """

    schedule = models.ForeignKey(Schedule, models.CASCADE, related_name="runs", db_index=False)
    first = models.DateField()
    last = models.DateField()
    due_at = models.FloatField()
    # This is emptied when the report is handed over for sending, and set again only if that clearly fails.
    next_try_at = models.FloatField(null=True)
    sent_at = models.FloatField(null=True)
    error = models.TextField(blank=True)
    reached = models.JSONField(default=list)  # A retry leaves out these recipients, who have the report.
    # A run that is not for whole days has its schedule's `every`, and its exact period.
    every = models.CharField(max_length=10, blank=True, default="", db_default="")
    start = models.BigIntegerField(null=True)
    end = models.BigIntegerField(null=True)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["schedule", "first", "last", "every"], name="one_run_a_period")]
