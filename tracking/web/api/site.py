"""Routes for users, groups, tokens, input profiles, maps, base stations, site settings and the audit log."""

import json
from collections.abc import Mapping
from datetime import datetime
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
from tracking.web.api.base import ADMIN, VIEWER, Address, Line, Page, Paging, Saved, find, page
from tracking.web.api.network import BaseOut
from tracking.web.api.resources import Resource, add_routes
from tracking.web.api.spellings import Spelling
from tracking.web.guards import Request, actor

router = Router(tags=["administration"], auth=ADMIN)


_Names = Annotated[list[Annotated[Line, Field(max_length=40)]], Field(min_length=9, max_length=9)]
_PROFILES = Resource(
    "/input-profiles",
    modelform_factory(models.InputProfile, fields=["name", "names", "inverted", "ignition"]),
    reader=VIEWER,
    spelt={
        "names": Spelling(_Names, list[str], "Of DI0 to DI7 and RTS; empty for a hidden one"),
        "inverted": Spelling(Annotated[int, Field(ge=0, le=511)], int),
        "ignition": Spelling(Annotated[int, Field(ge=0, le=8)], int),
    },
)


class LoginStatus(Saved):
    last_login: datetime | None
    two_step: bool
    locked_until: datetime | None
    directory: str | None


def _login_status(user: models.User, request: Request) -> dict[str, Any]:
    return {
        "last_login": user.last_login,
        "two_step": bool(user.totp_secret),
        "locked_until": lockouts.locked_until(user),
        "directory": user.directory or None,
    }


class TokenSecret(Saved):
    prefix: str
    secret: str | None = Field(description="Given only as the token is made")


def _upload_geojson(form: Any, given: Mapping[str, Any], request: Request) -> None:
    if "geojson" in given:
        form.files = {"file": SimpleUploadedFile("overlay.geojson", json.dumps(given["geojson"]).encode())}


_OVERLAYS = Resource(
    "/overlays",
    forms.OverlayForm,
    reader=VIEWER,
    page_only=("file", "epsg"),
    spelt={"geojson": Spelling(dict[str, Any], dict[str, Any], "Shapes and their properties are kept", required=True)},
    adjust=_upload_geojson,
)
_BASES = Resource("/bases", forms.BaseStationForm)
_SETTINGS = Resource("/settings", SiteForm, spelt={"non_call_events": Spelling(list[int], list[int])})
_USERS = Resource("/users", forms.UserForm, computed_schema=LoginStatus, computed=_login_status)

for resource in (
    _USERS,
    Resource("/groups", forms.GroupForm, access.groups, VIEWER),
    Resource("/directory-groups", forms.DirectoryGroupForm),
    Resource(
        "/tokens",
        forms.TokenForm,
        computed_schema=TokenSecret,
        computed=lambda token, request: {"prefix": token.prefix, "secret": None},
    ),
    Resource("/base-maps", forms.LayerForm),
):
    add_routes(router, resource)
add_routes(router, _PROFILES, ["add", "get", "change", "delete"])
add_routes(router, _PROFILES, ["list"], named=(__name__, "profile", "profiles"))
add_routes(router, _OVERLAYS, ["list", "add", "change", "delete"], named=(__name__, "overlay", "overlays"))
BaseChange: Any = _BASES.body(is_new=False)
SettingsChange: Any = _SETTINGS.body(is_new=False)


@router.post("/users/{int:id}/unlock", response=_USERS.answer)
def unlock_user(request: Request, id: int) -> Any:
    """Lifts the lockout that follows wrong passwords."""
    user = find(models.User.objects.all(), id)
    lockouts.lift(actor(request), user)
    return _USERS.item(user, request)


@router.get("/settings", response=_SETTINGS.answer)
def get_settings(request: Request) -> Any:
    return _SETTINGS.item(models.Site.load(), request)


@router.patch("/settings", response=_SETTINGS.answer)
def change_settings(request: Request, body: SettingsChange) -> Any:
    return _SETTINGS.save(request, models.Site.load(), body.given())


@router.patch("/bases/{address}", response=BaseOut)
def change_base(request: Request, address: Address, body: BaseChange) -> Any:
    base = find(models.BaseStation.objects.all(), address)
    _BASES.save(request, base, body.given())
    return vars(base) | {"address": format_address(base.address), "heard_at": instant(base.heard_at)}


@router.delete("/bases/{address}", response={204: None})
def delete_base(request: Request, address: Address) -> Any:
    configuration.delete(actor(request), find(models.BaseStation.objects.all(), address))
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
    """Lists the changes of configuration, the latest first."""
    return page(request, models.AuditEntry.objects.all(), paging, lambda found: [*map(vars, found)], "-pk")
