"""When backups are due, and the alerts about them and the disks."""

import shutil
import threading

import pytest

from tracking.alerts import storage, wording
from tracking.alerts.storage import Backups
from tracking.backups import automatic, disks
from tracking.models import Gateway, Site

HOUR, DAY = 3600, 86_400


@pytest.mark.parametrize(
    ("status", "every_h", "due"),
    [
        ({"covered_to": -6 * HOUR}, 24, False),  # it is noon, and they are made at three
        ({"covered_to": -10 * HOUR}, 24, True),
        ({"covered_to": -10 * HOUR}, 0, False),
        ({}, 24, False),
        ({"covered_to": -99 * HOUR, "failed_at": -60}, 24, False),
        ({"covered_to": -60, "failed_at": -HOUR}, 24, True),
        ({"covered_to": -60, "began_at": -30}, 24, True),  # it was killed
    ],
)
def test_when_a_backup_is_due(air, status, every_h, due):
    status = Backups(**{name: air.now + seconds for name, seconds in status.items()})
    assert automatic.is_due(status, Site(backup_every_h=every_h), air.now) == due


def test_a_backup_that_never_ends_is_an_alert(air):
    storage.note_backups(host="depot", began_at=air.now)
    air.wait(6 * HOUR - 1)
    assert air.alerts("backup_failed") == []
    air.wait(2)
    assert [wording.subject(alert) for alert in air.alerts("backup_failed")] == ["depot"]


def test_a_low_disk_is_one_alert_until_there_is_room_to_spare(air, admin, settings):
    free, states = shutil.disk_usage(settings.DATA_DIR).free, []
    for limit in (0.5, 2, 0.9, 0.5):
        settings.DISK_LOW_BYTES = free * limit
        disks.look_at_data(air.now)
        air.wait(10)
        states.append([alert.cleared_at is None for alert in air.alerts("disk_low")])
    assert states == [[], [True], [True], [False]]
    assert "MB free" in wording.explanation(air.alerts("disk_low")[0])
    Gateway.objects.all().delete()
    assert "morsefleet_disk_free_bytes{" in admin.get("/metrics").text


def test_settings_posted_without_the_backups_fields_keep_them(admin):
    Site(pk=1, backups_kept=30).save()
    old = {"silence_periods": 4, "silence_grace_s": 5, "no_fix_s": 60, "dead_place_delay_s": 0}
    assert admin.post("/admin/settings", old).status_code == 302
    assert (Site.load().silence_periods, Site.load().backups_kept) == (4, 30)


@pytest.fixture
def days_kept(air, settings, tmp_path, monkeypatch):
    """Lets hours pass, with backups that are made at once."""
    settings.BACKUP_DIR, settings.DISK_LOW_BYTES = tmp_path, 0
    monkeypatch.setattr(automatic, "_run", lambda path, stop: path.write_bytes(b"sound") and "")
    Site(pk=1, backups_kept=3).save()

    def after(hours, step_h=6):
        for _ in range(hours // step_h):
            air.clock.shift(step_h * HOUR)
            automatic.make_if_due(threading.Event())
        return sorted(each.name[13:19] for each in tmp_path.iterdir())

    return after


def test_a_file_that_cannot_be_deleted_costs_no_other(days_kept, tmp_path):
    (tmp_path / "morsefleet-20200101-030000Z.sqlite3").mkdir()
    days_kept(96)
    assert days_kept(6, 1) == ["200101", "260612", "260613", "260614"]
    assert (Backups.load().error, "cannot be deleted" in Backups.load().warning) == ("", True)


def test_backups_from_a_clock_that_was_ahead_rotate_out(air, days_kept):
    air.clock.shift(365 * DAY)
    days_kept(48)
    air.clock.shift(-365 * DAY)
    storage.move_backups(lambda at: at - 365 * DAY)  # as when the site time is put back
    assert days_kept(96) == ["260614", "260615", "260616"]


def test_a_failure_by_hand_is_no_alert_for_ever_while_backups_are_off(air, days_kept, settings):
    Site(pk=1, backup_every_h=0).save()
    settings.BACKUP_DIR /= "missing"
    storage.note_backups(requested=True)
    days_kept(6)
    assert Backups.load().is_failing(air.now)
    days_kept(30)
    assert not Backups.load().is_failing(air.now)
