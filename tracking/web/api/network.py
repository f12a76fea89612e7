"""Routes for radio coverage, base stations and the completeness of modems' recorders."""

from datetime import datetime
from typing import Any

from ninja import Query, Router
from pydantic import BaseModel, Field

from tracking.coverage import cells, completeness
from tracking.coverage.samples import RESOLUTION
from tracking.domain.address import format_address
from tracking.domain.instants import instant
from tracking.fleet import access
from tracking.models import BaseStation
from tracking.web.api.base import Address, Page, Paging, Period, as_json, find, page
from tracking.web.downloads import name_file
from tracking.web.guards import Request

router = Router(tags=["radio network"])
_NUMBER = r"-?[0-9]{1,4}(\.[0-9]{1,20})?"


class CoverageFilter(Period):
    resolution: int = Field(RESOLUTION, ge=3, le=RESOLUTION, description="The H3 resolution of the cells")
    base: Address | None = None
    bbox: str | None = Field(None, pattern=rf"^{_NUMBER}(,{_NUMBER}){{3}}$", description="west,south,east,north")


class Gap(BaseModel):
    first: int
    last: int


class RecorderCounts(BaseModel):
    address: str | None = Field(description="The modem's")
    current: bool = Field(description="The vehicle carries that modem now, and it has not been reformatted since")
    formatted_at: datetime | None
    received: int
    missing: int
    gaps: list[Gap]


class RecorderOut(RecorderCounts):
    earlier: list[RecorderCounts] = Field(description="From before each reformatting or swap, the latest first")


class BaseOut(BaseModel):
    address: str
    name: str
    lat: float | None
    lon: float | None
    heard_at: datetime | None


@router.get("/coverage", response=dict[str, Any])
def get_coverage(request: Request, where: Query[CoverageFilter]) -> Any:
    """Returns GeoJSON cells, summed over every hour that the period touches. `samples` includes `no_signal`."""
    box = where.bbox and [float(edge) for edge in where.bbox.split(",")]
    found = cells.features(
        *where.seconds(), access.visible_groups(request.user), where.resolution, where.base, box or None
    )
    response = as_json({"type": "FeatureCollection", "features": found})
    name_file(response, where.file_name("coverage"), "geojson")
    return response


def _counts(found: completeness.Counts | None) -> dict[str, Any]:
    if found is None:
        return {"address": None, "current": False, "formatted_at": None, "received": 0, "missing": 0, "gaps": []}
    gaps = [{"first": first, "last": last} for first, last in found.gaps]
    return {
        "address": format_address(found.address),
        "current": found.is_current,
        "formatted_at": instant(found.formatted_at),
        "received": found.received,
        "missing": found.missing,
        "gaps": gaps,
    }


@router.get("/vehicles/{int:id}/recorder", response=RecorderOut)
def get_recorder(request: Request, id: int) -> Any:
    """Counts the received and missing records of the vehicle's latest recorder, and of its earlier ones.

    Only gaps between the lowest and the highest record number received are counted. A record counts for the vehicle
    that carried the modem when the record was due.
    """
    visible = access.vehicles(request.user, retired=True)
    vehicle = find(visible, id)
    found = completeness.of_vehicles(visible.filter(pk=vehicle.pk)).get(vehicle.pk, [])
    return _counts(found[0] if found else None) | {"earlier": [_counts(each) for each in found[1:]]}


@router.get("/bases", response=Page[BaseOut])
def list_bases(request: Request, paging: Query[Paging]) -> Any:
    def items(found: list[BaseStation]) -> list[dict[str, Any]]:
        return [vars(b) | {"address": format_address(b.address), "heard_at": instant(b.heard_at)} for b in found]

    return page(request, BaseStation.objects.all(), paging, items)
