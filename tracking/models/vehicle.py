"""Defines vehicles, their groups and input profiles, and the assignments of radios to vehicles."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Self

from django.db import models
from django.db.models import F, Q
from django.utils.translation import gettext
from django.utils.translation import gettext_lazy as _

from tracking.domain.address import kind_of
from tracking.domain.device_kinds import BY_NAME, default_ignition
from tracking.domain.instants import span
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


class WiredDevice(NamedTuple):
    address: int
    start: int
    end: int
    wiring: InputProfile  # The device's profile, or else the default wiring of its kind.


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
    loaded_with: Mapping[str, int | None] = {}  # This has the profile as it was read from the database.

    class Meta:
        ordering = ["name", "id"]
        verbose_name = _("Vehicle")

    def __str__(self) -> str:
        return self.name

    @classmethod
    def from_db(cls, *args: Any, **options: Any) -> Self:
        vehicle = super().from_db(*args, **options)
        vehicle.loaded_with = {"profile_id": vars(vehicle).get("profile_id")}
        return vehicle

    @property
    def former_profile_id(self) -> int | None:
        """Returns the profile from before the change that is being made. A device that is taken out keeps that one."""
        return self.loaded_with.get("profile_id", self.profile_id)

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
        """Returns the wiring of the vehicle's latest device. `profiles_of_devices` tells about earlier ones."""
        return self.profile or default_wiring([kind_of(held.address) for held in self._assignments_in_order()[-1:]])

    def _assignments_in_order(self) -> list["Assignment"]:
        return sorted(self.assignments.all(), key=lambda held: span(held.started_at, held.ended_at)[::-1])

    def profiles_of_devices(self) -> list[tuple["Assignment", InputProfile | None]]:
        """Returns each assignment, the oldest first, with the input profile by which its records are read."""
        held = self._assignments_in_order()
        return [(each, self.profile if has_vehicles_profile(each, held[-1].address) else each.profile) for each in held]

    def devices(self, start: int, end: int) -> list[WiredDevice]:
        """Returns the devices that the vehicle carried within a period, the oldest first."""
        found = []
        for held, profile in self.profiles_of_devices():
            since, until = span(held.started_at, held.ended_at)
            if since < end and until > start:
                wiring = profile or default_wiring([kind_of(held.address)])
                found.append(WiredDevice(held.address, max(since, start), min(until, end), wiring))
        return found


class Assignment(Configuration):
    """An assignment is the period in which a vehicle carried a radio.

    `started_at` is inclusive, and empty for "since always". `ended_at` is exclusive. Both are whole seconds.
    """

    vehicle = models.ForeignKey(Vehicle, models.CASCADE, related_name="assignments", verbose_name=_("Vehicle"))
    address = models.BigIntegerField(_("Address"), db_index=True)
    started_at = models.DateTimeField(_("From"), null=True, blank=True, help_text=_("Empty: since always."))
    ended_at = models.DateTimeField(_("Until"), null=True, blank=True, help_text=_("Empty: still in the vehicle."))
    profile = models.ForeignKey(
        InputProfile,
        models.SET_NULL,
        null=True,
        blank=True,
        verbose_name=_("Input profile"),
        help_text=_(
            "How a device that has been taken out was wired. Empty: as the vehicle's later device of its kind."
        ),
    )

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


def has_vehicles_profile(held: Assignment, latest_address: int) -> bool:
    """Returns whether a device's records are read by its vehicle's input profile, and not by the assignment's own.

    A device that has been taken out keeps the profile that it had. If it had none, then a profile that is chosen later
    applies to it too, unless that profile is for another kind of device.
    """
    return held.ended_at is None or (held.profile_id is None and kind_of(held.address) == kind_of(latest_address))
