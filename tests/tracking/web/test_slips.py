"""Slips of the hand. Each kind is tried on every form that can suffer from it."""

import base64
import zlib
from datetime import timedelta
from html.parser import HTMLParser

import pyotp
import pytest
from django.apps import apps
from django.test import Client
from django.utils import timezone

from tests.harness.datagrams import HERE, basic, square
from tests.harness.site import PASSWORD
from tests.harness.trackers import carrying
from tracking import models
from tracking.administration import assignments
from tracking.web.admin.sections import SECTIONS


class Page(HTMLParser):
    """The forms of a page, as a browser would send them."""

    def __init__(self, client, path, response=None):
        super().__init__()
        self.client, self.path, self.forms = client, path, []
        self._select = self._textarea = None
        self.feed((response or client.get(path)).text)

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "form":
            self.forms.append({})
        elif tag == "input" and "name" in given and "disabled" not in given and given.get("type") != "file":
            if given.get("type") != "checkbox" or "checked" in given:
                value = given.get("value", "on" if given.get("type") == "checkbox" else "")
                self.forms[-1].setdefault(given["name"], []).append(value)
        elif tag == "select":
            self._select = given.get("name") if "disabled" not in given else None
        elif tag == "option" and self._select and ("selected" in given or self._select not in self.forms[-1]):
            self.forms[-1][self._select] = [given["value"]]
        elif tag == "textarea":
            self._textarea = given["name"]

    def handle_data(self, data):
        if self._textarea:
            self.forms[-1][self._textarea], self._textarea = [data.strip()], None

    def send(self, typed, index=None):
        form = max(self.forms, key=len) if index is None else self.forms[index]
        return self.client.post(self.path, form | typed)


@pytest.fixture
def typed(air, admin):
    """What is typed to add one to each section."""
    truck, driver = air.vehicle(), models.Driver.objects.create(name="Eva")
    group = models.Group.objects.create(name="Old group")
    duty = models.Destination.objects.create(name="Duty", url="json://127.0.0.1/duty")
    name = {"name": "Žluťák"}
    return {
        "vehicles": name,
        "assignments": {"vehicle": truck.pk, "address": "690F9999", "ended_at": "2020-01-01T00:00", "sure": "on"},
        "groups": name,
        "profiles": name,
        "rules": name | {"kind": "input", "input": 3},
        "zones": name | {"geometry": str(square(HERE, 100)).replace("'", '"')},
        "destinations": name | {"service": "url", "url": "json://127.0.0.1/hook"},
        "layers": name | {"url": "http://127.0.0.1/{z}/{x}/{y}"},
        "overlays": name | {"kept": KEPT_LINE, "kept_name": "line.geojson"},
        "activities": name | {"input": 1},
        "drivers": name,
        "shifts": {"vehicle": truck.pk, "driver": driver.pk, "started_at": "2026-01-01T08:00"},
        "readings": {"vehicle": truck.pk, "odometer_km": 100},
        "services": name | {"vehicle": truck.pk, "due_km": 100},
        "schedules": name | {"destination": duty.pk},
        "feeds": name | {"url": "http://127.0.0.1/feed"},
        "shares": name | {"group": group.pk},
        "users": {"username": "Žluťák", "new_password": PASSWORD},
        "directory-groups": name,
        "tokens": {"user": admin.user.pk},
    }


LINE = b'{"type": "LineString", "coordinates": [[16, 49], [16.1, 49.1]]}'
KEPT_LINE = base64.b64encode(zlib.compress(LINE)).decode()
ADDABLE = [slug for slug, section in SECTIONS.items() if section.can_add]
NAMED = [slug for slug in ADDABLE if slug not in ("assignments", "shifts", "readings", "tokens")]


def everything():
    own = (model for model in apps.get_app_config("tracking").get_models() if model is not models.Submission)
    return {model.__name__: list(model._default_manager.order_by("pk").values()) for model in own}


def add(admin, slug, typed):
    before = set(SECTIONS[slug].rows().values_list("pk", flat=True))
    (page := Page(admin, f"/admin/{slug}/add")).send(typed)
    [thing] = SECTIONS[slug].rows().exclude(pk__in=before)
    return page, thing


def test_every_form_sent_twice_is_carried_out_once(admin, typed):
    for slug in ADDABLE:
        page, _thing = add(admin, slug, typed[slug])
        before = everything()
        again = page.send(typed[slug])
        assert (again.status_code, everything()) == (302, before), slug
        assert "sent already" in admin.get(again.url).text, slug


def test_the_same_page_can_send_something_else_and_a_refused_form_can_come_again(admin):
    page = Page(admin, "/admin/drivers/add")
    assert [page.send({"name": name}).status_code for name in ("", "", "Eva", "Jan")] == [200, 200, 302, 302]
    assert models.Driver.objects.count() == 2


def test_reloading_the_page_of_a_pairing_keeps_its_key_and_so_does_an_old_page(admin):
    van = models.Vehicle.objects.create(name="Van")
    old, page = (Page(admin, f"/admin/vehicles/{van.pk}/phone") for _ in range(2))
    assert "/phone/" in page.send({}).text
    key = models.PhoneKey.objects.get().digest
    assert [each.send(more).status_code for each, more in [(page, {}), (old, {}), (old, {"revoke": ""})]] == [302] * 3
    assert models.PhoneKey.objects.get().digest == key


def test_turning_two_step_login_on_twice_leaves_it_on(admin):
    pages = [Page(admin, "/account") for _ in range(2)]
    code = pyotp.TOTP(admin.session["totp"]).now()
    for page in (pages[0], *pages):
        page.send({"form": "second", "password": PASSWORD, "code": code}, -1)
        assert models.User.objects.get().totp_secret


def test_every_old_form_keeps_what_was_changed_since(admin, typed):
    changes = {
        "assignments": {"ended_at": "2021-01-01T00:00", "sure": "on"},
        "shifts": {"ended_at": "2026-02-01T00:00"},
        "readings": {"odometer_km": "200"},
        "users": {"role": "dispatcher"},
    }
    for slug in ADDABLE:
        _page, thing = add(admin, slug, typed[slug])
        old, new = (Page(admin, f"/admin/{slug}/{thing.pk}") for _ in range(2))
        assert new.send(changes.get(slug, {"name": "Renamed"})).status_code == 302, slug
        rows = type(thing)._default_manager.filter(pk=thing.pk)
        before = rows.values().get()
        assert old.send({}).status_code == 302, slug
        assert rows.values().get() | {"revision": 0} == before | {"revision": 0}, slug


def test_an_old_form_saves_its_own_change_and_keeps_a_swap_and_a_pairing(air, admin):
    truck, van = air.vehicle(), models.Vehicle.objects.create(name="Van")
    pages = [Page(admin, f"/admin/vehicles/{each.pk}") for each in (truck, van)]
    assignments.assign(truck, 0x690F9999)
    admin.post(f"/api/v1/vehicles/{van.pk}/phone")
    for number, page in enumerate(pages):
        assert page.send({"plate": f"1A{number}"}).status_code == 302
    truck, van = models.Vehicle.objects.all()
    assert (truck.address, truck.plate, van.plate, models.PhoneKey.objects.get().address) == (
        0x690F9999,
        "1A0",
        "1A1",
        van.address,
    )


def test_two_changes_to_one_field_are_told_of_each_other(air, admin):
    carrying(air, "teltonika:350000000000001")
    first, second = (Page(admin, "/admin/settings") for _ in range(2))
    first.send({"no_fix_s": 100, "non_call_events": []})
    answer = second.send({"no_fix_s": 200, "backups_kept": 9})
    assert ("Someone has changed this" in answer.text, models.Site.load().no_fix_s) == (True, 100)
    Page(admin, "/admin/settings", answer).send({"no_fix_s": 200})
    site = models.Site.load()
    assert (site.no_fix_s, site.backups_kept, site.non_call_events) == (200, 9, [])


def test_every_form_asks_before_it_makes_a_twin(admin, typed):
    for slug in NAMED:
        add(admin, slug, typed[slug])
        twin = typed[slug] | {"username" if slug == "users" else "name": "zlutak"}
        count = SECTIONS[slug].rows().count()
        answer = Page(admin, f"/admin/{slug}/add").send(twin)
        assert ("already one named “Žluťák" in answer.text, SECTIONS[slug].rows().count()) == (True, count), slug
        add(admin, slug, twin | {"sure": "on"})


def test_the_api_makes_a_twin_and_warns(air, admin):
    air.vehicle("Truck B", plate="1A2 3456")
    models.Group.objects.create(name="North")

    def post(path, **body):
        return admin.post(f"/api/v1{path}", body, "application/json").json()

    assert "Truck B" in post("/vehicles", name="truck b")["warning"]
    assert "has that plate" in post("/vehicles", name="C", plate="1a23456")["warning"]
    assert [post("/drivers", name=name)["warning"] for name in ("Dana", "dana")] == [
        None,
        "There is already one named “Dana”.",
    ]
    assert "“North”" in post("/vehicles", name="D", group="north")["warning"]
    air.send(0xAB, basic())
    assert post("/radios/unmapped", address="000000AB", name="d")["name"] == "D"


def test_what_would_falsify_an_alarm_cannot_be_deleted_while_it_is_used(air, admin):
    profile = models.InputProfile.objects.create(name="Low", inverted=8)
    air.vehicle(profile=profile)
    chief = models.Destination.objects.create(name="Chief", url="json://127.0.0.1/")
    duty = models.Destination.objects.create(name="Duty", url="json://127.0.0.1/", escalate_to=chief)
    for slug, path, thing, user in [
        ("profiles", "input-profiles", profile, "Truck"),
        ("destinations", "destinations", chief, "Duty"),
    ]:
        answer = admin.delete(f"/api/v1/{path}/{thing.pk}")
        assert (answer.status_code, user in answer.json()["detail"]) == (422, True)
        page = admin.post(f"/admin/{slug}", {"id": thing.pk, "action": "remove", "sure": ""}, follow=True)
        assert f"still used by: {user}" in page.text
    admin.post("/admin/destinations", {"id": [chief.pk, duty.pk], "action": "remove", "sure": ""})
    assert not models.Destination.objects.exists()


def test_a_page_names_what_else_a_deletion_changes(air, admin):
    air.vehicle(group=(group := models.Group.objects.create(name="North")))
    question = admin.post("/admin/groups", {"id": group.pk, "action": "remove"})
    assert ("left without North: Truck (vehicle)" in question.text, models.Group.objects.count()) == (True, 1)
    Page(admin, "/admin/groups", question).send({"sure": ""})
    assert not models.Group.objects.exists()


def test_a_deleted_destination_keeps_its_log_and_hands_its_escalations_on(air, admin, webhook):
    chief = models.Destination.objects.create(name="Chief", url=webhook.url, escalation_only=True)
    duty = models.Destination.objects.create(name="Duty", url=webhook.url, escalate_to=chief)
    air.rule("Panic", kind="input", input=3)
    air.send(air.vehicle(), basic(inputs=8))
    air.deliver()
    assert admin.delete(f"/api/v1/destinations/{duty.pk}").status_code == 204
    air.deliver()
    assert webhook.titles == ["Truck: Panic", "Not acknowledged: Truck: Panic"]
    log = [(each["destination"], each["destination_name"]) for each in admin.get("/api/v1/deliveries").json()["items"]]
    assert log == [(chief.pk, "Chief"), (None, "Duty")]
    assert "Duty (deleted)" in admin.get("/admin/deliveries").text


def test_an_admin_sees_and_lifts_a_lockout(admin, login):
    eva = login("viewer", "eva").user

    def log_in(password):
        return Client().post("/login", {"username": "eva", "password": password}).status_code

    assert [log_in("wrong") for _ in range(5)][-1] == log_in(PASSWORD) == 429
    until = admin.get(f"/api/v1/users/{eva.pk}").json()["locked_until"]
    assert until == f"{timezone.now() + timedelta(minutes=10):%Y-%m-%dT%H:%M:%SZ}"
    assert "2026-06-10 12:10" in admin.get("/admin/users").text
    admin.post("/admin/users", {"id": eva.pk, "action": "unlock"})
    assert (log_in(PASSWORD), "Locked out: Yes → No" in admin.get("/admin/audit").text) == (302, True)
