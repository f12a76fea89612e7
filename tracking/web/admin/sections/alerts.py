"""The sections under the menu's heading Alerts."""

from django.utils.translation import gettext_lazy as _

from tracking import models
from tracking.alerts import courier, wording
from tracking.alerts.transport import urls
from tracking.models.alert import KINDS
from tracking.models.rule import KIND_FIELDS
from tracking.web.admin import forms, hours
from tracking.web.admin.destination_form import DestinationForm
from tracking.web.admin.sections.base import ENABLING, NAME, Section, names_or_all, yes_no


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


SECTIONS = {
    "rules": Section(
        title=_("Rules"),
        rows=lambda: models.Rule.objects.select_related("zone", "group", "vehicle"),
        columns=[
            NAME,
            (_("Kind"), lambda r: KINDS[r.kind]),
            (_("Condition"), _condition),
            (_("Vehicles"), lambda r: r.vehicle or r.group or _("All")),
            (_("Severity"), lambda r: r.get_severity_display()),
            (_("Enabled"), lambda r: yes_no(r.enabled)),
        ],
        search=["name"],
        empty=_(
            "Add a rule for a panic button, a speed limit, a zone, idling or towing. GPS lost and Radio lost need none."
        ),
        form=forms.RuleForm,
        setters=ENABLING,
    ),
    "zones": Section(
        title=_("Zones"),
        rows=lambda: models.Zone.objects.prefetch_related("rule_set"),
        columns=[NAME, (_("Rules"), lambda z: ", ".join(map(str, z.rule_set.all())))],
        search=["name"],
        empty=_("Draw a zone on the map, or import some from a file."),
        form=forms.ZoneForm,
        template="admin/zone.html",
        links=[
            (_("Import"), "/admin/import-zones"),
            (_("Export GeoJSON"), "/admin/export-zones?format=geojson"),
            (_("Export KML"), "/admin/export-zones?format=kml"),
        ],
    ),
    "destinations": Section(
        title=_("Destinations"),
        rows=lambda: models.Destination.objects.select_related("escalate_to").prefetch_related("groups"),
        columns=[
            NAME,
            (_("URL"), lambda d: urls.masked(d.url)),
            (_("Alerts"), lambda d: names_or_all(KINDS[kind] for kind in d.kinds)),
            (_("Groups"), lambda d: names_or_all(d.groups.all())),
            (_("On duty"), lambda d: hours.in_words(d) or _("Always")),
            (_("Escalate to"), lambda d: d.escalate_to),
            (_("Enabled"), lambda d: yes_no(d.enabled)),
        ],
        search=["name"],
        empty=_("Nobody is notified yet. Add an e-mail address, an SMS gateway, a chat or a webhook."),
        form=DestinationForm,
        template="admin/destination.html",
        setters=ENABLING,
        trial=courier.send_trial,
    ),
    "deliveries": Section(
        title=_("Delivery log"),
        rows=lambda: models.Delivery.objects.select_related("alert__vehicle", "destination").order_by("-pk"),
        columns=[
            (_("Time"), lambda d: d.created_at),
            (_("Destination"), lambda d: d.destination or _("%(name)s (deleted)") % {"name": d.deleted_destination}),
            (_("Alert"), lambda d: f"{wording.subject(d.alert)}: {wording.title(d.alert)}"),
            (_("Message"), lambda d: d.get_event_display()),
            (_("Status"), lambda d: _("Sent to some") if d.sent_at and d.error else d.get_status_display()),
            (_("Attempts"), lambda d: d.attempts),
            (_("Sent, or next try"), lambda d: d.sent_at or d.due_at),
            (_("Error"), lambda d: d.error),
        ],
        search=["destination__name", "deleted_destination", "alert__vehicle__name", "error"],
        empty=_("Every message, sent or failing, will be listed here."),
        can_add=False,
        remove=None,
    ),
}
