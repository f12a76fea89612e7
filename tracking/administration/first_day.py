"""The checklist of first steps for a new site. Each step is read from the site's data, so nobody ticks it off."""

from typing import Any, NamedTuple

from django.utils.translation import gettext as _

from tracking.alerts import storage
from tracking.models import Assignment, BaseLayer, Beat, Chore, Delivery, Radio
from tracking.places import loaded

_CHORE = "first_day"


class Step(NamedTuple):
    key: str
    is_done: bool
    title: Any
    hint: Any
    url: str


def steps() -> list[Step]:
    happened = set(Beat.objects.values_list("name", flat=True))
    return [
        Step(
            "link",
            Radio.objects.exclude(heard_at=None).exists(),
            _("A link hears something"),
            _("Point a modem or a tracker at this server. Diagnostics shows what arrives, and what is refused."),
            "/diagnostics",
        ),
        Step(
            "vehicle",
            Assignment.objects.exists(),
            _("A vehicle is named"),
            _("Name a radio that has been heard, or add vehicles and import a list under Vehicles."),
            "/admin/unmapped",
        ),
        Step(
            "map",
            bool(loaded.without_waiting()) or BaseLayer.objects.exists(),
            _("There is a map of your own"),
            _("One OpenStreetMap extract gives streets, addresses and drive times, with no internet."),
            "/admin/street-map",
        ),
        Step(
            "destination",
            "trial" in happened or Delivery.objects.exclude(sent_at=None).exists(),
            _("A destination has been tested"),
            _("Add the e-mail address or phone of whoever is on duty, and send it a test."),
            "/admin/destinations",
        ),
        Step(
            "backup",
            bool(storage.Backups.load().made_at),
            _("A backup has been made"),
            _("One is made each night. Press Back up now in Diagnostics, and see that its folder is on another disk."),
            "/diagnostics",
        ),
        Step(
            "heartbeat",
            "heartbeat" in happened,
            _("A monitor gets the heartbeat"),
            _("Only a monitor outside can say that the server is down. Set MORSEFLEET_HEARTBEAT_URL, and restart."),
            "",
        ),
    ]


def progress() -> str:
    """Returns text such as "2/6", or "" once all steps are done or an admin has hidden the list."""
    if Chore.status_of(_CHORE).get("hidden"):
        return ""
    done = [step.is_done for step in steps()]
    return "" if all(done) else f"{sum(done)}/{len(done)}"


def hide() -> None:
    Chore(_CHORE, {"hidden": True}).save()
