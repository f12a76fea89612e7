"""Defines the base maps and overlays on which the fleet is drawn."""

from django.db import models
from django.utils.translation import gettext_lazy as _

from tracking.models.site import Configuration, between


class BaseLayer(models.Model):
    name = models.CharField(_("Name"), max_length=100, unique=True)
    kind = models.CharField(
        _("Kind"),
        max_length=10,
        default="xyz",
        choices={"xyz": _("XYZ tile server"), "wms": _("WMS server"), "file": _("MBTiles or PMTiles file")},
    )
    url = models.CharField(_("URL"), max_length=1000, blank=True)
    wms_layers = models.CharField(_("WMS layers"), max_length=300, blank=True)
    file = models.CharField(_("File"), max_length=255, blank=True)  # a file name in the data folder's `maps` folder
    attribution = models.CharField(_("Attribution"), max_length=300, blank=True)
    max_zoom = models.PositiveSmallIntegerField(_("Deepest zoom"), default=19, validators=between(0, 22))
    position = models.SmallIntegerField(_("Order"), default=0, help_text=_("The lowest is shown first."))

    class Meta:
        ordering = ["position", "id"]
        verbose_name = _("Base map")

    def __str__(self) -> str:
        return self.name


class Overlay(Configuration):
    affects_whole_fleet = False

    name = models.CharField(_("Name"), max_length=100, unique=True)
    geojson = models.JSONField(editable=False)
    visible = models.BooleanField(_("Shown at first"), default=True)
    revision = models.BigIntegerField(default=0, db_default=0, editable=False)

    class Meta:
        ordering = ["name"]
        verbose_name = _("Overlay")

    def __str__(self) -> str:
        return self.name

    def revised(self, revision: int) -> None:
        self.revision = revision
