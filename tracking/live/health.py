"""Finds the problems that can make the live map out of date, such as a stopped gateway."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tracking import clock
from tracking.models import Gateway, WorkerBeat
from tracking.models.gateway import ALIVE_FOR_S

BEHIND_AFTER_S = 4
_WORKER_ALIVE_FOR_S = 15


class Beats(NamedTuple):
    gateways: dict[str, dict[str, Any]]  # Each gateway's latest status, with its time under `at`.
    worker_at: float


def read_beats() -> Beats:
    gateways = {gateway.pk: gateway.status for gateway in Gateway.read_all(clock.now())}
    return Beats(gateways, WorkerBeat.objects.values_list("beat_at", flat=True).first() or 0.0)


def alive(gateways: Mapping[str, dict[str, Any]], now: float) -> list[dict[str, Any]]:
    return [status for status in gateways.values() if abs(now - status["at"]) < ALIVE_FOR_S and not status["stopped"]]


def is_ingest_stuck(gateways: Mapping[str, dict[str, Any]], now: float) -> bool:
    """Returns whether a running gateway has been unable to store reports for a long time."""
    return any(status.get("stuck") for status in alive(gateways, now))


def assess(gateways: Mapping[str, dict[str, Any]], worker_at: float, database_ok: bool, now: float) -> dict[str, Any]:
    """Returns the names of the current problems, and how many seconds the slowest gateway is behind."""
    running = alive(gateways, now)
    behind_s = max((status["behind_s"] for status in running), default=0)
    found = {
        "database": not database_ok,
        "gateway": not running,
        "behind": behind_s > BEHIND_AFTER_S or is_ingest_stuck(gateways, now),
        "spool_full": any(status["spool_full"] for status in running),
        "worker": database_ok and abs(now - worker_at) > _WORKER_ALIVE_FOR_S,
    }
    return {"problems": [name for name, present in found.items() if present], "behind_s": round(behind_s)}
