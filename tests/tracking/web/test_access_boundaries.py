"""The edges of what a group, a token and a retirement let someone see."""

import pytest
from django.test import Client
from django.utils import timezone

from tracking.fleet import access
from tracking.models import Group, Token, User, Vehicle


@pytest.mark.parametrize(
    ("groups", "seen"), [(None, [1, 2, None]), (frozenset({1}), [1]), (frozenset({1, 2}), [1, 2]), (frozenset(), [])]
)
def test_someone_limited_to_groups_sees_no_other_and_nothing_without_one(groups, seen):
    assert [group for group in (1, 2, None) if access.sees(groups, group)] == seen


def test_a_limited_user_sees_the_rules_of_the_fleet_and_of_their_own_groups_and_vehicles(air, login):
    buses, vans = (Group.objects.create(name=name) for name in ("Buses", "Vans"))
    air.rule("Fleet", kind="input", input=0)
    for group in (buses, vans):
        air.rule(group.name, kind="input", input=1, group=group)
        air.rule(f"One of the {group.name}", kind="input", input=2, vehicle=air.vehicle(group.name, group=group))
    rules = login("viewer", groups=[buses]).get("/api/v1/rules").json()["items"]
    assert {rule["name"] for rule in rules} == {"Fleet", "Buses", "One of the Buses"}


def test_retired_vehicles_are_seen_only_on_request_and_only_in_ones_own_groups(air, login):
    buses = Group.objects.create(name="Buses")
    air.vehicle("Bus", group=buses)
    Vehicle.objects.create(name="Old bus", group=buses, retired_at=timezone.now())
    Vehicle.objects.create(name="Old van", retired_at=timezone.now())
    user = login("viewer", groups=[buses]).user
    assert {each.name for each in access.vehicles(user)} == {"Bus"}
    assert {each.name for each in access.vehicles(user, retired=True)} == {"Bus", "Old bus"}


def test_a_token_has_its_users_role_and_ends_when_the_user_is_disabled(air):
    token = Token(user=User.objects.create(username="script", role="viewer"))
    secret = token.generate()
    token.save()

    def status(path, authorization):
        return Client().get(f"/api/v1/{path}", headers={"Authorization": authorization}).status_code

    assert [status(path, f"Bearer {secret}") for path in ("vehicles", "destinations")] == [200, 403]
    assert status("vehicles", f"Bearer {secret}x") == 401
    User.objects.update(is_active=False)
    assert status("vehicles", f"Bearer {secret}") == 401
