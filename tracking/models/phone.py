"""Defines the keys with which paired phones may report from any network."""

from django.db import models
from django.utils.translation import gettext_lazy as _

from tracking import clock
from tracking.models import labels
from tracking.models.site import Configuration


class PhoneKey(Configuration):
    """Only the key's hash is stored, as for a `Token`."""

    address = models.BigIntegerField(_("Address"), unique=True)
    digest = models.CharField(_("Key"), max_length=64, unique=True, editable=False)
    paired_at = models.DateTimeField(_("Paired"), default=clock.moment, editable=False)

    affects_whole_fleet = False

    class Meta:
        verbose_name = _("Phone's key")

    def __str__(self) -> str:
        return labels.written(self.address)
