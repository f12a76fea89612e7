"""The worker's round of the office: reminders of services, what private trips hide, and what must outlast pruning."""

import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta

from django.db.models import Count, Max, Q

from tracking import clock
from tracking.domain.instants import END
from tracking.fleet import radios
from tracking.history import sealed
from tracking.models import Alert, Assignment, Reading, Service, Site, TripNote, Vehicle
from tracking.office import meters, notes, services

_RECENT = timedelta(days=62)  # later than any backlog


class OfficeUpkeep:
    """What it remembers only saves work: a vehicle is looked at again once anything that it depends on has changed."""

    def __init__(self) -> None:
        self._fingerprints: dict[int, int] = {}
        self._checked_at: dict[int, float] = {}
        self._notes_carried_to: int | None = None

    def before_pruning(self, kept_from: int) -> None:
        meters.carry_to(kept_from)
        if self._notes_carried_to != kept_from:
            notes.carry_to(kept_from)
            self._notes_carried_to = kept_from

    def steps(self) -> Iterator[None]:
        """Yields after each vehicle."""
        recent = Q(ended_at__gt=clock.moment() - _RECENT) | Q(hidden_to=END)
        private = TripNote.objects.filter(private=True)
        facts = defaultdict(list)
        for rows in (
            Service.objects.values(),
            Alert.objects.filter(kind="service_due", cleared_at=None).values("pk", "vehicle_id"),
        ):
            for row in rows:
                facts[row["vehicle_id"]].append(tuple(row.values()))
        with_services = set(facts)
        for carrier, *counted in private.values_list("vehicle").annotate(Count("pk"), Max("pk")):
            facts[carrier].append(tuple(counted))
        if not facts:
            return
        for carrier, *reading in Reading.objects.values_list("vehicle", "at", "odometer_km", "engine_h"):
            if carrier in with_services:
                facts[carrier].append(tuple(reading))
        carriers = [pair for pair in Assignment.objects.values_list("address", "vehicle") if pair[1] in facts]
        states = radios.read(address for address, _ in carriers)
        common = (Site.current_revision(), clock.today())
        for address, carrier in carriers:
            facts[carrier].append((states[address].version if address in states else 0,))
        for pk in sorted(facts, key=lambda pk: self._checked_at.get(pk, 0)):  # a round may be given up midway
            basis = hash((*common, *facts[pk]))
            if self._fingerprints.get(pk) != basis:
                # The first look takes old notes too, which an earlier release may have given a shorter period.
                notes.update_hidden(private.filter(recent if pk in self._fingerprints else Q(), vehicle=pk))
                if pk in with_services:
                    self._remind(pk)
                self._fingerprints[pk] = basis
                self._checked_at[pk] = time.monotonic()
                yield

    @staticmethod
    @sealed.passing_over_damage()  # a damaged day, which Diagnostics names, must not stop the reminders
    def _remind(vehicle_id: int) -> None:
        vehicle = Vehicle.objects.select_related("profile").prefetch_related("assignments").get(pk=vehicle_id)
        services.remind(vehicle, services.Meters.of(vehicle))
