"""Pairing a phone with a vehicle: its address, its key, and where it is to send."""

import secrets
from urllib.parse import urlsplit

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils.translation import gettext as _

from tracking import clock
from tracking.administration import assignments, audit, configuration
from tracking.administration.audit import Actor
from tracking.domain.address import kind_of, tracker_address
from tracking.models import Gateway, PhoneKey, Site, Token, Vehicle, labels

USUAL_PORT = 5055


def key_of(vehicle: Vehicle) -> PhoneKey | None:
    return None if (address := vehicle.address) is None else PhoneKey.objects.filter(address=address).first()


@transaction.atomic
def pair(actor: Actor, vehicle: Vehicle) -> str:
    """Returns a new key, which ends the old one and cannot be had again. A vehicle with no address gets one."""
    Site.lock_configuration()
    address = vehicle.assignments.filter(ended_at=None).values_list("address", flat=True).first()
    if address is None:
        with configuration.saving(actor, vehicle):
            assignments.assign(vehicle, address := tracker_address("phone", secrets.token_hex(4)))
    elif kind_of(address) != "phone":
        problem = _("%(vehicle)s reports by %(address)s. To give it a phone instead, clear its address first.")
        raise ValidationError(problem % {"vehicle": vehicle, "address": labels.written(address)})
    key = PhoneKey.objects.filter(address=address).first() or PhoneKey(address=int(address))
    key.digest = Token.hash(secret := secrets.token_urlsafe(24))
    key.paired_at = clock.moment()
    with audit.change(actor, key):
        key.save()
    return secret


def revoke(actor: Actor, vehicle: Vehicle) -> None:
    if key := key_of(vehicle):
        configuration.delete(actor, key)


def listening_port() -> int | None:
    """That of a running gateway's link for phones."""
    now = clock.now()
    running = (gateway for gateway in Gateway.read_all(now) if gateway.is_alive(now))
    return next(
        (link["port"] for each in running for link in each.status["links"] if link.get("kind") == "phone"), None
    )


def url(secret: str, site_url: str) -> str:
    """Behind a proxy the phones' route is beside the pages; without one it is the link's own port."""
    if not (base := settings.PHONE_URL or (site_url if settings.PROXY_COUNT else "")):
        host = urlsplit(site_url).hostname or ""
        base = f"http://{f'[{host}]' if ':' in host else host}:{listening_port() or USUAL_PORT}"
    return f"{base}/phone/{secret}"
