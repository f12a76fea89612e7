"""The sections under the menu's heading Map."""

from django.utils.translation import gettext_lazy as _

from tracking import models
from tracking.templatetags.fleet import address, ago
from tracking.web.admin import forms
from tracking.web.admin.sections.base import NAME, Section, yes_no

SECTIONS = {
    "layers": Section(
        title=_("Base maps"),
        rows=models.BaseLayer.objects.all,
        columns=[
            NAME,
            (_("Kind"), lambda m: m.get_kind_display()),
            (_("Source"), lambda m: m.file or m.url.partition("?")[0]),
        ],
        search=["name"],
        empty=_("On a closed network, import a street map, or add your own tile server or map file here."),
        form=forms.LayerForm,
    ),
    "overlays": Section(
        title=_("Overlays"),
        rows=lambda: models.Overlay.objects.defer("geojson"),
        columns=[NAME, (_("Shown at first"), lambda o: yes_no(o.visible))],
        search=["name"],
        empty=_("Upload routes, depots or anything else from a map program."),
        form=forms.OverlayForm,
        template="admin/overlay.html",
    ),
    "activities": Section(
        title=_("Activities"),
        rows=lambda: models.Activity.objects.select_related("group"),
        columns=[
            NAME,
            (_("Input"), lambda a: f"{a.get_input_display()}: {a.get_level_display()}"),
            (_("Vehicles"), lambda a: a.group or _("All")),
            (_("Limits (h)"), lambda a: f"{a.limit_major_h} / {a.limit_secondary_h} / {a.limit_minor_h}"),
        ],
        search=["name"],
        empty=_(
            "Say which input means ploughing, salting, sweeping or mowing, and the map will show the treated roads."
        ),
        form=forms.ActivityForm,
    ),
    "bases": Section(
        title=_("Base stations"),
        rows=models.BaseStation.objects.all,
        columns=[
            NAME,
            (_("Address"), lambda b: address(b.address)),
            (_("Position"), lambda b: None if b.lat is None else f"{b.lat}, {b.lon}"),
            (_("Last heard"), lambda b: ago(b.heard_at)),
        ],
        search=["name"],
        empty=_("Base stations appear here as vehicles report them, in REC or RSS datagrams."),
        form=forms.BaseStationForm,
        template="admin/base_station.html",
        can_add=False,
        address="address",
    ),
}
