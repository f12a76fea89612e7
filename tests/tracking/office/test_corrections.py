"""A dispatcher corrects readings and shifts and undoes Mark done, and all that was counted from them follows."""

from datetime import UTC, date, datetime, timedelta

import pytest

from tests.tracking.office.test_later_changes import patch
from tests.tracking.office.test_logbook import go, post, trips
from tracking.domain.instants import instant
from tracking.history import retention
from tracking.models import AuditEntry, Driver, Group, Reading, Service, Shift, Site
from tracking.office import meters
from tracking.office.upkeep import OfficeUpkeep


@pytest.fixture
def van(air):
    return air.vehicle(group=Group.objects.create(name="Own"))


@pytest.fixture
def dispatcher(van, login):
    return login("dispatcher", groups=[van.group])


@pytest.fixture
def oil(van):
    return Service.objects.create(
        vehicle=van, name="Oil", due_km=15_000, due_on=date(2026, 12, 1), every_km=10_000, every_months=12
    )


def read(client, van, **values):
    return post(client, f"/vehicles/{van.pk}/readings", **values).json()["id"]


def opened(client, van, name, pk):
    """Opens a row's form, and returns a function that sends it with some fields changed."""
    path = f"/vehicles/{van.pk}?{name}={pk}"
    form = client.get(path).context[f"{name}s"].form
    shown = {f.name: f.field.widget.format_value(f.value()) or "" for f in form} | {"opened_with": form.opened_with}
    return lambda **typed: client.post(
        path, shown | (typed if "delete" in typed else {"form": name, **typed}), follow=True
    )


def due(service):
    service.refresh_from_db()
    return service.due_km, service.due_on, service.done_at


def reminders(air):
    return [alert.detail["due_km"] for alert in air.alerts("service_due", cleared_at=None)]


def prune(air, client, days=10):
    Site.objects.update(retention_days=7)
    air.clock.shift(timedelta(days=days))
    client.force_login(client.user, "django.contrib.auth.backends.ModelBackend")
    while retention.prune_step(air.now, OfficeUpkeep().before_pruning):
        pass


def test_a_corrected_reading_mends_the_meters_and_the_reminder_at_once(air, van, dispatcher, oil):
    pk = read(dispatcher, van, odometer_km=1_499)
    go(air, van, 0, 3000)
    assert "Saved" in opened(dispatcher, van, "reading", pk)(odometer_km="14990").text
    assert (meters.odometer_now_km(van), reminders(air)) == (14_993, [15_000])
    assert "Deleted" in opened(dispatcher, van, "reading", pk)(delete="reading").text
    assert (meters.odometer_now_km(van), reminders(air)) == (None, [])
    logged = AuditEntry.objects.filter(subject="reading", actor="dispatcher").order_by("pk")
    assert [(each.action, each.changes["odometer_km"]) for each in logged][1:] == [
        ("changed", [1_499, 14_990]),
        ("deleted", [14_990, None]),
    ]
    assert list(logged[1].changes) == ["odometer_km"]


def test_a_corrected_shift_mends_the_logbook(air, van, dispatcher):
    wrong, right = (Driver.objects.create(name=name) for name in ("Wrong", "Right"))
    pk = post(dispatcher, f"/vehicles/{van.pk}/shifts", driver=wrong.pk, started_at=instant(air.now)).json()["id"]
    go(air, van, 0, 3000)
    opened(dispatcher, van, "shift", pk)(driver=right.pk)
    assert trips(dispatcher, van)[0]["driver"] == "Right"
    assert dispatcher.delete(f"/api/v1/shifts/{pk}").status_code == 204
    assert trips(dispatcher, van)[0]["driver"] is None


def test_an_old_form_undoes_nothing(van, dispatcher):
    pk = read(dispatcher, van, odometer_km=1_499)
    old = opened(dispatcher, van, "reading", pk)
    patch(dispatcher, f"/readings/{pk}", odometer_km=14_990)
    assert "Someone has changed this" in old(odometer_km="1500").text
    assert "was not deleted" in old(delete="reading").text
    old(engine_h="7")
    assert list(van.readings.values_list("odometer_km", "engine_h")) == [(14_990, 7)]
    dispatcher.delete(f"/api/v1/readings/{pk}")
    assert all("has been deleted" in old(**typed).text for typed in ({"engine_h": "8"}, {"delete": "reading"}))
    assert not van.readings.exists()


def test_a_correction_keeps_a_time_in_the_hour_that_comes_twice(van, dispatcher):
    at = datetime(2025, 10, 26, 1, 30, 0, 5, UTC)
    opened(dispatcher, van, "reading", read(dispatcher, van, at=at.isoformat(), odometer_km=1))(odometer_km="2")
    assert list(van.readings.values_list("at", "odometer_km")) == [(at, 2)]


def test_only_a_dispatcher_of_the_vehicles_group_may_correct(air, van, dispatcher, login, oil):
    other = air.vehicle("Other", group=Group.objects.create(name="Other"))
    pk = read(dispatcher, van, odometer_km=14_980)
    post(dispatcher, f"/services/{oil.pk}/done")
    outsider, viewer = login("dispatcher", "outsider", [other.group]), login("viewer")
    for sent in (
        {"delete": "reading"},
        {"form": "reading", "at": "2026-01-01T00:00", "odometer_km": 5},
        {"undo": oil.pk},
    ):
        answers = [client.post(f"/vehicles/{van.pk}?reading={pk}", sent).status_code for client in (outsider, viewer)]
        assert answers == [404, 403]
        outsider.post(f"/vehicles/{other.pk}?reading={pk}", sent)
    assert outsider.post(f"/vehicles/{other.pk}", {"undo": oil.pk}).status_code == 404
    assert patch(dispatcher, f"/readings/{pk}", vehicle=other.pk).status_code == 422
    assert (list(Reading.objects.values_list("odometer_km")), due(oil)[0]) == ([(14_980,)], 24_980)
    assert not any(word in viewer.get(f"/vehicles/{van.pk}?reading={pk}").text for word in ("Correct", "Undo"))


def test_older_rows_can_be_reached(air, van, dispatcher):
    first, *_ = (read(dispatcher, van, at=instant(air.now - 99 + n), odometer_km=n) for n in range(11))
    assert f"?reading={first}#" not in dispatcher.get(f"/vehicles/{van.pk}").text
    assert f"?reading={first}#" in dispatcher.get(f"/vehicles/{van.pk}?all=reading").text


def test_a_driver_in_two_vehicles_at_once_is_questioned(air, van, dispatcher):
    driver, relief = (Driver.objects.create(name=name) for name in ("Driver", "Relief"))
    lorry = air.vehicle("Lorry", group=van.group)

    def shift(vehicle, start, end=None, who=driver):
        times = {"started_at": instant(air.now + 3600 * start), "ended_at": end and instant(air.now + 3600 * end)}
        return post(dispatcher, f"/vehicles/{vehicle.pk}/shifts", driver=who.pk, **times).json()

    assert [shift(lorry, 0)["warning"], shift(lorry, 10, who=relief)["warning"]] == [None, None]
    assert [shift(van, -5, -1)["warning"], shift(van, 10)["warning"]] == [None, None]
    both = shift(van, 2, 4)
    assert "a shift in Lorry" in both["warning"]
    assert patch(dispatcher, f"/shifts/{both['id']}", ended_at=instant(air.now + 3 * 3600)).json()["warning"] is None
    Shift.objects.create(vehicle=air.vehicle("Secret"), driver=relief, started_at=instant(air.now - 99 * 3600))
    assert "in another vehicle" in shift(van, -9, -8, relief)["warning"]


def test_undoing_mark_done_restores_the_service_and_its_reminder(air, van, dispatcher, oil):
    read(dispatcher, van, odometer_km=14_980)
    before = due(oil)
    assert [post(dispatcher, f"/services/{oil.pk}/done").json()["can_undo"] for _ in range(2)] == [True, True]
    assert (due(oil)[0], reminders(air)) == (24_980, [])
    assert post(dispatcher, f"/services/{oil.pk}/undo").json()["can_undo"] is False
    assert (due(oil), reminders(air)) == (before, [15_000])
    assert "nothing to undo" in post(dispatcher, f"/services/{oil.pk}/undo").text
    assert AuditEntry.objects.filter(subject="service").latest("pk").changes["due_km"] == [24_980, 15_000]


def test_an_old_page_cannot_undo_a_newer_mark_done(air, van, dispatcher, oil):
    def undo_button():
        [row] = dispatcher.get(f"/vehicles/{van.pk}").context["services"]
        sent = {"undo": oil.pk, f"last_done_{oil.pk}": row["last_done"]}
        return lambda: dispatcher.post(f"/vehicles/{van.pk}", sent, follow=True).text

    read(dispatcher, van, odometer_km=14_980)
    post(dispatcher, f"/services/{oil.pk}/done")
    first, old = due(oil), undo_button()
    go(air, van, 0, 3000)
    post(dispatcher, f"/services/{oil.pk}/done")
    assert ("marked done since" in old(), due(oil)[0]) == (True, 24_983)
    undo = undo_button()
    assert ("has been undone" in undo(), "Someone has changed it" in undo(), due(oil)) == (True, True, first)


@pytest.mark.parametrize("is_pruned", [False, True])
def test_a_service_that_was_planned_from_a_mistake_follows_its_correction(air, van, dispatcher, oil, is_pruned):
    read(dispatcher, van, odometer_km=14_980)
    go(air, van, 0, 6000)
    pk = read(dispatcher, van, odometer_km=1_499)
    post(dispatcher, f"/services/{oil.pk}/done")
    if is_pruned:
        prune(air, dispatcher)
    patch(dispatcher, f"/readings/{pk}", odometer_km=14_990)
    assert (due(oil)[0], reminders(air)) == (24_990, [])
    dispatcher.delete(f"/api/v1/readings/{pk}")
    assert due(oil)[0] == 24_986
    assert AuditEntry.objects.filter(subject="service").latest("pk").changes == {"due_km": [24_990, 24_986]}


def test_a_service_follows_a_reading_that_is_deleted_and_typed_again(air, van, dispatcher, oil):
    pk = read(dispatcher, van, odometer_km=1_499)
    post(dispatcher, f"/services/{oil.pk}/done")
    go(air, van, 0, 6000)
    dispatcher.delete(f"/api/v1/readings/{pk}")
    read(dispatcher, van, odometer_km=14_996)
    assert (due(oil)[0], reminders(air)) == (24_990, [])


def test_what_an_admin_has_typed_is_neither_undone_nor_moved(van, admin, oil):
    pk = read(admin, van, odometer_km=1_499)
    post(admin, f"/services/{oil.pk}/done")
    assert patch(admin, f"/services/{oil.pk}", name="Oil change").json()["can_undo"]
    assert not patch(admin, f"/services/{oil.pk}", due_km=25_000).json()["can_undo"]
    patch(admin, f"/readings/{pk}", odometer_km=14_990)
    assert (post(admin, f"/services/{oil.pk}/undo").status_code, due(oil)[0]) == (422, 25_000)


def test_the_carried_reading_follows_corrections_of_deleted_history(air, van, dispatcher):
    def shown():
        return meters.odometer_now_km(van), meters.engine_h(van)

    first = read(dispatcher, van, odometer_km=14_980, engine_h=100)
    go(air, van, 0, 6000)
    prune(air, dispatcher)
    go(air, van, 6000, 9000)
    air.clock.shift(1800)
    wrong = read(dispatcher, van, odometer_km=1_499, engine_h=10)
    go(air, van, 9000, 0)
    prune(air, dispatcher)
    assert shown() == pytest.approx((1_508, 10.17), abs=0.02)
    assert patch(dispatcher, f"/readings/{wrong}", odometer_km=14_990).json()["warning"] is None
    assert shown() == pytest.approx((14_999, 10.17), abs=0.02)
    dispatcher.delete(f"/api/v1/readings/{wrong}")
    assert shown() == pytest.approx((14_998, 100.33), abs=0.03)
    patch(dispatcher, f"/readings/{first}", odometer_km=24_980, engine_h=None)
    assert shown() == (24_998, None)
    assert post(dispatcher, f"/vehicles/{van.pk}/readings", odometer_km=24_997).json()["warning"] is None
    dispatcher.delete(f"/api/v1/readings/{first}")
    assert list(van.readings.values_list("is_carried", flat=True)) == [False]
