"""Defines drivers and their shifts, notes on trips, meter readings and services."""

from datetime import date, timedelta
from typing import Any

from django.core.exceptions import ValidationError
from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from tracking import clock
from tracking.domain.timing import DAY_S
from tracking.models.site import between
from tracking.models.vehicle import Vehicle

_MOST_KM = 10_000_000
_MOST_H = 1_000_000


def plain_key(key: str) -> str:
    """Normalises a driver's key, since key readers and printed labels differ in case, separators and zeros."""
    return "".join(filter(str.isalnum, key)).upper().lstrip("0")


class Driver(models.Model):
    name = models.CharField(_("Name"), max_length=100)
    key = models.CharField(
        _("Driver's key"), max_length=64, blank=True, help_text=_("As a vehicle's details show it. It outranks shifts.")
    )
    key_since = models.FloatField(default=0, editable=False)  # This is in Unix seconds.
    former_keys = models.JSONField(default=list, editable=False)  # Each is a key and when it was given up.

    class Meta:
        ordering = ["name", "id"]
        verbose_name = _("Driver")

    def __str__(self) -> str:
        return self.name

    def save(self, **options: Any) -> None:
        """Saves the driver, and remembers a replaced key for its past trips.

        A key held under a day counts as a typo.
        """
        old_key = Driver.objects.filter(pk=self.pk).values_list("key", flat=True).first() or ""
        if plain_key(old_key) != plain_key(self.key):
            if old_key and clock.now() - self.key_since > DAY_S:
                self.former_keys = [*self.former_keys, [old_key, clock.now()]]
            self.key_since = clock.now()
        super().save(**options)

    def clean(self) -> None:
        for other in Driver.objects.exclude(pk=self.pk).exclude(key="") if self.key else ():
            if plain_key(other.key) == plain_key(self.key):
                raise ValidationError({"key": _("%(name)s has that key.") % {"name": other}})


class Shift(models.Model):
    vehicle = models.ForeignKey(Vehicle, models.CASCADE, related_name="shifts", verbose_name=_("Vehicle"))
    driver = models.ForeignKey(Driver, models.PROTECT, related_name="shifts", verbose_name=_("Driver"))
    started_at = models.DateTimeField(_("From"))
    ended_at = models.DateTimeField(
        _("Until"), null=True, blank=True, help_text=_("Empty: until the next shift with no end.")
    )

    class Meta:
        ordering = ["-started_at", "-id"]
        verbose_name = _("Shift")

    def __str__(self) -> str:
        return f"{self.driver}, {self.vehicle}"

    def clean(self) -> None:
        if self.started_at and self.ended_at and self.ended_at <= self.started_at:
            raise ValidationError({"ended_at": _("A shift must end after it starts.")})


class TripNote(models.Model):
    """A note applies to whichever trips overlap its period, so it survives when trips are derived again."""

    vehicle = models.ForeignKey(
        Vehicle, models.CASCADE, related_name="trip_notes", db_index=False, verbose_name=_("Vehicle")
    )
    started_at = models.DateTimeField(_("Start"))
    ended_at = models.DateTimeField(_("End"))
    # This is the radio's address. The note follows that radio if its assignment is corrected.
    address = models.BigIntegerField(null=True, editable=False)
    purpose = models.TextField(_("Purpose"), blank=True)
    private = models.BooleanField(_("Private"), default=False)
    # For a private trip, these Unix seconds span the trip and the stops before and after it. See `history.privacy`.
    hidden_from = models.BigIntegerField(null=True, editable=False)
    hidden_to = models.BigIntegerField(null=True, editable=False)

    class Meta:
        verbose_name = _("Trip")
        indexes = [models.Index(fields=["vehicle", "started_at"], name="trip_note_by_vehicle")]

    def __str__(self) -> str:
        return f"{self.vehicle}, {timezone.localtime(self.started_at):%Y-%m-%d %H:%M}"


class Reading(models.Model):
    vehicle = models.ForeignKey(Vehicle, models.CASCADE, related_name="readings", verbose_name=_("Vehicle"))
    at = models.DateTimeField(_("Time"), default=clock.moment)
    odometer_km = models.FloatField(_("Odometer (km)"), null=True, blank=True, validators=between(0, _MOST_KM))
    engine_h = models.FloatField(_("Engine hours"), null=True, blank=True, validators=between(0, _MOST_H))
    # The reading was computed by `meters.carry_to`, and not typed in.
    is_carried = models.BooleanField(default=False, editable=False)
    # These are what had been tracked up to the reading, from an arbitrary zero. They are set only once retention has
    # passed the reading, and stand in for the deleted history. See `office.tracked`.
    tracked_km = models.FloatField(null=True, editable=False)
    tracked_h = models.FloatField(null=True, editable=False)

    class Meta:
        ordering = ["-at", "-id"]
        verbose_name = _("Reading")

    def __str__(self) -> str:
        return f"{self.vehicle}, {timezone.localtime(self.at):%Y-%m-%d %H:%M}"

    def clean(self) -> None:
        if self.odometer_km is None and self.engine_h is None:
            raise ValidationError(_("Give the odometer, the engine hours or both."))
        if self.at and self.at > clock.moment() + timedelta(minutes=5):
            raise ValidationError({"at": _("A reading cannot be from the future.")})


class Service(models.Model):
    vehicle = models.ForeignKey(Vehicle, models.CASCADE, related_name="services", verbose_name=_("Vehicle"))
    name = models.CharField(_("Name"), max_length=100)
    due_km = models.PositiveIntegerField(_("Due at (km)"), null=True, blank=True, validators=between(0, _MOST_KM))
    due_engine_h = models.PositiveIntegerField(
        _("Due at (engine hours)"), null=True, blank=True, validators=between(0, _MOST_H)
    )
    due_on = models.DateField(
        _("Due on"),
        null=True,
        blank=True,
        help_text=_("It is due at whichever of the three comes first."),
        validators=[MinValueValidator(date(1970, 1, 1)), MaxValueValidator(date(2200, 1, 1))],
    )
    every_km = models.PositiveIntegerField(_("Then every (km)"), null=True, blank=True, validators=between(1, _MOST_KM))
    every_engine_h = models.PositiveIntegerField(
        _("Then every (engine hours)"), null=True, blank=True, validators=between(1, _MOST_H)
    )
    every_months = models.PositiveSmallIntegerField(
        _("Then every (months)"),
        null=True,
        blank=True,
        validators=between(1, 600),
        help_text=_("Counted from when it is marked done."),
    )
    done_at = models.DateTimeField(_("Last done"), null=True, blank=True, editable=False)
    # This has the due values and `done_at` from before the last Mark done, for as long as that can be undone.
    before_done = models.JSONField(null=True, editable=False)

    class Meta:
        ordering = ["name", "id"]
        verbose_name = _("Service")

    def __str__(self) -> str:
        return f"{self.name}, {self.vehicle}"

    @property
    def is_planned(self) -> bool:
        """Returns False once the service has been done and does not repeat."""
        return (self.due_km, self.due_engine_h, self.due_on) != (None, None, None)

    def clean(self) -> None:
        if not (self.is_planned or self.done_at):
            raise ValidationError(_("Say when it is due: at a distance, at some engine hours or on a date."))
