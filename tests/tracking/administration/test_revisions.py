"""A change of configuration reloads what it touched, and the caches end up as if they had been read afresh."""

import random
from contextlib import suppress

import pytest
from django.core.exceptions import ValidationError
from django.db import transaction

from tracking.administration import assignments
from tracking.alerts import handling
from tracking.fleet.revisions import Revisions
from tracking.fleet.roster import Roster
from tracking.live import stored
from tracking.models import Assignment, Group, Site, Vehicle

NOTHING = stored.FleetSetup(Revisions(), {}, {}, {})


def summary(roster):
    def of(watch):
        return watch.vehicle, watch.since, watch.period_s, watch.in_service, watch.rules.causes

    periods = {
        a: sorted((*held[:2], held.group or 0, of(held.watch)) for held in own) for a, own in roster.assignments.items()
    }
    return periods, {address: of(roster.watch(address)) for address in range(1, 8)}


def test_shelving_one_vehicle_reloads_no_other(air):
    shelved, other = air.vehicle(), air.vehicle()
    before, setup = Roster.current(), stored.read_all(NOTHING).setup
    handling.shelve(shelved, 60)
    after, changed = Roster.current(), stored.read_changed(setup).setup
    assert [after.watch(each.address) is before.watch(each.address) for each in (shelved, other)] == [False, True]
    assert [changed.vehicles[each.address] is setup.vehicles[each.address] for each in (shelved, other)] == [
        False,
        True,
    ]


def test_the_lock_alone_stales_nothing(air):
    air.vehicle()
    before = Roster.current()
    Site.lock_configuration()
    assert Roster.current() is before


@pytest.mark.parametrize("seed", range(5))
def test_caches_follow_any_changes_even_those_that_are_rolled_back(air, seed):
    choose, group = random.Random(seed), Group.objects.create(name="North")
    for address in range(1, 4):
        air.vehicle(address=address)
    air.rule(kind="input", input=1, group=group)
    setup = NOTHING

    def change():
        vehicle = choose.choice(list(Vehicle.objects.all()))
        held = choose.choice([*Assignment.objects.exclude(ended_at=None).order_by("pk"), None])
        match choose.randrange(6):
            case 0 | 1:
                assignments.assign(vehicle, choose.choice([None, *range(1, 8)]))
            case 2:
                vehicle.group, vehicle.period_s = choose.choice([group, None]), choose.randint(1, 99)
                vehicle.save(update_fields=["group", "period_s"])
            case 3 if held:
                held.vehicle = vehicle
                held.save()
            case 4 if held:
                held.delete()
            case 5 if choose.random() < 0.3:
                air.rule(kind="input", input=2, vehicle=vehicle)

    for _ in range(60):
        air.clock.shift(5)
        with suppress(ValidationError), transaction.atomic():
            change()
            Roster.current()
            transaction.set_rollback(choose.random() < 0.3)
        if choose.random() < 0.5:
            setup = stored.read_changed(setup).setup
            assert (summary(Roster.current()), setup) == (summary(Roster()), stored.read_all(NOTHING).setup)
