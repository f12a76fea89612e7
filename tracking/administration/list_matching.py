"""Matches the rows of a fleet list to vehicles. For each row, the first of these that exists is its vehicle:

1. The vehicle that has the row's address and name.
2. A vehicle with the row's name or plate that once had the address. The list predates a swap, and does not undo it.
3. A vehicle with the row's name and plate. The list swaps its radio.
4. The vehicle that has the row's address. The list renames it.
5. A vehicle with the row's name that has no radio.

Each rule is tried on all rows before the next rule, and a vehicle is matched only once. Among vehicles with the same
name the plate decides. One row never both renames a vehicle and gives it another vehicle's plate.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from django.utils.translation import gettext as _

from tracking.administration import lists
from tracking.administration.doubts import plain, plain_plate
from tracking.administration.list_cells import tidy
from tracking.domain.address import format_address
from tracking.files.problems import refuse
from tracking.models import Assignment, AuditEntry, Vehicle, labels

_MOST_COMPARED = 50  # vehicles with a row's name
Row = dict[str, Any]


class Stored(NamedTuple):
    vehicle: Vehicle
    values: dict[str, Any]  # by column, as a list would write them


class Match(NamedTuple):
    stored: Stored
    address: str  # the address that the vehicle is to have
    note: str = ""


def match(rows: list[Row], fleet: list[Stored]) -> list[Match]:
    """Returns a match for each row. A row that matches nothing gets a new, unsaved vehicle with no values."""
    matcher = _Matcher(fleet)
    found: dict[int, Match] = {}
    for rule in (matcher.unchanged, matcher.outdated, matcher.swapped, matcher.renamed, matcher.without_radio):
        for index, row in enumerate(rows):
            if index not in found and (each := rule(row, _address(row))):
                found[index] = each
                matcher.taken[each.stored.vehicle.pk] = each
    matches = [found.get(index) or Match(Stored(Vehicle(), {}), _address(row)) for index, row in enumerate(rows)]
    refuse(
        [
            f"{lists.place(row)}: {text}"
            for row, each in zip(rows, matches, strict=True)
            if (text := matcher.clash(each))
        ]
    )
    return matches


def _address(row: Row) -> str:
    return "" if row["address"] is None else format_address(row["address"])


class _Matcher:
    def __init__(self, fleet: list[Stored]) -> None:
        self.taken: dict[int, Match] = {}  # by the vehicle's id
        self._holders = {each.values["address"]: each for each in fleet if each.values["address"]}
        self._by_name: defaultdict[str, list[Stored]] = defaultdict(list)
        self._without_radio: defaultdict[str, deque[Stored]] = defaultdict(deque)
        self._by_plate = {plain_plate(each.vehicle.plate): each for each in fleet if each.vehicle.plate}
        for each in fleet:
            self._by_name[plain(each.vehicle.name)].append(each)
            if not each.values["address"]:
                self._without_radio[plain(each.vehicle.name)].append(each)

    @cached_property
    def _former(self) -> set[tuple[int, str]]:
        """Returns the pairs of a vehicle's id and an address that it has had.

        A mistyped address is only in the audit log.
        """
        ended = list(Assignment.objects.exclude(ended_at=None).values_list("vehicle", "address"))
        written = labels.texts(address for _vehicle, address in ended)
        logged = AuditEntry.objects.filter(subject="vehicle", changes__has_key="address")
        return {(vehicle, written[address]) for vehicle, address in ended} | {
            (int(vehicle), address)
            for vehicle, changes in logged.values_list("subject_id", "changes")
            for address in changes["address"]
            if address
        }

    def _namesakes(self, row: Row) -> Iterator[Stored]:
        alike = self._by_name.get(plain(row["name"]), [])[:_MOST_COMPARED]
        return (
            each for each in alike if each.vehicle.pk not in self.taken and not self._plate_is_of_a_namesake(row, each)
        )

    def _plate_owner(self, row: Row) -> Stored | None:
        return self._by_plate.get(plain_plate(row["plate"])) if row.get("plate") else None

    def _other_owner(self, row: Row, candidate: Stored) -> Stored | None:
        """Returns the vehicle that has the row's plate, unless the candidate has that plate too."""
        owner = self._plate_owner(row)
        return owner if owner and plain_plate(owner.vehicle.plate) != plain_plate(candidate.vehicle.plate) else None

    def _plate_is_of_a_namesake(self, row: Row, candidate: Stored) -> bool:
        """Says whether the row's plate shows that it means another vehicle of the same name, and not the candidate."""
        owner = self._other_owner(row, candidate)
        return owner is not None and plain(owner.vehicle.name) == plain(row["name"])

    def unchanged(self, row: Row, address: str) -> Match | None:
        holder = self._holders.get(address)
        if (
            holder
            and plain(holder.vehicle.name) == plain(row["name"])
            and not self._plate_is_of_a_namesake(row, holder)
        ):
            return Match(holder, address)
        return None

    def outdated(self, row: Row, address: str) -> Match | None:
        owner = self._plate_owner(row)
        by_plate = [owner] if owner and owner.vehicle.pk not in self.taken else []
        for each in (*self._namesakes(row), *by_plate):
            own = each.values["address"]
            if own != address and (own or address in self._holders) and (each.vehicle.pk, address) in self._former:
                note = _("%(name)s had %(old)s before a swap, and keeps %(new)s.")
                return Match(each, own, note % {"name": each.vehicle, "old": address, "new": own or "–"})
        return None

    def swapped(self, row: Row, address: str) -> Match | None:
        """Matches by name and plate. A row with no address may predate the vehicle's radio, so it removes no radio."""
        plate = plain_plate(row.get("plate") or "")
        same = (each for each in self._namesakes(row) if plate and plain_plate(each.vehicle.plate) == plate)
        return next((Match(each, address or each.values["address"]) for each in same), None)

    def renamed(self, row: Row, address: str) -> Match | None:
        holder = self._holders.get(address)
        if holder and holder.vehicle.pk not in self.taken and not self._other_owner(row, holder):
            return Match(holder, address)
        return None

    def without_radio(self, row: Row, address: str) -> Match | None:
        def likeness(each: Stored) -> int:
            return sum(tidy(value) == tidy(row.get(name)) for name, value in each.values.items())

        free = self._without_radio[plain(row["name"])]
        while free and free[0].vehicle.pk in self.taken:
            free.popleft()
        compared = [each for each in islice(free, _MOST_COMPARED) if each.vehicle.pk not in self.taken]
        return Match(max(compared, key=likeness), address) if compared else None

    def clash(self, each: Match) -> str:
        """Returns an error message if the match's address stays with another vehicle, or else "" for no error."""
        holder = self._holders.get(each.address)
        if not holder or holder.vehicle is each.stored.vehicle:
            return ""
        if holder.vehicle.pk in self.taken and self.taken[holder.vehicle.pk].address != each.address:
            return ""
        problem = _("The address %(address)s belongs to %(vehicle)s.")
        return problem % {"address": each.address, "vehicle": holder.vehicle}
