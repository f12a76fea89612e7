"""Alerts. Cleared and acknowledged are independent facts; an alert leaves the console when it is both."""

from typing import Any

from django.db import models
from django.db.models import Q
from django.utils.translation import gettext_lazy as _

from tracking.domain.alert_kinds import ALERT_KINDS
from tracking.models.vehicle import Vehicle

KINDS = {kind.name: _(kind.title) for kind in ALERT_KINDS}
SEVERITY_CHOICES = {"info": _("Info"), "warning": _("Warning"), "critical": _("Critical")}


class Alert(models.Model):
    kind = models.CharField(max_length=20)
    severity = models.CharField(max_length=10)
    vehicle = models.ForeignKey(Vehicle, models.CASCADE, null=True, db_index=False)
    cause = models.CharField(max_length=300)  # such as `gps_lost`, `rule:12`, `base:690F8101` or `link:URL`
    label = models.CharField(max_length=300, blank=True)  # the rule, base station or link, as named then
    detail = models.JSONField(default=dict)  # what the wording needs, such as `input` or `speed_kmh`
    lat = models.FloatField(null=True)
    lon = models.FloatField(null=True)
    opened_at = models.DateTimeField(db_index=True)
    raised_at = models.DateTimeField()  # when the product learnt of it
    cleared_at = models.DateTimeField(null=True)
    late = models.BooleanField(default=False)
    acknowledged_at = models.DateTimeField(null=True)
    acknowledged_by = models.CharField(max_length=150, blank=True)
    acknowledged_with_cause = models.BooleanField(default=False, db_default=False)  # as part of `inhibited_by`
    note = models.TextField(blank=True)
    inhibited_by = models.ForeignKey("self", models.SET_NULL, null=True, related_name="inhibited")
    # Its place in `domain.alert_life`, which `alerts.lifecycle` alone writes.
    stage = models.CharField(max_length=15, default="due", db_default="due")
    waiting_for = models.CharField(max_length=15, blank=True, db_default="")
    notify_at = models.DateTimeField(null=True)  # when it is looked at again; empty if it waits for nothing
    reopened_at = models.DateTimeField(null=True)  # when it outlasted the wider outage that had inhibited it

    place: Any = None  # not stored: `alerts.items.locate` looks it up
    is_private = False  # likewise: it lies on a private trip, and its place is not to be told

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["vehicle", "cause"], condition=Q(cleared_at=None), name="one_open_alert"),
            models.UniqueConstraint(
                fields=["cause"], condition=Q(cleared_at=None, vehicle=None), name="one_open_site_alert"
            ),
        ]
        indexes = [
            models.Index(fields=["vehicle", "opened_at"], name="alert_by_vehicle"),
            models.Index(fields=["id"], condition=Q(acknowledged_at=None), name="alert_unacknowledged"),
            models.Index(fields=["notify_at"], condition=Q(notify_at__isnull=False), name="alert_held"),
        ]
