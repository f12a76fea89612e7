"""Tells a cache of the configuration what it must reload. `models.site` describes the revisions."""

from typing import NamedTuple

from tracking.models import Site, Vehicle

_MOST_RELOADED_APART = 200  # If more vehicles than this have changed, reloading everything is as quick.


class Revisions(NamedTuple):
    """These revisions identify a cache's contents. Read them first, so that the cache is at least that new."""

    site: int = -1
    fleet: int = -1
    # These are the id and revision of each vehicle that has changed since the fleet's revision.
    vehicles: frozenset[tuple[int, int]] = frozenset()

    @classmethod
    def read(cls, site: Site) -> "Revisions":
        changed = Vehicle.objects.filter(revision__gt=site.fleet_revision).order_by().values_list("pk", "revision")
        return cls(site.revision, site.fleet_revision, frozenset(changed))

    def vehicles_changed_since(self, cached: "Revisions") -> set[int] | None:
        """Returns the ids of the vehicles to reload, or None if everything must be reloaded.

        It looks for differences and not for later revisions, since a cache may hold a change that was rolled back.
        """
        changed = {vehicle for vehicle, _revision in self.vehicles ^ cached.vehicles}
        return changed if self.fleet == cached.fleet and len(changed) <= _MOST_RELOADED_APART else None
