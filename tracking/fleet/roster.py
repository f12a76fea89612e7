"""Caches the configuration that ingest needs: which vehicle carries which radio, and each vehicle's rules."""

from collections import defaultdict
from collections.abc import Collection
from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import ClassVar, NamedTuple

from django.db.models import Count, F, Max, Q, QuerySet

from tracking import clock
from tracking.bus import feed_queue
from tracking.domain.address import kind_of
from tracking.domain.device_kinds import default_ignition
from tracking.domain.instants import BEGINNING, END, span
from tracking.domain.rules import RuleSet
from tracking.domain.state import State
from tracking.domain.watch import Watch, next_due
from tracking.domain.zones import Area, ZoneIndex
from tracking.fleet.revisions import Revisions
from tracking.models import Activity, Assignment, Chore, InputProfile, Rule, Site, Zone
from tracking.models.vehicle import has_vehicles_profile

_SWAP_AHEAD_S = 3  # A swap of radios is dated after any record of its own second, so it can lie slightly ahead.


class AssignedPeriod(NamedTuple):
    """This is one assignment, in Unix seconds, with what is expected of the radio during that time."""

    start: int
    end: int
    group: int | None
    watch: Watch


class Roster:
    """A roster is a snapshot of the configuration. All threads share the current one, so it is never changed."""

    _latest: ClassVar["Roster | None"] = None

    def __init__(self, addresses: Collection[int] | None = None) -> None:
        """Reads the whole fleet, or only some radios."""
        self.site = Site.load()
        self.revisions = Revisions.read(self.site) if addresses is None else Revisions()
        Chore.catch_up_clock()  # A move of the site time also raises the revision, and so is noticed here.
        self.rules = {f"rule:{rule.pk}": rule for rule in Rule.objects.filter(enabled=True).select_related("zone")}
        self.assignments: defaultdict[int, list[AssignedPeriod]] = defaultdict(list)
        self._watches: dict[int, Watch] = {}
        self._unmapped = Watch()
        # The roster holds only between these times, since it depends on which assignments have begun.
        self._holds_from: float = BEGINNING
        self._holds_until: float = END
        is_few = addresses is not None and len(addresses) < 500
        self._read_assignments(Q(address__in=addresses) if is_few else Q())

    def _read_assignments(self, which: Q) -> None:
        """Adds the assignments of some radios, which must not be in the roster yet."""
        profiles = {pk: rest for pk, *rest in InputProfile.objects.values_list("pk", "inverted", "ignition")}
        singled_out = {rule.vehicle_id for rule in self.rules.values()}
        rule_set = lru_cache(None)(self._rule_set)
        limits = self.site.limits
        begun_by = clock.now() + _SWAP_AHEAD_S
        about = (f"vehicle__{name}" for name in ("id", "group_id", "profile_id", "period_s", "in_service"))
        assignments = Assignment.objects.filter(which)
        rows = list(assignments.values_list("address", "started_at", "ended_at", "pk", *about))
        own_profiles = _own_profiles(assignments)
        for address, started_at, ended_at, pk, vehicle, group, usual, period_s, in_service in rows:
            inverted, ignition = profiles.get(own_profiles.get(pk, usual) or 0) or (
                0,
                default_ignition([kind_of(address)]),
            )
            start, end = span(started_at, ended_at)
            is_early = end == END and start > begun_by
            # A start in the future means that a clock was wrong. Whatever the radio sends still belongs to the vehicle
            # that has it.
            if is_early:
                self._holds_until = min(self._holds_until, start - _SWAP_AHEAD_S)
                start = BEGINNING
            elif end == END:
                self._holds_from = max(self._holds_from, start - _SWAP_AHEAD_S)
            rules = rule_set(vehicle if vehicle in singled_out else None, group, inverted, ignition)
            watch = Watch(vehicle, None if start == BEGINNING else start, period_s, in_service, ignition, rules, limits)
            periods = self.assignments[address]
            periods.insert(0 if is_early else len(periods), AssignedPeriod(start, end, group, watch))
            if end == END:
                self._watches[address] = watch
        for address in {row[0] for row in rows} - self._watches.keys():
            self._watches[address] = replace(self._unmapped, since=max(held.end for held in self.assignments[address]))

    @classmethod
    def current(cls) -> "Roster":
        """Returns the whole fleet's roster. That costs one small query, unless the configuration has changed."""
        roster = cls._latest
        if roster is None:
            roster = cls._latest = cls()
        elif roster.site.revision != Site.current_revision() or not roster._still_holds():
            roster = cls._latest = roster._reloaded()
        return roster

    def _still_holds(self) -> bool:
        return self._holds_from <= clock.now() < self._holds_until

    def _reloaded(self) -> "Roster":
        """Returns a new roster. If only some vehicles have changed, it reads only their radios again."""
        site = Site.load()
        revisions = Revisions.read(site)
        vehicles = revisions.vehicles_changed_since(self.revisions)
        if vehicles is None or not self._still_holds():
            return Roster()
        addresses = set(Assignment.objects.filter(vehicle__in=vehicles).values_list("address", flat=True))
        addresses.update(a for a, periods in self.assignments.items() for p in periods if p.watch.vehicle in vehicles)
        roster = copy(self)
        roster.site = site
        roster.revisions = revisions
        roster.assignments = self.assignments.copy()
        roster._watches = self._watches.copy()
        for address in addresses:
            roster.assignments.pop(address, None)
            roster._watches.pop(address, None)
        roster._read_assignments(Q(address__in=addresses))
        return roster

    def _rule_set(self, vehicle: int | None, group: int | None, inverted: int, ignition: int | None) -> RuleSet:
        rules = [r for r in self.rules.values() if r.vehicle_id in (None, vehicle) and r.group_id in (None, group)]
        zones = self.zones if any(rule.zone_id for rule in rules) else None
        return RuleSet((rule.as_domain() for rule in rules), inverted, ignition, zones)

    @cached_property
    def zones(self) -> ZoneIndex:
        return _zone_index(**Zone.objects.aggregate(count=Count("pk"), revision=Max("revision")))

    @cached_property
    def activities(self) -> list[Activity]:
        return list(Activity.objects.order_by("pk"))

    @cached_property
    def feeds(self) -> list[feed_queue.Listener]:
        return feed_queue.listeners()

    def watch(self, address: int) -> Watch:
        """Returns what is expected of the radio now. An unmapped radio gets a watch with no vehicle."""
        return self._watches.get(address, self._unmapped)

    def assignment_at(self, address: int, at: int) -> AssignedPeriod | None:
        """Returns the radio's assignment at that time, or None if the radio was in no vehicle."""
        for held in self.assignments.get(address, ()):
            if held.start <= at < held.end:
                return held
        return None

    def deadlines(self, states: dict[int, State]) -> dict[int, float | None]:
        return {address: next_due(state, self.watch(address)) for address, state in states.items()}


def _own_profiles(assignments: QuerySet[Assignment]) -> dict[int, int | None]:
    """Returns, by assignment, the profile of each device that was wired otherwise than its vehicle is now."""
    ended = list(assignments.exclude(ended_at=None))
    if not ended:
        return {}
    of_vehicles = Assignment.objects.filter(vehicle__in=assignments.exclude(ended_at=None).values("vehicle"))
    latest = dict(of_vehicles.order_by(F("ended_at").asc(nulls_last=True)).values_list("vehicle", "address"))
    return {each.pk: each.profile_id for each in ended if not has_vehicles_profile(each, latest[each.vehicle_id])}


@lru_cache(1)
def _zone_index(count: int, revision: int | None) -> ZoneIndex:
    """Builds the index of all zones, which is the slow part of a roster. The arguments are only the cache's key."""
    return ZoneIndex(Area(*row) for row in Zone.objects.values_list("pk", "geometry", "revision"))
