"""Zones, rules and overlays."""

import json
from typing import Annotated, Any, Literal

from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils.translation import gettext as _
from ninja import Query, Router, Status
from pydantic import Field

from tracking.administration import configuration, zone_files
from tracking.domain.kinds import RULE_KINDS
from tracking.domain.report import RTS_INPUT
from tracking.fleet import access
from tracking.models import Group, Rule, Zone
from tracking.models.rule import clean_polygon
from tracking.web.api.alerts import Severity
from tracking.web.api.base import ADMIN, Body, HoursIn, HoursOut, Id, Name, Page, Paging, Saved, find, hours_item, page
from tracking.web.guards import Request, actor

router = Router(tags=["zones and rules"])
RuleKind = Literal[RULE_KINDS]  # type: ignore[valid-type]
Input = Annotated[int, Field(ge=0, le=7)] | Literal["rts"]


class ZoneChange(Body):
    name: Name = ""
    geometry: dict[str, Any] = Field({}, description="A GeoJSON Polygon or MultiPolygon")


class ZoneIn(ZoneChange):
    name: Name
    geometry: dict[str, Any]


class ZoneOut(Saved):
    id: int
    name: str
    geometry: dict[str, Any]


class RuleChange(HoursIn):
    name: Name = ""
    kind: RuleKind = Field("input", description="It cannot be changed")
    input: Input | None = None
    level: Literal[0, 1] | None = Field(None, description="After the input profile's inversion; by default 1")
    speed_kmh: int | None = None
    for_s: int | None = Field(None, description="For overspeed, zone_enter, zone_exit and idling")
    zone: Id | None = None
    severity: Severity | None = None
    group: Name | None = Field(None, description="Only for the group of this name")
    vehicle: Id | None = Field(None, description="Only for this vehicle")
    enabled: bool = True


class RuleIn(RuleChange):
    name: Name
    kind: RuleKind


class RuleOut(HoursOut, Saved):
    id: int
    name: str
    kind: str
    input: Input | None
    level: int | None
    speed_kmh: int | None
    for_s: int | None
    zone: int | None
    severity: str
    group: str | None
    vehicle: int | None
    enabled: bool


def known_group(name: str) -> Group:
    if not (group := Group.objects.filter(name=name).first()):
        raise ValidationError({"group": _("There is no group named “%(name)s”.") % {"name": name}})
    return group


def _save_zone(request: Request, zone: Zone, body: Body) -> dict[str, Any]:
    vars(zone).update(body.given())
    has_crs = "crs" in zone.geometry
    zone.geometry = (
        zone_files.one_polygon(json.dumps(zone.geometry).encode()) if has_crs else clean_polygon(zone.geometry)
    )
    with configuration.saving(actor(request), zone):
        zone.save()
    return vars(zone)


@router.get("/zones", response=Page[ZoneOut])
def list_zones(request: Request, paging: Query[Paging]) -> Any:
    return page(request, Zone.objects.all(), paging, lambda found: [*map(vars, found)])


@router.post("/zones", response={201: ZoneOut}, auth=ADMIN)
def add_zone(request: Request, body: ZoneIn) -> Any:
    return Status(201, _save_zone(request, Zone(), body))


@router.get("/zones/{int:id}", response=ZoneOut)
def get_zone(request: Request, id: int) -> Any:
    return vars(find(Zone.objects.all(), id))


@router.patch("/zones/{int:id}", response=ZoneOut, auth=ADMIN)
def change_zone(request: Request, id: int, body: ZoneChange) -> Any:
    return _save_zone(request, find(Zone.objects.all(), id), body)


@router.delete("/zones/{int:id}", response={204: None}, auth=ADMIN)
def delete_zone(request: Request, id: int) -> Any:
    configuration.delete(actor(request), find(Zone.objects.all(), id))
    return Status(204, None)


def _rule(rule: Rule) -> dict[str, Any]:
    scope = {"zone": rule.zone_id, "vehicle": rule.vehicle_id, "group": rule.group and rule.group.name}
    return vars(rule) | scope | hours_item(rule) | {"input": "rts" if rule.input == RTS_INPUT else rule.input}


@transaction.atomic
def _save_rule(request: Request, rule: Rule, body: Body) -> dict[str, Any]:
    given = body.given()
    if rule.pk and given.get("kind", rule.kind) != rule.kind:
        raise ValidationError({"kind": _("A rule's kind cannot be changed. Add a new rule.")})
    for name, value in given.items():
        if name == "group":
            rule.group = known_group(value) if value else None
        elif name == "input" and value == "rts":
            rule.input = RTS_INPUT
        else:
            setattr(rule, f"{name}_id" if name in ("zone", "vehicle") else name, value)
    rule.full_clean()
    with configuration.saving(actor(request), rule):
        rule.save()
    return _rule(rule)


@router.get("/rules", response=Page[RuleOut])
def list_rules(request: Request, paging: Query[Paging]) -> Any:
    return page(request, access.rules(request.user).select_related("group"), paging, lambda found: [*map(_rule, found)])


@router.post("/rules", response={201: RuleOut}, auth=ADMIN)
def add_rule(request: Request, body: RuleIn) -> Any:
    """It holds for all vehicles unless `group` or `vehicle` is given."""
    return Status(201, _save_rule(request, Rule(), body))


@router.get("/rules/{int:id}", response=RuleOut)
def get_rule(request: Request, id: int) -> Any:
    return _rule(find(access.rules(request.user), id))


@router.patch("/rules/{int:id}", response=RuleOut, auth=ADMIN)
def change_rule(request: Request, id: int, body: RuleChange) -> Any:
    return _save_rule(request, find(Rule.objects.all(), id), body)


@router.delete("/rules/{int:id}", response={204: None}, auth=ADMIN)
def delete_rule(request: Request, id: int) -> Any:
    configuration.delete(actor(request), find(Rule.objects.all(), id))
    return Status(204, None)
