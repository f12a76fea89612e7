"""Marks a vehicle's service as done, and plans the next one."""

from tracking.administration import audit
from tracking.administration.audit import Actor
from tracking.models import Service
from tracking.office import services


def mark_done(actor: Actor, service: Service) -> None:
    now = services.Meters.of(service.vehicle)
    with audit.change(actor, service):
        services.plan_next(service, now)
        service.save()
        services.remind(service.vehicle, now)
