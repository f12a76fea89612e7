"""The sections under the menu's heading Fleet."""

from django.db.models import Count
from django.utils.translation import gettext_lazy as _

from tracking import models
from tracking.templatetags.fleet import address
from tracking.web.admin import forms
from tracking.web.admin.assignment_form import AssignmentForm
from tracking.web.admin.sections.base import NAME, Section, Setter, yes_no

SECTIONS = {
    "vehicles": Section(
        title=_("Vehicles"),
        rows=lambda: (
            models.Vehicle.objects.filter(retired_at=None)
            .select_related("group", "profile")
            .prefetch_related("assignments")
        ),
        columns=[
            NAME,
            (_("Address"), lambda v: address(v.address)),
            (_("Group"), lambda v: v.group),
            (_("Plate"), lambda v: v.plate),
            (_("Period (s)"), lambda v: v.period_s),
            (_("Input profile"), lambda v: v.profile),
            (_("In service"), lambda v: yes_no(v.in_service)),
        ],
        search=["name", "plate", "group__name"],
        empty=_("Add a vehicle, import a list, or assign a radio that has been heard."),
        form=forms.VehicleForm,
        template="admin/vehicle.html",
        remove=_("Retire"),
        setters={
            "group": Setter(_("Move to group"), "group", among=models.Group.objects.all),
            "profile": Setter(_("Set input profile"), "profile", among=models.InputProfile.objects.all),
            "out": Setter(_("Take out of service"), "in_service", False),
            "in": Setter(_("Return to service"), "in_service", True),
        },
        address="assignments__address",
        links=[
            (_("Import"), "/admin/import"),
            (_("Export CSV"), "/admin/export?format=csv-local"),
            (_("Export XLSX"), "/admin/export?format=xlsx"),
            (_("Retired vehicles"), "/admin/retired"),
        ],
    ),
    "retired": Section(
        title=_("Retired vehicles"),
        rows=lambda: models.Vehicle.objects.exclude(retired_at=None),
        columns=[NAME, (_("Plate"), lambda v: v.plate), (_("Retired"), lambda v: v.retired_at)],
        search=["name", "plate"],
        empty=_("A retired vehicle keeps its history, and can be brought back here."),
        form=forms.VehicleForm,
        template="admin/vehicle.html",
        can_add=False,
        remove=None,
        setters={"back": Setter(_("Bring back"), "retired_at")},
    ),
    "assignments": Section(
        title=_("Assignments"),
        rows=lambda: models.Assignment.objects.select_related("vehicle").order_by("-pk"),
        columns=[
            (_("Address"), lambda a: address(a.address)),
            (_("Vehicle"), lambda a: a.vehicle),
            (_("From"), lambda a: a.started_at),
            (_("Until"), lambda a: a.ended_at),
        ],
        search=["vehicle__name"],
        empty=_("Giving a vehicle an address makes an assignment. Mend its dates here, and history follows."),
        form=AssignmentForm,
        address="address",
    ),
    "groups": Section(
        title=_("Groups"),
        rows=lambda: models.Group.objects.annotate(size=Count("vehicle")).order_by("name"),
        columns=[NAME, (_("Vehicles"), lambda g: g.size)],
        search=["name"],
        empty=_("Groups limit what a user sees, and scope rules and destinations."),
        form=forms.GroupForm,
    ),
    "profiles": Section(
        title=_("Input profiles"),
        rows=models.InputProfile.objects.all,
        columns=[NAME, (_("Inputs"), lambda p: ", ".join(filter(None, p.names)))],
        search=["name"],
        empty=_("A profile names the inputs of the vehicles that are wired alike."),
        form=forms.ProfileForm,
        template="admin/profile.html",
    ),
}
