"""Defines the one row of site settings, and the revisions by which processes notice a change of configuration.

`Site.revision` rises with every change, so one small query tells a cache whether it is current. If it is not, the other
revisions tell what to reload: `Vehicle.revision` for a change to one vehicle or its assignments, and
`Site.fleet_revision` for a change that can affect any vehicle. `fleet.revisions` compares them.
"""

import time
from typing import Any

from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import connection, models, transaction
from django.db.models.functions import Greatest
from django.utils.translation import gettext_lazy as _

from tracking.domain.night import Night
from tracking.domain.watch import Limits
from tracking.models.tracker_events import usual_non_calls


def between(low: float, high: float) -> list[Any]:
    return [MinValueValidator(low), MaxValueValidator(high)]


class Site(models.Model):
    revision = models.BigIntegerField(default=0, editable=False)
    fleet_revision = models.BigIntegerField(default=0, db_default=0, editable=False)
    silence_periods = models.PositiveSmallIntegerField(
        _("Missed reports before Radio lost"), default=3, validators=between(2, 100)
    )
    silence_grace_s = models.PositiveIntegerField(
        _("Extra wait before Radio lost (s)"), default=5, validators=between(3, 86_400)
    )
    no_fix_s = models.PositiveIntegerField(_("Wait before No fix (s)"), default=60, validators=between(1, 86_400))
    dead_place_delay_s = models.PositiveIntegerField(
        _("Delay notification in known dead places (s)"),
        default=0,
        validators=between(0, 86_400),
        help_text=_("The alert still shows in the console at once. 0 notifies without delay."),
    )
    retention_days = models.PositiveIntegerField(
        _("Keep history for (days)"),
        null=True,
        blank=True,
        validators=between(1, 36_500),
        help_text=_("Older positions and closed alerts are deleted for good. Empty keeps everything."),
    )
    non_call_events = models.JSONField(
        _("Teltonika events that are no call for help"),
        default=usual_non_calls,
        db_default=usual_non_calls(),
        blank=True,
    )
    backup_every_h = models.PositiveSmallIntegerField(
        _("Back up"),
        default=24,
        db_default=24,
        choices=[(0, _("Never")), (6, _("Every 6 hours")), (24, _("Every day")), (168, _("Every Sunday"))],
    )
    backup_hour = models.PositiveSmallIntegerField(
        _("Back up at (hour)"),
        default=3,
        db_default=3,
        validators=between(0, 23),
        help_text=_("In the site's time zone."),
    )
    backups_kept = models.PositiveSmallIntegerField(
        _("Backups to keep"),
        default=7,
        db_default=7,
        validators=between(1, 1000),
        help_text=_("Older ones are deleted once a new one has been verified."),
    )
    night_from_hour = models.PositiveSmallIntegerField(
        _("Night begins at (hour)"),
        default=Night().from_hour,
        db_default=Night().from_hour,
        validators=between(0, 23),
        help_text=_("For “Last night” on the pages and in scheduled reports."),
    )
    night_to_hour = models.PositiveSmallIntegerField(
        _("Night ends at (hour)"), default=Night().to_hour, db_default=Night().to_hour, validators=between(0, 23)
    )

    class Meta:
        verbose_name = _("Settings")

    def __str__(self) -> str:
        return "Morsefleet"

    def save(self, **options: Any) -> None:
        with transaction.atomic():
            self.revision = self.fleet_revision = Site.touch()
            super().save(**options)

    @property
    def limits(self) -> Limits:
        return Limits(self.silence_periods, self.silence_grace_s, self.no_fix_s)

    @property
    def night(self) -> Night:
        return Night(self.night_from_hour, self.night_to_hour)

    @classmethod
    def load(cls) -> "Site":
        return cls.objects.filter(pk=1).first() or cls(pk=1)

    @classmethod
    def current_revision(cls) -> int:
        """Returns the revision. It uses raw SQL, since the ORM's query would take an eighth of a small batch's time."""
        with connection.cursor() as cursor:
            cursor.execute(f"SELECT max(revision) FROM {cls._meta.db_table}")
            return cursor.fetchone()[0] or 0

    @classmethod
    def lock_configuration(cls) -> None:
        """Locks out other changes of configuration until the transaction ends, without invalidating any cache."""
        cls._update(revision=models.F("revision"))

    @classmethod
    def touch(cls, *, whole_fleet: bool = True) -> int:
        """Marks the cached configuration as stale, and returns the new revision. It also takes the lock.

        Saving a `Configuration` does this by itself. Call it in a transaction that changes such rows in bulk.
        """
        # The revision comes from the clock, so that a revision that was rolled back is never used again.
        revision = Greatest(models.F("revision") + 1, time.time_ns() // 1000)
        cls._update(revision=revision, fleet_revision=revision if whole_fleet else models.F("fleet_revision"))
        return cls.current_revision()

    @classmethod
    def _update(cls, **values: Any) -> None:
        if not cls.objects.filter(pk=1).update(**values):
            Site.objects.bulk_create([Site(pk=1)], ignore_conflicts=True)
            cls.objects.filter(pk=1).update(**values)


class Configuration(models.Model):
    """This is the base of models that processes cache in memory. Saving or deleting a row invalidates the caches."""

    affects_whole_fleet = True

    class Meta:
        abstract = True

    def save(self, **options: Any) -> None:
        with transaction.atomic():
            revision = Site.touch(whole_fleet=self.affects_whole_fleet)
            self.revised(revision)
            self.revise_vehicles(revision)
            super().save(**options)

    def delete(self, *args: Any, **options: Any) -> tuple[int, dict[str, int]]:
        with transaction.atomic():
            self.revise_vehicles(Site.touch(whole_fleet=self.affects_whole_fleet))
            return super().delete(*args, **options)

    def revised(self, revision: int) -> None:
        """Lets a subclass act on the new revision, just before the row is saved."""

    def revise_vehicles(self, revision: int) -> None:
        """Gives the revision to the vehicles that the row affects, if those are not the whole fleet."""
