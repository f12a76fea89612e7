"""What each administration page lists and edits, and what it can do to many rows at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from django.db.models import Count, QuerySet
from django.forms import ModelForm, modelform_factory
from django.utils.translation import gettext_lazy as _

from tracking import models
from tracking.administration import audit, lockouts
from tracking.alerts import courier, wording
from tracking.alerts.transport import urls
from tracking.feeds import urls as feed_urls
from tracking.models.alert import KINDS
from tracking.models.rule import KIND_FIELDS
from tracking.reports import scheduled
from tracking.templatetags.fleet import address, ago
from tracking.web.admin import forms, hours, office, sharing
from tracking.web.admin.assignment_form import AssignmentForm
from tracking.web.admin.destination_form import DestinationForm

_DELETE = _("Delete")


class Setter(NamedTuple):
    """A bulk action that sets one field: to a fixed value, or to one chosen from `among`."""

    label: Any
    field: str
    value: Any = None
    among: Callable[[], QuerySet[Any]] | None = None


class Action(NamedTuple):
    """Any other bulk action."""

    label: Any
    run: Callable[[audit.Actor, Any], None]


@dataclass(frozen=True)
class Section:
    title: Any
    rows: Callable[[], QuerySet[Any]]
    columns: Sequence[tuple[Any, Callable[[Any], Any]]]
    search: Sequence[str]
    empty: Any  # what to do next
    form: type[ModelForm] | None = None
    template: str = "admin/form.html"
    can_add: bool = True
    remove: Any = _DELETE
    setters: dict[str, Setter] = field(default_factory=dict)
    actions: dict[str, Action] = field(default_factory=dict)
    address: str = ""  # the field in which to look for a radio address
    links: Sequence[tuple[Any, str]] = ()
    trial: Callable[[Any], str] | None = None  # sends something at once, and returns the error


def _yes(value: object) -> Any:
    return _("Yes") if value else _("No")


def _names(things: Any) -> Any:
    return ", ".join(map(str, things)) or _("All")


def _condition(rule: models.Rule) -> str:
    speed = None if rule.speed_kmh is None else f"> {rule.speed_kmh} km/h"
    line = None if rule.input is None else f"{rule.get_input_display()}: {rule.get_level_display()}"
    others = [
        f"{rule._meta.get_field(name).verbose_name}: {getattr(rule, name)}"  # type: ignore[union-attr]
        for name in KIND_FIELDS
        if name not in ("input", "level", "speed_kmh", "zone", "for_s") and getattr(rule, name) is not None
    ]
    parts = (line, speed, *others, rule.zone, rule.for_s and f"{rule.for_s} s", hours.in_words(rule))
    return ", ".join(str(part) for part in parts if part)


_NAME = (_("Name"), str)
_VEHICLE = (_("Vehicle"), lambda thing: thing.vehicle)
_ENABLING = {"on": Setter(_("Enable"), "enabled", True), "off": Setter(_("Disable"), "enabled", False)}
_ACTIONS = {"added": _("Added"), "changed": _("Changed"), "deleted": _("Deleted")}
_VIAS = {"page": _("Page"), "api": "API", "command": _("Command"), "directory": _("Directory")}

SECTIONS = {
    "vehicles": Section(
        _("Vehicles"),
        lambda: (
            models.Vehicle.objects.filter(retired_at=None)
            .select_related("group", "profile")
            .prefetch_related("assignments")
        ),
        [
            _NAME,
            (_("Address"), lambda v: address(v.address)),
            (_("Group"), lambda v: v.group),
            (_("Plate"), lambda v: v.plate),
            (_("Period (s)"), lambda v: v.period_s),
            (_("Input profile"), lambda v: v.profile),
            (_("In service"), lambda v: _yes(v.in_service)),
        ],
        ["name", "plate", "group__name"],
        _("Add a vehicle, import a list, or assign a radio that has been heard."),
        forms.VehicleForm,
        "admin/vehicle.html",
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
        _("Retired vehicles"),
        lambda: models.Vehicle.objects.exclude(retired_at=None),
        [_NAME, (_("Plate"), lambda v: v.plate), (_("Retired"), lambda v: v.retired_at)],
        ["name", "plate"],
        _("A retired vehicle keeps its history, and can be brought back here."),
        forms.VehicleForm,
        "admin/vehicle.html",
        can_add=False,
        remove=None,
        setters={"back": Setter(_("Bring back"), "retired_at")},
    ),
    "assignments": Section(
        _("Assignments"),
        lambda: models.Assignment.objects.select_related("vehicle").order_by("-pk"),
        [
            (_("Address"), lambda a: address(a.address)),
            (_("Vehicle"), lambda a: a.vehicle),
            (_("From"), lambda a: a.started_at),
            (_("Until"), lambda a: a.ended_at),
        ],
        ["vehicle__name"],
        _("Giving a vehicle an address makes an assignment. Mend its dates here, and history follows."),
        AssignmentForm,
        address="address",
    ),
    "groups": Section(
        _("Groups"),
        lambda: models.Group.objects.annotate(size=Count("vehicle")).order_by("name"),
        [_NAME, (_("Vehicles"), lambda g: g.size)],
        ["name"],
        _("Groups limit what a user sees, and scope rules and destinations."),
        modelform_factory(models.Group, fields=["name"]),
    ),
    "profiles": Section(
        _("Input profiles"),
        models.InputProfile.objects.all,
        [_NAME, (_("Inputs"), lambda p: ", ".join(filter(None, p.names)))],
        ["name"],
        _("A profile names the inputs of the vehicles that are wired alike."),
        forms.ProfileForm,
        "admin/profile.html",
    ),
    "rules": Section(
        _("Rules"),
        lambda: models.Rule.objects.select_related("zone", "group", "vehicle"),
        [
            _NAME,
            (_("Kind"), lambda r: KINDS[r.kind]),
            (_("Condition"), _condition),
            (_("Vehicles"), lambda r: r.vehicle or r.group or _("All")),
            (_("Severity"), lambda r: r.get_severity_display()),
            (_("Enabled"), lambda r: _yes(r.enabled)),
        ],
        ["name"],
        _("Add a rule for a panic button, a speed limit, a zone, idling or towing. GPS lost and Radio lost need none."),
        forms.RuleForm,
        setters=_ENABLING,
    ),
    "zones": Section(
        _("Zones"),
        lambda: models.Zone.objects.prefetch_related("rule_set"),
        [_NAME, (_("Rules"), lambda z: ", ".join(map(str, z.rule_set.all())))],
        ["name"],
        _("Draw a zone on the map, or import some from a file."),
        forms.ZoneForm,
        "admin/zone.html",
        links=[
            (_("Import"), "/admin/import-zones"),
            (_("Export GeoJSON"), "/admin/export-zones?format=geojson"),
            (_("Export KML"), "/admin/export-zones?format=kml"),
        ],
    ),
    "destinations": Section(
        _("Destinations"),
        lambda: models.Destination.objects.select_related("escalate_to").prefetch_related("groups"),
        [
            _NAME,
            (_("URL"), lambda d: urls.masked(d.url)),
            (_("Alerts"), lambda d: _names(KINDS[kind] for kind in d.kinds)),
            (_("Groups"), lambda d: _names(d.groups.all())),
            (_("On duty"), lambda d: hours.in_words(d) or _("Always")),
            (_("Escalate to"), lambda d: d.escalate_to),
            (_("Enabled"), lambda d: _yes(d.enabled)),
        ],
        ["name"],
        _("Nobody is notified yet. Add an e-mail address, an SMS gateway, a chat or a webhook."),
        DestinationForm,
        "admin/destination.html",
        setters=_ENABLING,
        trial=courier.send_trial,
    ),
    "deliveries": Section(
        _("Delivery log"),
        lambda: models.Delivery.objects.select_related("alert__vehicle", "destination").order_by("-pk"),
        [
            (_("Time"), lambda d: d.created_at),
            (_("Destination"), lambda d: d.destination or _("%(name)s (deleted)") % {"name": d.deleted_destination}),
            (_("Alert"), lambda d: f"{wording.subject(d.alert)}: {wording.title(d.alert)}"),
            (_("Message"), lambda d: d.get_event_display()),
            (_("Status"), lambda d: _("Sent to some") if d.sent_at and d.error else d.get_status_display()),
            (_("Attempts"), lambda d: d.attempts),
            (_("Sent, or next try"), lambda d: d.sent_at or d.due_at),
            (_("Error"), lambda d: d.error),
        ],
        ["destination__name", "deleted_destination", "alert__vehicle__name", "error"],
        _("Every message, sent or failing, will be listed here."),
        can_add=False,
        remove=None,
    ),
    "bases": Section(
        _("Base stations"),
        models.BaseStation.objects.all,
        [
            _NAME,
            (_("Address"), lambda b: address(b.address)),
            (_("Position"), lambda b: None if b.lat is None else f"{b.lat}, {b.lon}"),
            (_("Last heard"), lambda b: ago(b.heard_at)),
        ],
        ["name"],
        _("Base stations appear here as vehicles report them, in REC or RSS datagrams."),
        modelform_factory(models.BaseStation, fields=["name", "lat", "lon"]),
        "admin/base_station.html",
        can_add=False,
        address="address",
    ),
    "layers": Section(
        _("Base maps"),
        models.BaseLayer.objects.all,
        [
            _NAME,
            (_("Kind"), lambda m: m.get_kind_display()),
            (_("Source"), lambda m: m.file or m.url.partition("?")[0]),
        ],
        ["name"],
        _("On a closed network, import a street map, or add your own tile server or map file here."),
        forms.LayerForm,
    ),
    "overlays": Section(
        _("Overlays"),
        lambda: models.Overlay.objects.defer("geojson"),
        [_NAME, (_("Shown at first"), lambda o: _yes(o.visible))],
        ["name"],
        _("Upload routes, depots or anything else from a map program."),
        forms.OverlayForm,
        "admin/overlay.html",
    ),
    "activities": Section(
        _("Activities"),
        lambda: models.Activity.objects.select_related("group"),
        [
            _NAME,
            (_("Input"), lambda a: f"{a.get_input_display()}: {a.get_level_display()}"),
            (_("Vehicles"), lambda a: a.group or _("All")),
            (_("Limits (h)"), lambda a: f"{a.limit_major_h} / {a.limit_secondary_h} / {a.limit_minor_h}"),
        ],
        ["name"],
        _("Say which input means ploughing, salting, sweeping or mowing, and the map will show the treated roads."),
        forms.ActivityForm,
    ),
    "drivers": Section(
        _("Drivers"),
        models.Driver.objects.all,
        [_NAME, (_("Driver's key"), lambda d: d.key or None)],
        ["name", "key"],
        _("A driver gets into the logbook by a shift, or by the key that a tracker reports."),
        office.DriverForm,
    ),
    "shifts": Section(
        _("Shifts"),
        lambda: models.Shift.objects.select_related("vehicle", "driver"),
        [
            (_("Driver"), lambda s: s.driver),
            _VEHICLE,
            (_("From"), lambda s: s.started_at),
            (_("Until"), lambda s: s.ended_at),
        ],
        ["driver__name", "vehicle__name"],
        _("A shift says who had a vehicle from when. Trips follow, even those that arrive late."),
        office.ShiftForm,
    ),
    "readings": Section(
        _("Readings"),
        lambda: models.Reading.objects.select_related("vehicle"),
        [
            _VEHICLE,
            (_("Time"), lambda r: r.at),
            (_("Odometer (km)"), lambda r: r.odometer_km),
            (_("Engine hours"), lambda r: r.engine_h),
        ],
        ["vehicle__name"],
        _("Type what a vehicle's odometer or hour meter shows, and it runs on from there."),
        office.ReadingForm,
    ),
    "services": Section(
        _("Services"),
        lambda: models.Service.objects.select_related("vehicle"),
        [
            (_("Name"), lambda s: s.name),
            _VEHICLE,
            (_("Due"), lambda s: wording.service_due(s.due_km, s.due_engine_h, s.due_on) or None),
            (_("Last done"), lambda s: s.done_at),
        ],
        ["name", "vehicle__name"],
        _("A service falls due by distance, engine hours or date, and raises an alert beforehand."),
        office.ServiceForm,
        "admin/service.html",
    ),
    "schedules": Section(
        _("Scheduled reports"),
        lambda: models.Schedule.objects.select_related("destination"),
        [
            _NAME,
            (_("Send"), lambda s: s.get_every_display()),
            (_("Destination"), lambda s: s.destination),
            (_("Enabled"), lambda s: _yes(s.enabled)),
            (_("Status"), office.schedule_status),
        ],
        ["name"],
        _("Any report can go to a destination as a file, each day, week or month."),
        office.ScheduleForm,
        "admin/schedule.html",
        setters=_ENABLING,
        trial=scheduled.send_now,
    ),
    "feeds": Section(
        _("Feeds"),
        lambda: models.Feed.objects.select_related("progress").prefetch_related("groups"),
        [
            _NAME,
            (_("URL"), lambda f: feed_urls.masked(f.url)),
            (_("Groups"), lambda f: _names(f.groups.all())),
            (_("Last sent"), lambda f: ago(f.progress.sent_at if hasattr(f, "progress") else None)),
            (_("Status"), sharing.feed_status),
        ],
        ["name"],
        _("A feed passes every position on to a webhook, to Traccar or to an MQTT broker."),
        sharing.FeedForm,
        setters=_ENABLING,
    ),
    "shares": Section(
        _("Shared links"),
        lambda: models.Share.objects.select_related("group").prefetch_related("vehicles"),
        [
            _NAME,
            (_("Vehicles"), lambda s: s.group or ", ".join(map(str, s.vehicles.all()))[:200]),
            (_("Delay (s)"), lambda s: s.delay_s),
            (_("Ends"), lambda s: s.expires_at),
            (_("Status"), sharing.share_status),
        ],
        ["name"],
        _("A shared link shows some vehicles on a map with no login, for a town's website or a customer."),
        sharing.ShareForm,
        "admin/share.html",
        remove=_("Revoke"),
    ),
    "users": Section(
        _("Users"),
        lambda: models.User.objects.prefetch_related("groups"),
        [
            _NAME,
            (_("Role"), lambda u: u.get_role_display()),
            (_("Groups"), lambda u: _names(u.groups.all())),
            (_("Two-step login"), lambda u: _yes(u.totp_secret)),
            (_("Directory"), lambda u: u.directory.upper() or None),
            (_("May log in"), lambda u: _yes(u.is_active and (u.vouched_until or not u.directory))),
            (_("Locked out until"), lockouts.locked_until),
            (_("Last login"), lambda u: u.last_login),
        ],
        ["username"],
        "",
        forms.UserForm,
        setters={"on": Setter(_("Enable"), "is_active", True), "off": Setter(_("Disable"), "is_active", False)},
        actions={"unlock": Action(_("Lift the lockout"), lockouts.lift)},
    ),
    "directory-groups": Section(
        _("Directory groups"),
        lambda: models.DirectoryGroup.objects.prefetch_related("groups"),
        [_NAME, (_("Role"), lambda g: g.get_role_display()), (_("Groups"), lambda g: _names(g.groups.all()))],
        ["name"],
        _("With single sign-on, only members of the groups that are listed here get in."),
        forms.DirectoryGroupForm,
    ),
    "tokens": Section(
        _("Tokens"),
        lambda: models.Token.objects.select_related("user"),
        [(_("Token"), str), (_("Purpose"), lambda t: t.name), (_("Created"), lambda t: t.created_at)],
        ["name", "user__username", "prefix"],
        _("A token lets a program use the API with a user's role."),
        forms.TokenForm,
        remove=_("Revoke"),
        links=[(_("API documentation"), "/api/v1/docs")],
    ),
    "audit": Section(
        _("Audit log"),
        lambda: models.AuditEntry.objects.order_by("-pk"),
        [
            (_("Time"), lambda e: e.at),
            (_("User"), lambda e: e.actor),
            (_("By way of"), lambda e: _VIAS[e.via]),
            (_("Action"), lambda e: _ACTIONS[e.action]),
            (_("What"), audit.subject_in_words),
            (_("Changes"), audit.changes_in_words),
        ],
        ["actor", "label", "subject"],
        _("Every change of configuration will be listed here."),
        can_add=False,
        remove=None,
    ),
}

MENU: list[tuple[Any, list[Any]]] = [
    (_("Fleet"), ["vehicles", ("unmapped", _("Unmapped radios")), "assignments", "groups", "profiles"]),
    (_("Alerts"), ["rules", "zones", "destinations", "deliveries"]),
    (_("Map"), [("street-map", _("Street map")), "layers", "overlays", "activities", "bases"]),
    (_("Office"), ["drivers", "shifts", "readings", "services", "schedules"]),
    (_("Sharing"), ["shares", "feeds"]),
    (_("Site"), ["users", "directory-groups", "tokens", ("settings", _("Settings")), "audit"]),
]
