"""Defines the destinations of notifications, and the deliveries that make up the outbox."""

from collections.abc import Iterable
from typing import Any

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db import models, transaction
from django.db.models import Case, F, Q, Value, When
from django.utils.translation import gettext_lazy as _

from tracking.domain import audience
from tracking.models.alert import SEVERITY_CHOICES, Alert
from tracking.models.hours import WithHours
from tracking.models.site import between
from tracking.models.vehicle import Group


class Destination(WithHours):
    name = models.CharField(_("Name"), max_length=100)
    url = models.CharField(_("Apprise URL"), max_length=2000)
    enabled = models.BooleanField(_("Enabled"), default=True)
    language = models.CharField(_("Language"), max_length=10, choices=settings.LANGUAGES, default="en")
    kinds = models.JSONField(_("Only these kinds"), default=list, blank=True)
    min_severity = models.CharField(_("Lowest severity"), max_length=10, choices=SEVERITY_CHOICES, default="info")
    groups = models.ManyToManyField(Group, blank=True, verbose_name=_("Only these groups"))
    hours_from = models.TimeField(_("On duty from"), null=True, blank=True)
    hours_to = models.TimeField(
        _("On duty until"), null=True, blank=True, help_text=_("In the site's time zone. It may cross midnight.")
    )
    escalate_to = models.ForeignKey("self", models.SET_NULL, null=True, blank=True, verbose_name=_("Escalate to"))
    escalate_after_s = models.PositiveIntegerField(
        _("Escalate if unacknowledged for (s)"), default=600, validators=between(1, 7 * 86_400)
    )
    escalation_only = models.BooleanField(_("Receives escalations only"), default=False)
    short = models.BooleanField(
        _("Short messages"),
        default=False,
        db_default=False,
        help_text=_("At most 160 characters, for a webhook or an e-mail address that leads to an SMS."),
    )
    paused_until = models.DateTimeField(null=True, editable=False)  # The messaging service's rate limit sets this.

    class Meta:
        ordering = ["name", "id"]
        verbose_name = _("Destination")

    def __str__(self) -> str:
        return self.name

    def delete(self, *args: Any, **options: Any) -> tuple[int, dict[str, int]]:
        """Deletes the destination and withdraws its queued messages. Its deliveries stay in the log, with its name."""
        with transaction.atomic():
            Delivery.objects.filter(destination=self).withdraw()
            self.deliveries.update(deleted_destination=self.name)
            return super().delete(*args, **options)

    def clean(self) -> None:
        super().clean()
        if self.pk and self.escalate_to_id == self.pk:
            raise ValidationError({"escalate_to": _("A destination cannot escalate to itself.")})

    def as_domain(self, groups: Iterable[int]) -> audience.Destination:
        return audience.Destination(
            self.pk,
            enabled=self.enabled,
            kinds=frozenset(self.kinds),
            min_severity=self.min_severity,
            groups=frozenset(groups),
            hours=self.hours,
            escalate_to=self.escalate_to_id,
            escalate_after_s=self.escalate_after_s,
            escalation_only=self.escalation_only,
        )


class Deliveries(models.QuerySet["Delivery"]):
    def withdraw(self) -> None:
        """Takes the deliveries out of the outbox. Each keeps a status that says whether it may have arrived."""
        status = Case(
            When(sent_at__isnull=False, then=F("status")),
            When(unanswered__gt=0, then=Value(Delivery.Status.UNANSWERED)),
            default=Value(Delivery.Status.CANCELLED),
        )
        self.exclude(due_at=None).update(status=status, due_at=None)


class Delivery(models.Model):
    """A delivery is one notification for one destination. It is queued while it has a `due_at`, then only logged."""

    class Event(models.TextChoices):
        OPENED = "opened", _("Alert")
        CLEARED = "cleared", _("Recovery")
        ESCALATED = "escalated", _("Escalation")

    class Status(models.TextChoices):
        PENDING = "pending", _("Waiting")
        HELD = "held", _("Held for a digest")
        SENT = "sent", _("Sent")
        DIGESTED = "digested", _("Sent in a digest")
        CANCELLED = "cancelled", _("No longer needed")
        UNANSWERED = "unanswered", _("Sent, but never confirmed")

    alert = models.ForeignKey(Alert, models.CASCADE, related_name="deliveries")
    destination = models.ForeignKey(Destination, models.SET_NULL, null=True, related_name="deliveries")
    # This keeps the name of a destination that was deleted.
    deleted_destination = models.CharField(max_length=100, blank=True, db_default="")
    event = models.CharField(max_length=10, choices=Event)
    status = models.CharField(max_length=10, choices=Status, default=Status.PENDING)
    created_at = models.DateTimeField()
    due_at = models.DateTimeField(null=True)  # This is empty once there is nothing left to send.
    leased_until = models.DateTimeField(null=True)  # Kept because a release offered it.
    attempts = models.PositiveIntegerField(default=0)
    sent_at = models.DateTimeField(null=True)
    error = models.TextField(blank=True)  # If `sent_at` is set too, only some recipients got the message.
    first_tried_at = models.DateTimeField(null=True)
    # This counts the attempts that got no answer, and so may have arrived.
    unanswered = models.PositiveIntegerField(default=0, db_default=0)
    reached = models.JSONField(default=list, db_default=[])  # A retry leaves out these recipients.

    objects = Deliveries.as_manager()

    class Meta:
        indexes = [models.Index(fields=["destination", "due_at"], condition=Q(due_at__isnull=False), name="outbox")]
