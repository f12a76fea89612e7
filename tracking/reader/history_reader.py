"""Decides what the person who is asking may see, and answers the questions that are about many vehicles."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from django.core.exceptions import PermissionDenied

from tracking.alerts import items
from tracking.bus.feed_queue import Position
from tracking.domain.report import Report
from tracking.fleet import access
from tracking.history import moment, privacy, sealed
from tracking.models import Activity, Alert, TripNote, User, Vehicle, Zone
from tracking.office import notes
from tracking.reader.vehicle_history import VehicleHistory
from tracking.roadwork import treated

LOOK_BACK_S = moment.LOOK_BACK_S
_CURRENT_FOR_S = 60  # a position that is no older than this is where the vehicle is now, which is never hidden


class HistoryReader:
    """Make one for each request, with `for_user`, `for_public` or `unrestricted`."""

    def __init__(self, *, groups: access.VisibleGroups, shows_private: bool) -> None:
        self._groups = groups
        self.shows_private = shows_private

    @classmethod
    def for_user(cls, user: User) -> "HistoryReader":
        return cls(groups=access.visible_groups(user), shows_private=user.can("admin"))

    @classmethod
    def for_public(cls) -> "HistoryReader":
        """Returns a reader for whatever leaves the site: shared links, feeds and scheduled reports."""
        return cls(groups=None, shows_private=False)

    @classmethod
    def unrestricted(cls) -> "HistoryReader":
        return cls(groups=None, shows_private=True)

    @cached_property
    def _with_hidden_trips(self) -> set[int]:
        return set() if self.shows_private else privacy.vehicles_with_private_trips()

    def _hidden(self, vehicle: Vehicle) -> privacy.Hidden:
        """Returns what is hidden of a vehicle's history. Raises PermissionDenied for another group's vehicle."""
        if not access.sees(self._groups, vehicle.group_id):
            raise PermissionDenied
        if vehicle.pk not in self._with_hidden_trips:
            return privacy.NOTHING
        return privacy.of_vehicles([vehicle.pk])[vehicle.pk]

    def of(self, vehicle: Vehicle) -> VehicleHistory:
        return VehicleHistory(vehicle, self._hidden(vehicle))

    def fleet_at(self, vehicles: Sequence[Vehicle], at: int) -> list[tuple[Vehicle, Report]]:
        """Returns each vehicle's last fix in the week up to a moment, or its older one if it is parked there."""
        return self._without_hidden(moment.fleet_at(vehicles, at), at)

    @sealed.passing_over_damage()
    def fleet_as_known_at(self, vehicles: Sequence[Vehicle], at: int) -> list[tuple[Vehicle, Report]]:
        """Returns the same as `fleet_at`, but only from the records that had arrived by then."""
        return self._without_hidden(moment.fleet_as_known_at(vehicles, at), at)

    def _without_hidden(self, fleet: list[tuple[Vehicle, Report]], at: int) -> list[tuple[Vehicle, Report]]:
        """Leaves out a vehicle that was on a private trip then, since its last public fix would pass for current."""
        shown = []
        for vehicle, fix in fleet:
            hidden = self._hidden(vehicle)
            if not (hidden.covers(fix.at) or hidden.covers(at)):
                shown.append((vehicle, fix))
        return shown

    def without_private(self, positions: list[Position], now: float) -> list[Position]:
        """Returns those of a feed's queued positions that may still be sent."""
        current_from = now - _CURRENT_FOR_S
        vehicles = {each.vehicle for each in positions if each.at < current_from}
        if not (vehicles and vehicles & self._with_hidden_trips):
            return positions
        # What is left out is never sent, so first find out whether some of it has turned out to be a public trip.
        first = min(each.at for each in positions)
        last = max(each.at for each in positions)
        hiding = TripNote.objects.filter(private=True, vehicle__in=vehicles, hidden_from__lte=last, hidden_to__gt=first)
        notes.update_hidden(hiding)
        hidden = privacy.of_vehicles(vehicles, first, last)
        return [each for each in positions if each.at >= current_from or not hidden[each.vehicle].covers(each.at)]

    def treated_roads(
        self, activity: Activity, vehicles: Iterable[Vehicle], start: int, end: int, zone: Zone | None
    ) -> dict[str, Any]:
        hidden = {vehicle: self._hidden(vehicle) for vehicle in vehicles}
        return treated.features(activity, hidden, start, end, zone)

    def mark_alerts(self, alerts: Iterable[Alert]) -> list[Alert]:
        """Returns the alerts, with `is_private` set on each whose place must not be shown."""
        marked = list(alerts)
        if not self.shows_private:
            items.mark_private(marked)
        return marked

    def locate_alerts(self, alerts: Iterable[Alert]) -> list[Alert]:
        """Returns the same as `mark_alerts`, with `place` set on the others."""
        located = list(alerts)
        items.locate(located, shows_private=self.shows_private)
        return located

    def alert_items(self, alerts: Iterable[Alert]) -> list[dict[str, Any]]:
        return [items.item(alert) for alert in self.locate_alerts(alerts)]
