"""Defines the kinds of work that vehicles do on roads, such as ploughing, salting, sweeping or mowing."""

from django.db import models
from django.utils.translation import gettext_lazy as _

from tracking.models.site import Configuration, between
from tracking.models.vehicle import INPUT_CHOICES, Group

_LIMIT = between(1, 8_784)  # A limit can be up to a year, in hours, as for mowing.


class Activity(Configuration):
    name = models.CharField(_("Name"), max_length=100, unique=True)
    input = models.PositiveSmallIntegerField(_("Input"), choices=INPUT_CHOICES)
    level = models.PositiveSmallIntegerField(
        _("Level"),
        default=1,
        choices=[(1, _("On")), (0, _("Off"))],
        help_text=_("As the console shows it, after the input profile's inversion."),
    )
    group = models.ForeignKey(Group, models.PROTECT, null=True, blank=True, verbose_name=_("Only this group"))
    limit_major_h = models.PositiveSmallIntegerField(
        _("Limit for motorways and main roads (h)"),
        default=3,
        validators=_LIMIT,
        help_text=_("A road that has not been treated for longer is shown as overdue."),
    )
    limit_secondary_h = models.PositiveSmallIntegerField(
        _("Limit for secondary and tertiary roads (h)"), default=6, validators=_LIMIT
    )
    limit_minor_h = models.PositiveSmallIntegerField(_("Limit for other roads (h)"), default=12, validators=_LIMIT)

    class Meta:
        ordering = ["name"]
        verbose_name = _("Activity")

    def __str__(self) -> str:
        return self.name

    def limit_h(self, road_class: str) -> int:
        return {"major": self.limit_major_h, "secondary": self.limit_secondary_h}.get(road_class, self.limit_minor_h)
