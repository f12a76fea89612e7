"""What has been worked out stays right when keys, assignments, schedules and retention change afterwards."""

import time
from datetime import timedelta

from tests.harness.air import driving, parked
from tests.harness.trackers import IMEI, avl, carrying, tell
from tests.tracking.office.test_logbook import go, keep_up, note, post, trips
from tests.tracking.office.test_scheduled import after, schedule
from tracking.history import retention
from tracking.models import Assignment, Driver, Site, TripNote
from tracking.office import meters


def patch(client, path, **body):
    return client.patch(f"/api/v1{path}", body, "application/json")


def test_a_long_shift_goes_on_after_a_short_one_inside_it(air, admin):
    van, (day, relief) = air.vehicle(), (Driver.objects.create(name=n) for n in ("Day", "Relief"))
    go(air, van, 0, 1500, 3000, 4500)
    a, b, c = trips(admin, van)
    post(admin, f"/vehicles/{van.pk}/shifts", driver=day.pk, started_at=a["started_at"], ended_at=c["ended_at"])
    post(admin, f"/vehicles/{van.pk}/shifts", driver=relief.pk, started_at=b["started_at"], ended_at=b["ended_at"])
    assert [t["driver"] for t in trips(admin, van)] == ["Day", "Relief", "Day"]


def test_a_key_handed_on_leaves_past_trips_with_their_driver(air, admin):
    van = carrying(air, unit := f"teltonika:{IMEI}")
    old = post(admin, "/drivers", name="Leaver", key="ab01").json()
    for step in parked(0, 25) + driving(0, 1500) + parked(1500, 25):
        air.clock.shift(10)
        tell(air, unit, avl(**step, wide={78: 0xAB01}))
    assert [t["driver"] for t in trips(admin, van)] == ["Leaver"]
    air.clock.shift(timedelta(days=2))
    patch(admin, f"/drivers/{old['id']}", key="")
    post(admin, "/drivers", name="New hire", key="ab01")
    assert [t["driver"] for t in trips(admin, van)] == ["Leaver"]


def test_retention_does_not_wind_the_meters_back(air, admin):
    van = air.vehicle()
    post(admin, f"/vehicles/{van.pk}/readings", odometer_km=1000, engine_h=10)
    go(air, van, 0, 9000)

    def shown_meters():
        shown = admin.get(f"/api/v1/vehicles/{van.pk}").json()
        return shown["odometer_km"], shown["engine_h"]

    before = shown_meters()
    Site.objects.update(retention_days=7)
    air.clock.shift(timedelta(days=10))
    admin.force_login(admin.user, "django.contrib.auth.backends.ModelBackend")
    keep_up()
    while retention.prune_step(time.time(), meters.carry_to):
        pass
    assert shown_meters() == before
    retention.prune_step(time.time() + 86_400, meters.carry_to)
    assert (shown_meters(), van.readings.count()) == (before, 2)


def test_a_private_trip_stays_private_when_its_radio_is_moved_to_the_right_vehicle(air, admin, login):
    van, viewer = air.vehicle(), login("viewer")
    right = post(admin, "/vehicles", name="Right").json()["id"]
    go(air, van, 0, 9000)
    note(admin, van, trips(admin, van)[0], private=True, purpose="Doctor")
    held = Assignment.objects.get(vehicle=van)
    page = admin.get(f"/admin/assignments/{held.pk}")
    form = page.context["form"]
    data = {f.name: f.value() for f in form if f.value() is not None} | {"vehicle": right}
    answer = admin.post(f"/admin/assignments/{held.pk}", data)
    assert answer.status_code == 302, answer.context["form"].errors
    keep_up()
    [trip] = viewer.get(f"/api/v1/vehicles/{right}/trips").json()["items"]
    assert (trip["private"], trip["purpose"], trip["end"]) == (True, "", None)
    assert admin.get(f"/api/v1/vehicles/{right}/trips").json()["items"][0]["purpose"] == "Doctor"


def test_moving_the_hour_earlier_loses_no_report(air, admin, mailbox):
    pk = schedule(admin, mailbox.url, hour=18).json()["id"]
    after(air, hours=9)
    after(air, hours=15)  # the next day, before 18:00
    assert patch(admin, f"/schedules/{pk}", hour=6).status_code == 200
    after(air, days=1)
    assert [m["Subject"] for m in mailbox.messages] == [f"Daily: {d}. 6. 2026" for d in (9, 10, 11)]


def test_joined_purposes_survive_ticking_private(air, admin):
    van = air.vehicle()
    go(air, van, 0, 3000)
    [t] = trips(admin, van)
    for c in "ab":
        TripNote.objects.create(vehicle=van, started_at=t["started_at"], ended_at=t["ended_at"], purpose=c * 150)
    before = trips(admin, van)[0]["purpose"]
    note(admin, van, t, private=True)
    assert trips(admin, van)[0]["purpose"] == before
