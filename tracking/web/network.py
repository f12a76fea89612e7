"""Pages about the radio network: coverage, base stations and recorders."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from django.core.paginator import Paginator
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, render

from tracking import clock
from tracking.coverage import cells, completeness
from tracking.fleet import access, radios
from tracking.models import Alert, Assignment, BaseStation, User, Vehicle
from tracking.reports import presets
from tracking.web.guards import Request, needs
from tracking.web.maps import render_map

_CHART_HOURS = 48
_CHART_TOP_DBM = -50


def _current_assignments(user: User) -> dict[int, Assignment]:
    """Returns, by address, the current assignments of the vehicles that the user may see."""
    held = Assignment.objects.filter(ended_at=None, vehicle__in=access.vehicles(user))
    return {each.address: each for each in held.select_related("vehicle").order_by("vehicle__name")}


@needs("viewer")
def coverage(request: Request) -> HttpResponse:
    shown = {"bases": BaseStation.objects.all(), "presets": presets.offered()}
    return render_map(request, "network/coverage.html", shown)


def _dots(hours: Sequence[Sequence[float]], start: int) -> list[dict[str, Any]]:
    """Returns the signal chart's dots in the template's units: ten across for an hour, and two down for a decibel."""
    return [
        {
            "x": int(at - start) // 360,
            "y": min(136, max(0, round(2 * (_CHART_TOP_DBM - dbm)))),
            "at": at,
            "dbm": dbm,
            "n": n,
        }
        for at, dbm, n in hours
    ]


@needs("viewer")
def bases(request: Request) -> HttpResponse:
    end = (int(clock.now()) // 3600 + 1) * 3600
    start = end - _CHART_HOURS * 3600
    carried = _current_assignments(request.user)
    on_base = defaultdict(list)
    states = radios.read(carried)
    for address, held in carried.items():
        if (state := states.get(address)) and state.radio == "ok":
            on_base[state.base].append({"vehicle": held.vehicle, "rss": state.rss})
    signal = cells.signal_by_hour(start, end, access.visible_groups(request.user))
    down = {int(alert.detail["base"], 16) for alert in Alert.objects.filter(kind="base_down", cleared_at=None)}
    shown = [
        {"base": b, "vehicles": on_base[b.pk], "dots": _dots(signal.get(b.pk, []), start), "down": b.pk in down}
        for b in BaseStation.objects.all()
    ]
    return render(request, "network/bases.html", {"stations": shown, "start": start})


def _recorder_row(vehicle: Vehicle, latest: completeness.Counts, *earlier: completeness.Counts) -> dict[str, Any]:
    missing = sum(each.missing for each in earlier)
    return {"vehicle": vehicle, "latest": latest, "earlier": len(earlier), "earlier_missing": missing}


@needs("viewer")
def recorders(request: Request) -> HttpResponse:
    vehicles = access.vehicles(request.user)
    found = completeness.of_vehicles(vehicles)
    rows = [_recorder_row(vehicle, *found[vehicle.pk]) for vehicle in vehicles if vehicle.pk in found]
    rows.sort(key=lambda row: (-row["latest"].missing, -row["earlier_missing"]))
    totals = {
        "received": sum(row["latest"].received for row in rows),
        "missing": sum(row["latest"].missing for row in rows),
        "earlier_missing": sum(row["earlier_missing"] for row in rows),
    }
    page = Paginator(rows, 100).get_page(request.GET.get("page"))
    return render(request, "network/recorders.html", {"page": page, **totals})


@needs("viewer")
def vehicle_recorders(request: Request, id: int) -> HttpResponse:
    visible = access.vehicles(request.user, retired=True)
    vehicle = get_object_or_404(visible, pk=id)
    found = completeness.of_vehicles(visible.filter(pk=id)).get(id, [])
    return render(request, "network/recorder.html", {"vehicle": vehicle, "recorders": found})
