"""The worker's office tasks: service reminders, the periods that private trips hide, and what must outlast pruning."""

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
from tracking.office import corrections, meters, notes, services

_RECENT = timedelta(days=62)  # No backlog arrives later than this, so older notes' hidden periods are settled.
_SERVICE_FACTS = [field.attname for field in Service._meta.concrete_fields if field.name != "before_done"]


class OfficeUpkeep:
    """Checks a vehicle again only when a fingerprint of everything that its check depends on has changed.

    The fingerprints only save work: after a restart, every vehicle with a service or a private trip is checked.
    """

    def __init__(self) -> None:
        self._fingerprints: dict[int, int] = {}
        self._checked_at: dict[int, float] = {}
        self._notes_carried_to: int | None = None

    def before_pruning(self, kept_from: int) -> None:
        """Carries meters and trip notes forward to the time from which history is kept."""
        corrections.note_tracked(kept_from)
        meters.carry_to(kept_from)
        if self._notes_carried_to != kept_from:
            notes.carry_to(kept_from)
            self._notes_carried_to = kept_from

    def steps(self) -> Iterator[None]:
        """Runs one round, and yields after each vehicle that needed a check."""
        recent = Q(ended_at__gt=clock.moment() - _RECENT) | Q(hidden_to=END)
        private = TripNote.objects.filter(private=True)
        facts = defaultdict(list)
        for rows in (
            Service.objects.values(*_SERVICE_FACTS),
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
        # A round may be abandoned midway, so the vehicle that was checked longest ago comes first.
        for pk in sorted(facts, key=lambda pk: self._checked_at.get(pk, 0)):
            basis = hash((*common, *facts[pk]))
            if self._fingerprints.get(pk) != basis:
                # The first check includes old notes, to which an earlier release may have given a shorter period.
                notes.update_hidden(private.filter(recent if pk in self._fingerprints else Q(), vehicle=pk))
                if pk in with_services:
                    self._remind(pk)
                self._fingerprints[pk] = basis
                self._checked_at[pk] = time.monotonic()
                yield

    @staticmethod
    @sealed.passing_over_damage()  # A damaged day must not stop the reminders. Diagnostics reports the damage.
    def _remind(vehicle_id: int) -> None:
        vehicle = Vehicle.objects.select_related("profile").prefetch_related("assignments").get(pk=vehicle_id)
        services.remind(vehicle, services.Meters.of(vehicle))
