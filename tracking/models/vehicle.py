"""Defines vehicles, their groups and input profiles, and the assignments of radios to vehicles."""

from collections.abc import Collection
from typing import Any

from django.db import models
from django.db.models import F, Q
from django.utils.translation import gettext
from django.utils.translation import gettext_lazy as _

from tracking.domain.address import kind_of
from tracking.domain.device_kinds import BY_NAME, default_ignition
from tracking.models import labels
from tracking.models.site import Configuration, between

INPUT_NAMES = (*(f"DI{bit}" for bit in range(8)), "RTS")
TRACKER_IGNITION = 0  # Kept because a release offered it.
INPUT_CHOICES = list(enumerate(INPUT_NAMES))


class Group(Configuration):
    name = models.CharField(_("Name"), max_length=100, unique=True)

    class Meta:
        ordering = ["name"]
        verbose_name = _("Group")

    def __str__(self) -> str:
        return self.name


def default_input_names() -> list[str]:
    return list(INPUT_NAMES)


class InputProfile(Configuration):
    name = models.CharField(_("Name"), max_length=100, unique=True)
    # These are the names of DI0 to DI7 and RTS. An empty name hides its input.
    names = models.JSONField(_("Inputs"), default=default_input_names)
    # This has a bit set for each active-low input.
    inverted = models.PositiveSmallIntegerField(_("Active low"), default=0)
    ignition = models.PositiveSmallIntegerField(
        _("Ignition"),
        null=True,
        blank=True,
        choices=INPUT_CHOICES,
        help_text=_("A vehicle parked with this input off raises no Radio lost."),
    )

    class Meta:
        ordering = ["name"]
        verbose_name = _("Input profile")

    def __str__(self) -> str:
        return self.name

    def describe(self) -> dict[str, Any]:
        return {"names": self.names, "inverted": self.inverted, "ignition": self.ignition}


def default_wiring(kinds: Collection[str]) -> InputProfile:
    """Returns the unsaved profile of a vehicle that has no profile, and has carried these kinds of device."""
    ignition = default_ignition(kinds)
    if ignition is None:
        return InputProfile()
    count = max(BY_NAME[kind].inputs if kind in BY_NAME else len(INPUT_NAMES) for kind in kinds)
    names = [name if line < count else "" for line, name in enumerate(INPUT_NAMES)]
    names[ignition] = gettext("Ignition")
    return InputProfile(names=names, ignition=ignition)


class Vehicle(Configuration):
    name = models.CharField(_("Name"), max_length=100)
    plate = models.CharField(_("Plate"), max_length=20, blank=True)
    group = models.ForeignKey(Group, models.SET_NULL, null=True, blank=True, verbose_name=_("Group"))
    profile = models.ForeignKey(InputProfile, models.SET_NULL, null=True, blank=True, verbose_name=_("Input profile"))
    period_s = models.PositiveIntegerField(
        _("Period (s)"), default=10, validators=between(1, 86_400), help_text=_("How often it reports on the move.")
    )
    in_service = models.BooleanField(
        _("In service"), default=True, help_text=_("A vehicle out of service raises no Radio lost.")
    )
    shelved_until = models.DateTimeField(_("Shelved until"), null=True, blank=True, editable=False)
    retired_at = models.DateTimeField(_("Retired"), null=True, blank=True, editable=False)
    revision = models.BigIntegerField(default=0, db_default=0, editable=False)

    affects_whole_fleet = False

    class Meta:
        ordering = ["name", "id"]
        verbose_name = _("Vehicle")

    def __str__(self) -> str:
        return self.name

    def delete(self, *args: Any, **options: Any) -> tuple[int, dict[str, int]]:
        # No row will be left to carry a revision, and the vehicle's rules are deleted with it.
        self.affects_whole_fleet = True
        return super().delete(*args, **options)

    def revise_vehicles(self, revision: int) -> None:
        self.revision = revision
        # The save that follows may be limited by `update_fields`.
        Vehicle.objects.filter(pk=self.pk).update(revision=revision)

    @property
    def address(self) -> int | None:
        return next((held.address for held in self.assignments.all() if held.ended_at is None), None)

    @property
    def wiring(self) -> InputProfile:
        return self.profile or default_wiring({kind_of(held.address) for held in self.assignments.all()})


class Assignment(Configuration):
    """An assignment is the period in which a vehicle carried a radio.

    `started_at` is inclusive, and empty for "since always". `ended_at` is exclusive. Both are whole seconds.
    """

    vehicle = models.ForeignKey(Vehicle, models.CASCADE, related_name="assignments", verbose_name=_("Vehicle"))
    address = models.BigIntegerField(_("Address"), db_index=True)
    started_at = models.DateTimeField(_("From"), null=True, blank=True, help_text=_("Empty: since always."))
    ended_at = models.DateTimeField(_("Until"), null=True, blank=True, help_text=_("Empty: still in the vehicle."))

    affects_whole_fleet = False

    class Meta:
        verbose_name = _("Assignment")
        constraints = [
            models.UniqueConstraint(fields=["address"], condition=Q(ended_at=None), name="one_vehicle_a_radio"),
            models.UniqueConstraint(fields=["vehicle"], condition=Q(ended_at=None), name="one_radio_a_vehicle"),
            models.CheckConstraint(condition=Q(ended_at__gte=F("started_at")), name="assignment_ends_after_start"),
        ]

    def __str__(self) -> str:
        return f"{labels.written(self.address)} → {self.vehicle}"

    def revised(self, revision: int) -> None:
        labels.remember([self.address])

    def revise_vehicles(self, revision: int) -> None:
        stored_in = Assignment.objects.filter(pk=self.pk).values("vehicle")
        Vehicle.objects.filter(Q(pk=self.vehicle_id) | Q(pk__in=stored_in)).update(revision=revision)
