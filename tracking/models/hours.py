"""Defines the hours and weekdays to which a rule or a destination can be limited."""

from datetime import time

from django.core.exceptions import ValidationError
from django.db import models
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from tracking.domain.hours import Hours


class WithHours(models.Model):
    """A subclass declares `hours_from` and `hours_to` itself, so that they have its own labels."""

    hours_from: "models.TimeField[time | None, time | None]"
    hours_to: "models.TimeField[time | None, time | None]"
    weekdays = models.JSONField(_("Only these days"), default=list, db_default=[], blank=True)  # Monday is 1.

    class Meta:
        abstract = True

    def clean(self) -> None:
        if (self.hours_from is None) != (self.hours_to is None):
            raise ValidationError({"hours_to": _("Give both times, or neither.")})
        self.weekdays = sorted(set(self.weekdays))

    @property
    def hours(self) -> Hours:
        return Hours(self.hours_from, self.hours_to, timezone.get_default_timezone(), frozenset(self.weekdays))
