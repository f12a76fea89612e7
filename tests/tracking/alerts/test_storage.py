"""When backups are due, and the alerts about them and the disks."""

import shutil

import pytest

from tracking.alerts import storage, wording
from tracking.alerts.storage import Backups
from tracking.models import Gateway, Site
from tracking.site import backups, disks

HOUR = 3600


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
        ({"covered_to": 9000 * HOUR}, 24, True),  # the clock has been put right
    ],
)
def test_when_a_backup_is_due(air, status, every_h, due):
    status = Backups(**{name: air.now + seconds for name, seconds in status.items()})
    assert backups.is_due(status, Site(backup_every_h=every_h), air.now) == due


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
        disks.look(air.now)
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
