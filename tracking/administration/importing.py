"""Compares a fleet list with the fleet, and applies it: all of it, or none."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from django.db import transaction
from django.utils.translation import gettext as _

from tracking.administration import assignments, lists
from tracking.administration.audit import Actor, changes_in_words, entry
from tracking.alerts import lifecycle
from tracking.domain.address import format_address
from tracking.domain.alert_facts import Stage
from tracking.models import Alert, Assignment, AuditEntry, Group, InputProfile, Site, Vehicle

_FIELDS = ("name", "plate", "period_s", "group", "profile")


@dataclass
class Step:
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


def _fleet() -> list[tuple[Vehicle, dict[str, Any]]]:
    addresses = dict(Assignment.objects.filter(ended_at=None).values_list("vehicle", "address"))
    return [
        (
            vehicle,
            {
                "name": vehicle.name,
                "address": format_address(addresses[vehicle.pk]) if vehicle.pk in addresses else "",
                "group": vehicle.group.name if vehicle.group else "",
                "period_s": vehicle.period_s,
                "plate": vehicle.plate,
                "profile": vehicle.profile.name if vehicle.profile else "",
            },
        )
        for vehicle in Vehicle.objects.filter(retired_at=None).select_related("group", "profile")
    ]


def export_rows() -> Iterator[list[Any]]:
    """In the order of `lists.COLUMNS`. The h keeps a spreadsheet from taking an address for a number."""
    for _vehicle, values in _fleet():
        yield list((values | {"address": values["address"] + "h" if values["address"] else lists.NO_RADIO}).values())


def plan(sheet: lists.Sheet) -> Plan:
    """A row is the vehicle with its address; failing that, one of its name that has no radio; else a new one."""
    by_address, without_radio = {}, defaultdict(list)
    for vehicle, values in _fleet():
        by_address[values["address"]] = (vehicle, values)
        if not values["address"]:
            without_radio[vehicle.name].append((vehicle, values))
    by_address.pop("", None)
    groups = {name.casefold(): name for name in Group.objects.values_list("name", flat=True)}
    profiles = {name.casefold(): name for name in InputProfile.objects.values_list("name", flat=True)}
    result, problems = Plan(), []
    for row in sheet.rows:
        given = {name: row[name] for name in _FIELDS if row.get(name) is not None}
        given["address"] = "" if row["address"] is None else format_address(row["address"])
        if given.get("group"):
            given["group"] = groups.setdefault(given["group"].casefold(), given["group"])
        if given.get("profile"):
            if given["profile"].casefold() not in profiles:
                problem = _("There is no input profile named “%(name)s”.") % {"name": given["profile"]}
                problems.append(lists.in_row(row["row"], problem))
            given["profile"] = profiles.get(given["profile"].casefold())
        namesakes = without_radio[row["name"]]
        vehicle, before = by_address.get(given["address"]) or (namesakes.pop(0) if namesakes else (Vehicle(), {}))
        if before | given == before:
            result.unchanged += 1
        else:
            result.steps.append(Step(row, vehicle, before, before | given))
    lists.refuse(problems)
    return result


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
    known, first_time = set(Assignment.objects.values_list("address", flat=True)), []
    had_radios = set(Assignment.objects.values_list("vehicle", flat=True))
    for step in steps:
        if step.after["address"] != step.before.get("address", ""):
            if step.row["address"] in known or step.vehicle.pk in had_radios:
                assignments.assign(step.vehicle, step.row["address"])
            else:
                first_time.append(Assignment(vehicle=step.vehicle, address=step.row["address"]))
    Assignment.objects.bulk_create(first_time)
    assignments.refresh([step.row["address"] for step in steps if step.row["address"] is not None])
    regrouped = [step.vehicle for step in steps if step.after.get("group") != step.before.get("group")]
    lifecycle.review(Alert.objects.filter(vehicle__in=regrouped), also=[Stage.TOLD, Stage.UNWANTED])
    AuditEntry.objects.bulk_create(entry(actor, step.action, step.vehicle, step.before, step.after) for step in steps)
    return result
