"""Routes for imports, exports, backups and diagnostics. They are only for admins."""

from collections import Counter
from typing import Any, Literal

from django.http import HttpResponseBase
from django.utils.translation import gettext as _
from ninja import Query, Router, Status
from ninja.errors import HttpError
from pydantic import BaseModel, Field

from tracking import clock
from tracking.administration import configuration, first_day, importing, lists, server_clock, street_map, zone_files
from tracking.alerts import storage
from tracking.files import shapes
from tracking.models import Gateway
from tracking.places import importing as map_import
from tracking.places import loaded
from tracking.timekeeping import site_time
from tracking.web.admin.street_map import ImportForm
from tracking.web.api.base import ADMIN, Body, Line, as_json
from tracking.web.api.resources import refusal
from tracking.web.downloads import download
from tracking.web.guards import Request, actor

router = Router(tags=["administration"], auth=ADMIN)
_TAKES_A_FILE = {
    "requestBody": {"content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}}
}
_GIVES_A_FILE: dict[str, Any] = {"responses": {200: {"content": {"*/*": {}}}}}


class Imported(BaseModel):
    counts: dict[str, int] = Field(description="How many items had each outcome, or would have in a dry run")
    notes: list[str]


@router.post("/vehicles/import", response=Imported, openapi_extra=_TAKES_A_FILE)
def import_vehicles(request: Request, dry_run: bool = False) -> Any:
    """Imports a fleet list. The body is the file: CSV, XLSX, XLS or ODS. With `dry_run`, nothing is saved."""
    sheet = lists.read(request.body)
    plan = importing.plan(sheet) if dry_run else importing.apply(sheet, actor(request))
    return {"counts": {"added": plan.added, "updated": plan.updated, "unchanged": plan.unchanged}, "notes": sheet.notes}


@router.get("/vehicles/export", openapi_extra=_GIVES_A_FILE)
def export_vehicles(request: Request, format: Literal["csv", "csv-local", "xlsx"] = "csv") -> HttpResponseBase:
    return download(request, importing.export(format), "vehicles", format)


@router.post("/zones/import", response=Imported, openapi_extra=_TAKES_A_FILE)
def import_zones(
    request: Request, name: Line = "zones", epsg: int | None = Query(None, ge=1, le=999_999), dry_run: bool = False
) -> Any:
    """Imports zones. The body is a map file, and `name` names its unnamed shapes. With `dry_run`, nothing is saved."""
    found = shapes.read(request.body, epsg)
    features = found.features
    file_name = f"{name}.map"
    steps = zone_files.plan(features, file_name) if dry_run else zone_files.apply(features, file_name, actor(request))
    skipped = [step.feature.problem(step.why) for step in steps if step.why]
    return {"counts": Counter(step.action for step in steps), "notes": [*found.notes, *skipped]}


@router.get("/zones/export", openapi_extra=_GIVES_A_FILE)
def export_zones(request: Request, format: Literal["geojson", "kml"] = "geojson") -> HttpResponseBase:
    return download(request, zone_files.as_kml() if format == "kml" else zone_files.as_geojson(), "zones", format)


class Extract(Body):
    file: Line = Field(description="One of `extracts`")
    box: Line = Field("", description="Only this part: W,S,E,N")


@router.get("/street-map", response=dict[str, Any])
def get_street_map(request: Request) -> Any:
    """Returns the `extracts` in the maps folder, the map that is `imported`, and the latest import's `progress`."""
    imported = loaded.current()
    return as_json(
        {"extracts": street_map.extracts(), "imported": imported and imported.about, "progress": map_import.progress()}
    )


@router.post("/street-map", response={202: None})
def import_street_map(request: Request, body: Extract) -> Any:
    """Starts importing an OpenStreetMap extract. Follow its progress with GET."""
    if not (form := ImportForm(body.model_dump())).is_valid():
        raise refusal(form)
    street_map.start_import(actor(request), form.cleaned_data["file"], form.cleaned_data["box"])
    return Status(202, None)


@router.post("/backups", response={202: None})
def back_up_now(request: Request) -> Any:
    """Requests a backup, which a worker starts within seconds. `/diagnostics` shows the result."""
    storage.note_backups(requested=True)
    return Status(202, None)


@router.post("/clock/confirm", response={204: None})
def confirm_clock(request: Request) -> Any:
    """Confirms that the server's clock is right. Site time is set to that clock, and old history is deleted by it."""
    server_clock.confirm(actor(request))
    return Status(204, None)


@router.get("/diagnostics", response=dict[str, Any])
def get_diagnostics(request: Request) -> Any:
    """Returns details for looking into a fault. The fields may change between releases; `/metrics` is stable."""
    now = clock.now()
    gateways = [
        each.status | each.samples | {"id": each.pk, "alive": each.is_alive(now)} for each in Gateway.objects.all()
    ]
    first_steps = {step.key: step.is_done for step in first_day.steps()}
    return as_json(
        {
            "gateways": gateways,
            "backups": storage.Backups.load(),
            "clock": site_time.load(),
            "disks": storage.disks(now),
            "first_steps": first_steps,
        }
    )


@router.delete("/gateways/{name}", response={204: None})
def forget_gateway(request: Request, name: Line) -> Any:
    """Removes a gateway that has stopped. `name` is its `id` in `/diagnostics`."""
    gateway = Gateway.objects.filter(pk=name).first()
    if not gateway or gateway.is_alive(clock.now()):
        raise HttpError(404, _("There is no such item."))
    configuration.delete(actor(request), gateway)
    return Status(204, None)
