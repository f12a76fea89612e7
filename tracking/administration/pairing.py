"""Pairs a phone with a vehicle: makes the phone's address and key, and the URL to which it sends."""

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
    """Makes and returns a new key, which replaces the old one. A vehicle with no address gets a phone's address.

    Only the key's hash is stored, so the key cannot be shown again.
    """
    Site.lock_configuration()
    address = vehicle.assignments.filter(ended_at=None).values_list("address", flat=True).first()
    if address is None:
        address = tracker_address("phone", secrets.token_hex(4))
        with configuration.saving(actor, vehicle):
            assignments.assign(vehicle, address)
    elif kind_of(address) != "phone":
        problem = _("%(vehicle)s reports by %(address)s. To give it a phone instead, clear its address first.")
        raise ValidationError(problem % {"vehicle": vehicle, "address": labels.written(address)})
    key = PhoneKey.objects.filter(address=address).first() or PhoneKey(address=int(address))
    secret = secrets.token_urlsafe(24)
    key.digest = Token.hash(secret)
    key.paired_at = clock.moment()
    with audit.change(actor, key):
        key.save()
    return secret


def revoke(actor: Actor, vehicle: Vehicle) -> None:
    if key := key_of(vehicle):
        configuration.delete(actor, key)


def listening_port() -> int | None:
    """Returns the port on which a running gateway listens for phones, or None."""
    now = clock.now()
    running = (gateway for gateway in Gateway.read_all(now) if gateway.is_alive(now))
    return next(
        (link["port"] for each in running for link in each.status["links"] if link.get("kind") == "phone"), None
    )


def url(secret: str, site_url: str) -> str:
    """Returns the URL for the phone's app.

    It is under PHONE_URL if that is set, under the site's own URL behind a proxy, and otherwise on the link's port.
    """
    base = settings.PHONE_URL or (site_url if settings.PROXY_COUNT else "")
    if not base:
        host = urlsplit(site_url).hostname or ""
        base = f"http://{f'[{host}]' if ':' in host else host}:{listening_port() or USUAL_PORT}"
    return f"{base}/phone/{secret}"
