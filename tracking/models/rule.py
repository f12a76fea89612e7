"""Defines zones, and the alert rules that admins set."""

from typing import Any

from django.core.exceptions import ValidationError
from django.db import models
from django.utils.translation import gettext_lazy as _

from tracking.domain import alert_kinds, rules
from tracking.domain.kinds import DEFAULT_SEVERITY, RULE_KINDS
from tracking.domain.zones import MAX_POINTS, BadPolygon, check_polygon
from tracking.models.alert import KINDS, SEVERITY_CHOICES
from tracking.models.hours import WithHours
from tracking.models.site import Configuration, between
from tracking.models.vehicle import INPUT_CHOICES, Group, Vehicle

IDLING_S = alert_kinds.IDLING_S  # Kept because a release offered it.
# Only some kinds of rule have these fields.
KIND_FIELDS = tuple(dict.fromkeys(name for kind in alert_kinds.RULES.values() for name in kind.fields))
_PROBLEMS = {
    "type": _("A zone must be a GeoJSON Polygon or MultiPolygon."),
    "coordinates": _("The polygon's coordinates must be rings of [longitude, latitude] numbers."),
    "open": _("Each ring of the polygon needs three corners or more, and must end at its first point."),
    "points": _("The polygon has %(detail)s points; the limit is %(limit)s."),
    "range": _("The point %(detail)s is not a longitude and latitude in degrees."),
    "date_line": _("An edge crosses 180° of longitude. Draw a zone on each side of it."),
    "invalid": _("The polygon is not valid: its edges must not cross or overlap (%(detail)s)."),
}


def clean_polygon(geometry: Any) -> dict[str, Any]:
    try:
        return check_polygon(geometry)
    except BadPolygon as bad:
        raise ValidationError(_PROBLEMS[bad.problem] % {"detail": bad.detail, "limit": MAX_POINTS}) from None


class Zone(Configuration):
    name = models.CharField(_("Name"), max_length=100)
    geometry = models.JSONField(_("Polygon"))
    revision = models.BigIntegerField(default=0, editable=False)

    class Meta:
        ordering = ["name", "id"]
        verbose_name = _("Zone")

    def __str__(self) -> str:
        return self.name

    def revised(self, revision: int) -> None:
        self.geometry = clean_polygon(self.geometry)
        self.revision = revision


def kind_choices() -> list[tuple[str, Any]]:
    """Returns the choices of `Rule.kind`. They are a callable, so that a new kind needs no migration."""
    return [(kind, KINDS[kind]) for kind in RULE_KINDS]


class Rule(Configuration, WithHours):
    name = models.CharField(_("Name"), max_length=100)
    kind = models.CharField(_("Kind"), max_length=20, choices=kind_choices)
    input = models.PositiveSmallIntegerField(_("Input"), null=True, blank=True, choices=INPUT_CHOICES)
    level = models.PositiveSmallIntegerField(
        _("Level"),
        null=True,
        blank=True,
        choices=[(1, _("On")), (0, _("Off"))],
        help_text=_("As the console shows it, after the input profile's inversion."),
    )
    speed_kmh = models.PositiveSmallIntegerField(
        _("Speed limit (km/h)"), null=True, blank=True, validators=between(0, 254)
    )
    for_s = models.PositiveIntegerField(_("For at least (s)"), null=True, blank=True, validators=between(0, 86_400))
    zone = models.ForeignKey(Zone, models.PROTECT, null=True, blank=True, verbose_name=_("Zone"))
    severity = models.CharField(
        _("Severity"),
        max_length=10,
        blank=True,
        choices=SEVERITY_CHOICES,
        help_text=_("Empty: the usual one for this kind."),
    )
    group = models.ForeignKey(Group, models.PROTECT, null=True, blank=True, verbose_name=_("Only this group"))
    vehicle = models.ForeignKey(Vehicle, models.CASCADE, null=True, blank=True, verbose_name=_("Only this vehicle"))
    hours_from = models.TimeField(_("Only from"), null=True, blank=True)
    hours_to = models.TimeField(
        _("Only until"), null=True, blank=True, help_text=_("In the site's time zone. It may cross midnight.")
    )
    enabled = models.BooleanField(_("Enabled"), default=True)

    class Meta:
        ordering = ["name", "id"]
        verbose_name = _("Rule")

    def __str__(self) -> str:
        return self.name

    def clean(self) -> None:
        super().clean()
        if kind := alert_kinds.RULES.get(self.kind):
            self._keep_fields_of(kind)
        if self.group_id and self.vehicle_id:
            raise ValidationError({"vehicle": _("Choose a group or a vehicle, not both.")})
        self.severity = self.severity or DEFAULT_SEVERITY.get(self.kind, "")

    def _keep_fields_of(self, kind: alert_kinds.RuleKind) -> None:
        """Empties the fields that the kind does not have, and fills in its defaults."""
        for name in KIND_FIELDS:
            is_empty = self.serializable_value(name) is None
            if is_empty and name in kind.needs:
                raise ValidationError({name: _("A rule of this kind needs this.")})
            if is_empty or name not in kind.fields:
                setattr(self, name, kind.takes.get(name))

    def as_domain(self) -> rules.Rule:
        values = {name: self.serializable_value(name) for name in KIND_FIELDS}
        given = {name: value for name, value in values.items() if value is not None}
        hours = self.hours if self.hours_from or self.weekdays else None
        return rules.Rule(f"rule:{self.pk}", self.pk, self.kind, hours=hours, **given)
