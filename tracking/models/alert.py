"""Defines alerts. Clearing and acknowledging are independent, and an alert leaves the console after both."""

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
    cause = models.CharField(max_length=300)  # Examples are `gps_lost`, `rule:12`, `base:690F8101` and `link:URL`.
    # This is the name that the rule, base station or link had at the time.
    label = models.CharField(max_length=300, blank=True)
    detail = models.JSONField(default=dict)  # `alerts.wording` reads this, for keys such as `speed_kmh`.
    lat = models.FloatField(null=True)
    lon = models.FloatField(null=True)
    opened_at = models.DateTimeField(db_index=True)
    raised_at = models.DateTimeField()  # This is when the server learnt of the cause, which began at `opened_at`.
    cleared_at = models.DateTimeField(null=True)
    late = models.BooleanField(default=False)
    acknowledged_at = models.DateTimeField(null=True)
    acknowledged_by = models.CharField(max_length=150, blank=True)
    # This is set if the alert was acknowledged only as part of `inhibited_by`.
    acknowledged_with_cause = models.BooleanField(default=False, db_default=False)
    note = models.TextField(blank=True)
    inhibited_by = models.ForeignKey("self", models.SET_NULL, null=True, related_name="inhibited")
    # These fields hold the alert's `Life` (see `domain.alert_life`). Only `alerts.lifecycle` writes them.
    stage = models.CharField(max_length=15, default="due", db_default="due")
    waiting_for = models.CharField(max_length=15, blank=True, db_default="")
    notify_at = models.DateTimeField(null=True)  # This is the next review, or empty if the alert is not waiting.
    # This is when the alert started again, having outlasted a wider outage or moved to another vehicle.
    reopened_at = models.DateTimeField(null=True)

    place: Any = None  # These two attributes are not stored. `alerts.items.locate` sets them.
    is_private = False  # The alert lies on a private trip, so its place must be hidden.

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
