"""The rest of what the administration pages do: users, groups, wiring, maps, settings and the audit log."""

import json
from datetime import datetime
from operator import attrgetter
from typing import Annotated, Any

from django.core.files.uploadedfile import SimpleUploadedFile
from django.forms import modelform_factory
from ninja import Query, Router, Status
from pydantic import BaseModel, Field

from tracking import models
from tracking.administration import configuration, lockouts
from tracking.domain.address import format_address
from tracking.domain.instants import instant
from tracking.fleet import access
from tracking.web.admin import forms
from tracking.web.admin.fleet import SiteForm
from tracking.web.admin.sections import SECTIONS
from tracking.web.api.base import ADMIN, VIEWER, Address, Body, Line, Name, Page, Paging, Saved, find, page
from tracking.web.api.network import BaseOut
from tracking.web.api.resources import Resource, add_routes
from tracking.web.guards import Request, actor

router = Router(tags=["administration"], auth=ADMIN)


def _section_form(slug: str) -> Any:
    return SECTIONS[slug].form


_PROFILES = Resource(
    "/input-profiles",
    modelform_factory(models.InputProfile, fields=["name", "names", "inverted", "ignition"]),
    reader=VIEWER,
    types={
        "names": Annotated[list[Annotated[Line, Field(max_length=40)]], Field(min_length=9, max_length=9)],
        "inverted": Annotated[int, Field(ge=0, le=511)],
        "ignition": Annotated[int, Field(ge=0, le=8)],
    },
)
_ABOUT_USERS: dict[str, Any] = {
    "last_login": (datetime, attrgetter("last_login")),
    "two_step": (bool, lambda user: bool(user.totp_secret)),
    "locked_until": (datetime, lockouts.locked_until),
    "directory": (str, lambda user: user.directory or None),
}
_ABOUT_TOKENS: dict[str, Any] = {"prefix": (str, attrgetter("prefix")), "secret": (str, lambda token: None)}
_BASES, _OVERLAYS = Resource("/bases", _section_form("bases")), Resource("/overlays", forms.OverlayForm)
_SETTINGS = Resource("/settings", SiteForm, types={"non_call_events": list[int]})
_USERS = Resource("/users", forms.UserForm, more=_ABOUT_USERS)

for resource in (
    _USERS,
    Resource("/groups", _section_form("groups"), access.groups, VIEWER),
    Resource("/directory-groups", forms.DirectoryGroupForm),
    Resource("/tokens", forms.TokenForm, more=_ABOUT_TOKENS),
    Resource("/base-maps", forms.LayerForm),
):
    add_routes(router, resource)
add_routes(router, _PROFILES, listed=False)
BaseChange: Any = _BASES.body(is_new=False)
SettingsChange: Any = _SETTINGS.body(is_new=False)


class ProfileOut(Saved):
    id: int
    name: str
    names: list[str] = Field(description="Of DI0 to DI7 and RTS; empty for a hidden one")
    inverted: int
    ignition: int | None


@router.get("/input-profiles", response=Page[ProfileOut], auth=VIEWER)
def list_profiles(request: Request, paging: Query[Paging]) -> Any:
    return page(request, models.InputProfile.objects.all(), paging, lambda found: [vars(profile) for profile in found])


@router.post("/users/{int:id}/unlock", response=_USERS.answer)
def unlock_user(request: Request, id: int) -> Any:
    """Lifts the lockout that follows wrong passwords."""
    lockouts.lift(actor(request), user := find(models.User.objects.all(), id))
    return _USERS.item(user, request.user)


@router.get("/settings", response=_SETTINGS.answer)
def get_settings(request: Request) -> Any:
    return _SETTINGS.item(models.Site.load(), request.user)


@router.patch("/settings", response=_SETTINGS.answer)
def change_settings(request: Request, body: SettingsChange) -> Any:
    return _SETTINGS.save(request, models.Site.load(), body.given())


@router.patch("/bases/{address}", response=BaseOut)
def change_base(request: Request, address: Address, body: BaseChange) -> Any:
    _BASES.save(request, base := find(models.BaseStation.objects.all(), address), body.given())
    return vars(base) | {"address": format_address(base.address), "heard_at": instant(base.heard_at)}


@router.delete("/bases/{address}", response={204: None})
def delete_base(request: Request, address: Address) -> Any:
    configuration.delete(actor(request), find(models.BaseStation.objects.all(), address))
    return Status(204, None)


class OverlayOut(BaseModel):
    id: int
    name: str
    visible: bool
    geojson: dict[str, Any]


class OverlayChange(Body):
    name: Name = ""
    visible: bool = True
    geojson: dict[str, Any] = Field({}, description="Only shapes and their names are kept")


class OverlayIn(OverlayChange):
    name: Name
    geojson: dict[str, Any]


def _save_overlay(request: Request, overlay: models.Overlay, body: OverlayChange) -> dict[str, Any]:
    given = body.given()
    file = "geojson" in given and SimpleUploadedFile("overlay.geojson", json.dumps(given.pop("geojson")).encode())
    _OVERLAYS.save(request, overlay, given, {"file": file} if file else {})
    return vars(overlay)


@router.get("/overlays", response=Page[OverlayOut], auth=VIEWER)
def list_overlays(request: Request, paging: Query[Paging]) -> Any:
    return page(request, models.Overlay.objects.all(), paging, lambda found: [*map(vars, found)])


@router.post("/overlays", response={201: OverlayOut})
def add_overlay(request: Request, body: OverlayIn) -> Any:
    return Status(201, _save_overlay(request, models.Overlay(), body))


@router.patch("/overlays/{int:id}", response=OverlayOut)
def change_overlay(request: Request, id: int, body: OverlayChange) -> Any:
    return _save_overlay(request, find(models.Overlay.objects.all(), id), body)


@router.delete("/overlays/{int:id}", response={204: None})
def delete_overlay(request: Request, id: int) -> Any:
    configuration.delete(actor(request), find(models.Overlay.objects.all(), id))
    return Status(204, None)


class AuditOut(BaseModel):
    id: int
    at: datetime
    actor: str
    via: str
    action: str
    subject: str
    subject_id: str
    label: str
    changes: dict[str, Any] = Field(description="Each field's value before and after")


@router.get("/audit", response=Page[AuditOut])
def list_audit(request: Request, paging: Query[Paging]) -> Any:
    """The latest first."""
    return page(request, models.AuditEntry.objects.all(), paging, lambda found: [*map(vars, found)], "-pk")
