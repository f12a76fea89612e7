"""Defines shared links, which show some vehicles to anyone who has the URL."""

import secrets
from datetime import datetime

from django.db import models
from django.utils.translation import gettext_lazy as _

from tracking.models.site import Configuration, between
from tracking.models.vehicle import Group, Vehicle


def new_token() -> str:
    return secrets.token_urlsafe(18)


class Shares(models.QuerySet["Share"]):
    def live(self, now: datetime) -> "Shares":
        return self.filter(expires_at__gt=now)


class Share(Configuration):
    name = models.CharField(_("Name"), max_length=100, help_text=_("Visitors see it as the map's title."))
    group = models.ForeignKey(
        Group,
        models.PROTECT,
        null=True,
        blank=True,
        verbose_name=_("Group"),
        help_text=_("Whoever is in it at the time."),
    )
    vehicles = models.ManyToManyField(Vehicle, blank=True, verbose_name=_("Or these vehicles"))
    expires_at = models.DateTimeField(_("Ends"))
    delay_s = models.PositiveIntegerField(
        _("Delay (s)"), default=0, validators=between(0, 86_400), help_text=_("It shows where they were so long ago.")
    )
    token = models.CharField(max_length=40, unique=True, default=new_token, editable=False)

    affects_whole_fleet = False
    objects = Shares.as_manager()

    class Meta:
        ordering = ["name", "id"]
        verbose_name = _("Shared link")

    def __str__(self) -> str:
        return self.name

    @property
    def path(self) -> str:
        return f"/share/{self.token}"
