import base64
import time
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.harness.history import HOUR, drive
from tracking.alerts.transport import sending
from tracking.domain.night import Night
from tracking.domain.schedule import due_periods, finished_periods
from tracking.models import Destination, Group
from tracking.reports import scheduled

PRAGUE = ZoneInfo("Europe/Prague")


def schedule(admin, url, groups=(), **fields):
    destination = Destination.objects.create(name="Office", url=url, language="cs")
    destination.groups.set(groups)
    body = {"name": "Daily", "every": "day", "format": "csv-local", "destination": destination.pk} | fields
    return admin.post("/api/v1/schedules", body, "application/json")


def after(air, **amount):
    air.clock.shift(timedelta(**amount))
    scheduled.send_due(time.time())


@pytest.mark.parametrize(
    ("every", "now", "first", "last"),
    [
        ("day", "2026-03-29T01:59", "2026-03-27", "2026-03-27"),
        ("day", "2026-03-29T03:00", "2026-03-28", "2026-03-28"),  # 2:00 is skipped
        ("week", "2026-06-08T02:00", "2026-06-01", "2026-06-07"),
        ("month", "2026-03-01T01:00", "2026-01-01", "2026-01-31"),
        ("month", "2026-03-31T01:00", "2026-02-01", "2026-02-28"),
    ],
)
def test_the_latest_period_that_is_due(every, now, first, last):
    latest = next(finished_periods(every, 2, datetime.fromisoformat(now).replace(tzinfo=PRAGUE).timestamp(), PRAGUE))
    assert latest[:2] == (date.fromisoformat(first), date.fromisoformat(last))


def test_a_report_holds_the_destinations_groups_and_is_mailed_once_whatever_the_clock_does(air, admin, mailbox):
    buses = Group.objects.create(name="Buses")
    air.vehicle("Bus", group=buses), air.vehicle("Secret van")
    schedule(admin, mailbox.url, [buses])
    after(air, hours=1)
    assert mailbox.messages == []
    for hours in (23, 1, -12, 12):
        after(air, hours=hours)
    [message] = mailbox.messages
    [file] = message.iter_attachments()
    text = file.get_payload(decode=True).decode("utf-8-sig")
    assert (file.get_filename(), message["Subject"]) == ("daily_2026-06-10_2026-06-10.csv", "Daily: 10. 6. 2026")
    assert [line.split(";")[0] for line in text.splitlines()] == ["Vozidlo", "Bus"]
    after(air, days=3)
    assert [each["Subject"] for each in mailbox.messages[1:]] == [f"Daily: {day}. 6. 2026" for day in (11, 12, 13)]


def test_a_failure_is_told_and_tried_again(air, admin, webhook):
    schedule(admin, webhook.url, format="xlsx")
    webhook.status = 500
    after(air, days=1)
    assert (
        [alert.severity for alert in air.alerts("delivery_failing")],
        "500" in admin.get("/admin/schedules").text,
    ) == (["warning"], True)
    webhook.status = 200
    for _ in range(3):
        after(air, minutes=5)
    [message] = webhook.messages
    assert (base64.b64decode(message["attachments"][0]["base64"])[:2], air.alerts(cleared_at=None)) == (b"PK", [])


def test_a_second_worker_and_a_crash_after_handing_over_send_no_second_copy(air, admin, webhook, monkeypatch):
    path = f"/api/v1/schedules/{schedule(admin, webhook.url).json()['id']}"
    air.clock.shift(timedelta(days=1))
    others = iter([lambda: after(air, minutes=2)])  # the first takes so long that its lease runs out
    scheduled.send_due(time.time(), lambda: next(others, lambda: None)())
    assert len(webhook.messages) == 1

    def send_and_die(*args, real=sending.send, **options):
        real(*args, **options)
        raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(sending, "send", send_and_die)
        after(air, days=1)
    after(air, hours=1)
    assert (len(webhook.messages), admin.get(path).json()["status"][:13]) == (2, "Not confirmed")
    assert (admin.post(f"{path}/send").json()["ok"], admin.get(path).json()["status"][:4]) == (True, "Sent")


def test_a_destination_must_take_files_and_may_see_the_group(air, admin, webhook):
    buses, _vans = (Group.objects.create(name=name) for name in ("Buses", "Vans"))
    assert "no attachments" in schedule(admin, "mqtt://127.0.0.1:9/topic").text
    assert "may not see" in schedule(admin, webhook.url, [buses], group="Vans").text


@pytest.mark.parametrize(
    ("every", "hour", "now", "start", "end"),
    [
        ("night", 7, "2026-06-10T06:59", "2026-06-08T18:00", "2026-06-09T06:00"),
        ("night", 7, "2026-06-10T07:00", "2026-06-09T18:00", "2026-06-10T06:00"),
        ("night", 3, "2026-06-10T05:00", "2026-06-08T18:00", "2026-06-09T06:00"),  # The night is not over.
        ("night", 6, "2026-10-25T06:00", "2026-10-24T18:00", "2026-10-25T06:00"),
        ("24_hours", 7, "2026-03-29T07:00", "2026-03-28T07:00", "2026-03-29T07:00"),
        ("24_hours", 0, "2026-06-10T07:00", "2026-06-09T00:00", "2026-06-10T00:00"),
    ],
)
def test_the_latest_night_or_24_hours_that_is_due(every, hour, now, start, end):
    now, start, end = (datetime.fromisoformat(each).replace(tzinfo=PRAGUE).timestamp() for each in (now, start, end))
    latest = next(due_periods(every, hour, now, PRAGUE, Night()))
    assert (latest.start, latest.end) == (start, end)


def test_a_night_goes_out_once_in_the_morning_with_its_hours(air, admin, mailbox):
    plough, noon = air.vehicle("Plough", period_s=60), int(air.now)
    path = f"/api/v1/schedules/{schedule(admin, mailbox.url, every='night', kind='overview').json()['id']}"
    after(air, hours=17)
    air.send(plough, *drive(noon + HOUR, 600), *drive(noon + 10 * HOUR, 600, 20, from_m=6000))
    assert mailbox.messages == []
    after(air, hours=2)
    admin.patch("/api/v1/settings", {"night_from_hour": 20}, "application/json")
    after(air, hours=1)
    [message] = mailbox.messages
    [file] = message.iter_attachments()
    assert message["Subject"] == "Daily: 10. 6. 2026 18:00 – 11. 6. 2026 06:00"
    assert file.get_filename() == "overview_2026-06-10T18-00_2026-06-11T06-00.csv"
    assert "Plough;6,0;1;" in file.get_payload(decode=True).decode()
    assert admin.get(path).json()["status"] == "Sent, up to 2026-06-11 06:00."

    admin.patch(path, {"every": "24_hours", "hour": 14}, "application/json")
    after(air, hours=7)
    assert mailbox.messages[1]["Subject"] == "Daily: 10. 6. 2026 14:00 – 11. 6. 2026 14:00"
