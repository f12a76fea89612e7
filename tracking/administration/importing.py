"""Compares a fleet list with the fleet, and applies the differences in one transaction."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from django.db import transaction
from django.utils.translation import gettext as _

from tracking.administration import assignments, lists
from tracking.administration.audit import Actor, changes_in_words, entry
from tracking.administration.doubts import plain, plain_plate, twin_words
from tracking.administration.list_cells import NO_RADIO, tidy
from tracking.administration.list_matching import Stored, match
from tracking.alerts import lifecycle
from tracking.domain.address import parse_address
from tracking.domain.alert_facts import Stage
from tracking.files import tables
from tracking.files.problems import refuse
from tracking.models import Alert, Assignment, AuditEntry, Group, InputProfile, Site, TripNote, Vehicle, labels
from tracking.office import notes

_MOST_NOTES = 30
_FIELDS = ("name", "plate", "period_s", "group", "profile")


@dataclass
class Step:
    """A vehicle that the list adds or changes. `before` and `after` hold its values as a list would write them."""

    row: dict[str, Any]
    vehicle: Vehicle
    before: dict[str, Any]
    after: dict[str, Any]

    @property
    def is_new(self) -> bool:
        return not self.before

    @property
    def summary(self) -> str:
        after = {name: value for name, value in self.after.items() if name != "name" or not self.is_new}
        return changes_in_words(entry(Actor("", ""), self.action, self.vehicle, self.before, after))

    @property
    def action(self) -> str:
        return "added" if self.is_new else "changed"


@dataclass
class Plan:
    steps: list[Step] = field(default_factory=list)
    unchanged: int = 0

    @property
    def added(self) -> int:
        return sum(step.is_new for step in self.steps)

    @property
    def updated(self) -> int:
        return len(self.steps) - self.added


def _fleet() -> list[Stored]:
    addresses = dict(Assignment.objects.filter(ended_at=None).values_list("vehicle", "address"))
    written = labels.texts(addresses.values())
    return [
        Stored(
            vehicle,
            {
                "name": vehicle.name,
                "address": written[addresses[vehicle.pk]] if vehicle.pk in addresses else "",
                "group": vehicle.group.name if vehicle.group else "",
                "period_s": vehicle.period_s,
                "plate": vehicle.plate,
                "profile": vehicle.profile.name if vehicle.profile else "",
            },
        )
        for vehicle in Vehicle.objects.filter(retired_at=None).select_related("group", "profile")
    ]


def export_rows() -> Iterator[list[Any]]:
    """Yields a row for each vehicle, in the order of `lists.COLUMNS`.

    A radio's address gets the suffix h, so that a spreadsheet does not take it for a number.
    """
    for _vehicle, values in _fleet():
        address = values["address"]
        if address and ":" not in address:
            address += "h"
        yield list((values | {"address": address or NO_RADIO}).values())


def export(kind: str) -> Iterator[bytes]:
    """Returns the fleet list as a file in the format `kind`. `lists.read` knows its headings in every language."""
    words = (_("Name"), _("Address"), _("Group"), _("Period (s)"), _("Plate"), _("Input profile"))
    header = tables.headings(dict(zip(lists.COLUMNS, words, strict=True)), kind)
    return tables.write(kind, _("Vehicles"), header, export_rows())


def plan(sheet: lists.Sheet) -> Plan:
    """Returns what importing the sheet would change, and appends warnings for the admin to `sheet.notes`."""
    fleet = _fleet()
    names = {"group": _Names(Group, may_add=True), "profile": _Names(InputProfile, may_add=False)}
    result = Plan()
    problems = []
    notes = []
    for row, ((vehicle, before), address, note) in zip(sheet.rows, match(sheet.rows, fleet), strict=True):
        notes += [f"{lists.place(row)}: {note}"] if note else []
        given = {name: row[name] for name in _FIELDS if row.get(name) is not None}
        given["address"] = address
        # Stored values may be untidy, and a difference only in spaces or Unicode form is not a change.
        given = {name: value for name, value in given.items() if not before or tidy(before[name]) != tidy(value)}
        try:
            given |= {kind: names[kind].find(given[kind]) for kind in names if given.get(kind)}
        except ValueError as error:
            problems.append(f"{lists.place(row)}: {error}")
        if before | given == before:
            result.unchanged += 1
        else:
            result.steps.append(Step(row, vehicle, before, before | given))
    refuse(problems)
    sheet.notes += [*notes, *_twins(result.steps, fleet)][:_MOST_NOTES]
    return result


def _twins(steps: list[Step], fleet: list[Stored]) -> Iterator[str]:
    """Yields a note for each new name, plate or group in the list that could be confused with another."""
    changing = {step.vehicle.pk for step in steps}
    staying = [values for vehicle, values in fleet if vehicle.pk not in changing]
    staying += Vehicle.objects.exclude(retired_at=None).values("name", "plate")  # type: ignore[arg-type]
    for field_name, simplify in (("name", plain), ("plate", plain_plate)):
        kept = [step.after for step in steps if step.after.get(field_name) == step.before.get(field_name)]
        known = {simplify(each.get(field_name) or ""): each["name"] for each in staying + kept}
        for step in steps:
            if (value := step.after.get(field_name)) and value != step.before.get(field_name):
                if twin := known.get(simplify(value)):
                    yield f"{lists.place(step.row)}: {twin_words(field_name, twin)}"
                known.setdefault(simplify(value), step.after["name"])
    groups = set(Group.objects.values_list("name", flat=True))
    alike = {plain(name): name for name in groups}
    for name in sorted({step.after.get("group", "") for step in steps} - {"", *groups}):
        if (twin := alike.setdefault(plain(name), name)) != name:
            yield f"{_('Group')} {name}: {twin_words('name', twin)}"


class _Names:
    """Looks up the names of groups or profiles. Letter case matters only where it tells two names apart."""

    def __init__(self, model: type[Group | InputProfile], *, may_add: bool) -> None:
        self._may_add = may_add
        self._alike = defaultdict[str, list[str]](list)
        for name in model.objects.values_list("name", flat=True):
            self._alike[tidy(name).casefold()].append(name)

    def find(self, typed: str) -> str:
        alike = self._alike[typed.casefold()]
        if not alike and not self._may_add:
            raise ValueError(_("There is no input profile named “%(name)s”.") % {"name": typed})
        if not alike:
            alike.append(typed)
        if typed not in alike and len(alike) > 1:
            problem = _("“%(name)s” could be any of %(names)s. Write it exactly as one of them.")
            raise ValueError(problem % {"name": typed, "names": ", ".join(f"“{name}”" for name in alike)})
        return typed if typed in alike else alike[0]


@transaction.atomic
def apply(sheet: lists.Sheet, actor: Actor) -> Plan:
    Site.touch()
    result = plan(sheet)
    if not (steps := result.steps):
        return result
    groups = {group.name: group for group in Group.objects.all()}
    for name in {step.after.get("group", "") for step in steps} - {"", *groups}:
        groups[name] = Group.objects.create(name=name)
        entry(actor, "added", groups[name], {}, {"name": name}).save()
    related: dict[str, dict[str, Any]] = {"group": groups, "profile": {p.name: p for p in InputProfile.objects.all()}}
    for step in steps:
        for name in step.after.keys() & _FIELDS:
            setattr(step.vehicle, name, related[name].get(step.after[name]) if name in related else step.after[name])
    vehicles = [step.vehicle for step in steps]
    Vehicle.objects.bulk_create(vehicles, update_conflicts=True, unique_fields=["id"], update_fields=_FIELDS)
    known = set(Assignment.objects.values_list("address", flat=True))
    first_time = []
    had_radios = set(Assignment.objects.values_list("vehicle", flat=True))
    given = {step.after["address"] for step in steps if step.after["address"] != step.before.get("address", "")}
    for step in steps:
        if step.before.get("address") and step.before["address"] in given:  # It goes to another vehicle.
            assignments.assign(step.vehicle, None)
    for step in steps:
        if step.after["address"] != step.before.get("address", ""):
            if step.row["address"] in known or step.vehicle.pk in had_radios:
                assignments.assign(step.vehicle, step.row["address"])
            else:
                first_time.append(Assignment(vehicle=step.vehicle, address=step.row["address"]))
    labels.remember(each.address for each in first_time)
    Assignment.objects.bulk_create(first_time)
    with_notes = set(TripNote.objects.values_list("address", flat=True).distinct())
    for assignment in first_time:
        if assignment.address in with_notes:
            notes.follow(assignment)
    assignments.refresh([parse_address(step.after["address"]) for step in steps if step.after["address"]])
    regrouped = [step.vehicle for step in steps if step.after.get("group") != step.before.get("group")]
    lifecycle.review(Alert.objects.filter(vehicle__in=regrouped), also=[Stage.TOLD, Stage.UNWANTED])
    AuditEntry.objects.bulk_create(entry(actor, step.action, step.vehicle, step.before, step.after) for step in steps)
    return result
