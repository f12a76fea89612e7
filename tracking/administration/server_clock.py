"""Records an admin's confirmation that the server's clock is right."""

from tracking import clock
from tracking.administration import audit
from tracking.administration.audit import Actor
from tracking.domain.instants import instant
from tracking.models import Site
from tracking.timekeeping import site_time


def confirm(actor: Actor) -> None:
    before = instant(site_time.seen_to()).isoformat(" ", "seconds")
    site_time.confirm()
    after = clock.moment().isoformat(" ", "seconds")
    audit.entry(actor, "changed", Site.load(), {"confirmed_date": before}, {"confirmed_date": after}).save()
