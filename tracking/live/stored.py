"""Reads from the database what a web process shows its browsers."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from django.db.models import Q

from tracking.alerts import items
from tracking.domain.address import is_tracker
from tracking.domain.state import State
from tracking.fleet import radios
from tracking.fleet.revisions import Revisions
from tracking.models import Alert, Assignment, Group, InputProfile, Site, labels

SHARES = 15  # The fleet is reread in this many parts, one each second.
MOST_CLEARED_ALERTS = 2_000  # Older cleared alerts appear as these are acknowledged.


class FleetSetup(NamedTuple):
    """This is the configuration that the board shows. It changes only with the site's revision."""

    revisions: Revisions
    vehicles: dict[int, tuple[Any, ...]]
    groups: dict[int, str]
    profiles: dict[int, dict[str, Any]]


class Stored(NamedTuple):
    """This is the result of one database read: all of the board's contents, or a part."""

    setup: FleetSetup
    states: dict[int, State]
    alerts: list[Alert] | None
    written: dict[int, str]  # The addresses of the phones and trackers, as text.


def _with_addresses(setup: FleetSetup, states: dict[int, State], alerts: list[Alert] | None) -> Stored:
    return Stored(setup, states, alerts, labels.texts(filter(is_tracker, [*setup.vehicles, *states])))


def _read_vehicles(which: Q) -> dict[int, tuple[Any, ...]]:
    about = (f"vehicle__{name}" for name in ("id", "name", "plate", "group", "profile", "in_service", "shelved_until"))
    held = Assignment.objects.filter(which, ended_at=None).values_list("address", *about)
    return {row[0]: (*row[1:-1], row[-1] and row[-1].timestamp()) for row in held}


def _read_setup(known: FleetSetup) -> FleetSetup:
    """Returns `known` itself if it is current. If only some vehicles have changed, only those are read again."""
    site = Site.load()
    if site.revision == known.revisions.site:
        return known
    revisions = Revisions.read(site)
    changed = revisions.vehicles_changed_since(known.revisions)
    if changed is not None:
        others = {address: row for address, row in known.vehicles.items() if row[0] not in changed}
        return known._replace(revisions=revisions, vehicles=others | _read_vehicles(Q(vehicle__in=changed)))
    groups = dict(Group.objects.values_list("pk", "name"))
    profiles = {profile.pk: profile.describe() for profile in InputProfile.objects.all()}
    return FleetSetup(revisions, _read_vehicles(Q()), groups, profiles)


def read_alerts(ids: Iterable[int]) -> list[Alert]:
    found = list(Alert.objects.select_related(items.RELATED).in_bulk(list(ids)).values())
    items.locate(found)
    return found


def _read_console_alerts() -> list[Alert]:
    alerts = Alert.objects.select_related(items.RELATED)
    cleared = alerts.filter(acknowledged_at=None, cleared_at__isnull=False).order_by("-pk")
    # Critical alerts have their own limit, so that a flood of lesser alerts cannot crowd them out.
    critical = Q(severity="critical")
    found = [
        *alerts.filter(cleared_at=None),
        *cleared.filter(critical)[:MOST_CLEARED_ALERTS],
        *cleared.exclude(critical)[:MOST_CLEARED_ALERTS],
    ]
    items.locate(found)
    return found


def read_all(known: FleetSetup) -> Stored:
    return _with_addresses(_read_setup(known), radios.read_all(), _read_console_alerts())


def read_changed(known: FleetSetup) -> Stored:
    """Reads what a change of configuration can have affected."""
    setup = _read_setup(known)
    if setup.revisions.fleet != known.revisions.fleet:
        return read_all(setup)
    changed = {address for address, _row in setup.vehicles.items() ^ known.vehicles.items()}
    return _with_addresses(setup, radios.read(changed), _read_console_alerts())


def read_share(known: FleetSetup, share: int) -> Stored:
    """Reads one of the `SHARES` parts of the fleet, each too small to delay live traffic. Part 0 has the alerts."""
    return _with_addresses(known, radios.read_share(share, SHARES), None if share else _read_console_alerts())
