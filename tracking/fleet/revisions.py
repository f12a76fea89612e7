"""Tells a cache of the configuration what it must reload. `models.site` describes the revisions."""

from typing import NamedTuple

from tracking.models import Site, Vehicle

_MOST_RELOADED_APART = 200  # vehicles; with more, reloading everything is as quick


class Revisions(NamedTuple):
    """Read them before the configuration itself, so that a cache is at least as new as its revisions say."""

    site: int = -1
    fleet: int = -1
    vehicles: frozenset[tuple[int, int]] = frozenset()  # id and revision of those that changed after the whole fleet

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
