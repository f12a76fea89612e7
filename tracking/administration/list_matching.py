"""Finds the vehicles that the rows of a fleet list stand for."""

from collections import defaultdict
from itertools import islice
from typing import Any

from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.administration import lists
from tracking.administration.doubts import plain
from tracking.administration.list_cells import tidy
from tracking.domain.address import format_address
from tracking.models import Assignment, Vehicle

_MOST_NOTES = 30
Stored = tuple[Vehicle, dict[str, Any]]  # with its values, as in a list


class Matcher:
    """For each row, the first of these that fits decides:

    1. A vehicle of its name that has had its address, and has another now: the list is older than a swap.
    2. The vehicle that has its address.
    3. A vehicle of its name that has no radio.
    4. A vehicle of its name and plate that no other row stands for: its radio is swapped.
    """

    def __init__(self, sheet: lists.Sheet, fleet: list[Stored]) -> None:
        self._notes = sheet.notes
        self._by_address: dict[str, Stored] = {}
        self._by_name: defaultdict[str, list[Stored]] = defaultdict(list)
        self._taken: set[int] = set()
        for vehicle, values in fleet:
            self._by_address[values["address"]] = (vehicle, values)
            self._by_name[plain(vehicle.name)].append((vehicle, values))
        self._by_address.pop("", None)
        ended = set(Assignment.objects.exclude(ended_at=None).values_list("vehicle", "address"))
        rows = [(row, self._by_address.get(written_address(row))) for row in sheet.rows]
        named_rightly = {held[0].pk for row, held in rows if held and plain(held[0].name) == plain(row["name"])}
        self._outdated: dict[int, Stored] = {}  # by the row's address
        for row, held in rows:
            if not (held and held[0].pk in named_rightly):
                for vehicle, values in self._by_name.get(plain(row["name"]), ()):
                    if values["address"] and (vehicle.pk, row["address"]) in ended and vehicle.pk not in named_rightly:
                        self._outdated[row["address"]] = (vehicle, values)
        self._kept = {vehicle.pk for vehicle, _values in self._outdated.values()}
        self._listed = self._kept | {held[0].pk for row, held in rows if held and row["address"] not in self._outdated}

    def take(self, row: dict[str, Any], given: dict[str, Any]) -> Stored:
        """It may correct the address in `given`. A new vehicle has no values."""
        found = self._outdated.get(row["address"])
        if found:
            words = {"name": found[0], "old": given["address"], "new": found[1]["address"]}
            self._note(row, _("%(name)s had %(old)s before a swap, and keeps %(new)s.") % words)
            given["address"] = found[1]["address"]
        found = found or self._by_address.get(given["address"]) or self._namesake(row, given)
        if found and found[0].pk in self._taken:
            problem = _("This row and another both stand for %(name)s, whose radio has been swapped.")
            raise ValidationError(f"{lists.place(row)}: {problem % {'name': found[0]}}")
        if found:
            self._taken.add(found[0].pk)
        return found or (Vehicle(), {})

    def _namesake(self, row: dict[str, Any], given: dict[str, Any]) -> Stored | None:
        namesakes = self._by_name.get(plain(row["name"]), [])
        free = list(
            islice((each for each in namesakes if each[0].pk not in self._taken and each[0].pk not in self._listed), 50)
        )
        if without_radio := [each for each in free if not each[1]["address"]]:
            return max(without_radio, key=lambda each: sum(tidy(each[1][name]) == tidy(given[name]) for name in given))
        plate = plain(given.get("plate", ""))
        if same := next((each for each in free if plate and plain(each[1]["plate"]) == plate), None):
            given["address"] = given["address"] or same[1]["address"]  # the list may be older than its radio
            return same
        if free:
            self._note(row, _("There is already one named “%(name)s”. This row adds another.") % {"name": free[0][0]})
        return None

    def _note(self, row: dict[str, Any], text: str) -> None:
        if len(self._notes) < _MOST_NOTES:
            self._notes.append(f"{lists.place(row)}: {text}")


def written_address(row: dict[str, Any]) -> str:
    return "" if row["address"] is None else format_address(row["address"])
