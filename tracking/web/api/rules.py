"""Routes for zones and alert rules."""

import json
from typing import Any

from django.forms import JSONField
from ninja import Router

from tracking.administration import zone_files
from tracking.domain.alert_kinds import RULES
from tracking.fleet import access
from tracking.models.rule import KIND_FIELDS, clean_polygon
from tracking.web.admin import forms
from tracking.web.api.alerts import Severity
from tracking.web.api.base import VIEWER
from tracking.web.api.resources import Resource, add_routes
from tracking.web.api.spellings import INPUT, LAX_INTEGER, WEEKDAYS, Spelling

router = Router(tags=["zones and rules"])


class _ZoneForm(forms.ZoneForm):
    """Takes a bare geometry and stores it exactly, where the page takes any pasted GeoJSON."""

    geometry = JSONField()

    def clean_geometry(self) -> dict[str, Any]:
        geometry = self.cleaned_data["geometry"]
        return zone_files.one_polygon(json.dumps(geometry).encode()) if "crs" in geometry else clean_polygon(geometry)


_ZONES = Resource(
    "/zones",
    _ZoneForm,
    reader=VIEWER,
    spelt={"geometry": Spelling(dict[str, Any], dict[str, Any], "A GeoJSON Polygon or MultiPolygon")},
)
add_routes(router, _ZONES, named=(__name__, "zone", "zones"))


def _kinds_with(field: str) -> str:
    return "For " + ", ".join(name for name, kind in RULES.items() if field in kind.fields)


_RULES = Resource(
    "/rules",
    forms.RuleForm,
    access.rules,
    reader=VIEWER,
    spelt={
        "input": INPUT,
        "speed_kmh": LAX_INTEGER,
        "for_s": LAX_INTEGER,
        "severity": Spelling(Severity | None, str, "Null: the usual one for the kind"),
        "weekdays": WEEKDAYS,
    },
    descriptions={
        **{field: _kinds_with(field) for field in KIND_FIELDS},
        "kind": "It cannot be changed",
        "level": f"{_kinds_with('level')}. After the input profile's inversion; by default 1",
        "group": "Only for the group of this name",
        "vehicle": "Only for this vehicle",
    },
)
add_routes(
    router,
    _RULES,
    named=(__name__, "rule", "rules"),
    add="Adds a rule. It applies to all vehicles unless `group` or `vehicle` is given.",
)
