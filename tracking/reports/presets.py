"""The periods that have names, such as "Last night". Every page and the API take them from here."""

import math
from datetime import timedelta
from typing import Any

from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from tracking import clock
from tracking.domain.timing import DAY_S
from tracking.models import Site
from tracking.reports.days import midnight

_DAY = timedelta(days=1)
PRESETS = {
    "today": _("Today"),
    "yesterday": _("Yesterday"),
    "tonight": _("Tonight"),
    "last_night": _("Last night"),
    "last_24_hours": _("Last 24 hours"),
    "seven_days": _("7 days"),
    "last_week": _("Last week"),
    "last_month": _("Last month"),
    "this_month": _("This month"),
}


def period(name: str) -> tuple[int, int]:
    """Returns the start and end of one of `PRESETS`, in Unix seconds. A week begins on Monday."""
    now = clock.now()
    zone = timezone.get_default_timezone()
    if name == "last_night":
        return Site.load().night.last(now, zone)
    if name == "tonight":
        return Site.load().night.next(now, zone)
    if name == "last_24_hours":
        end = 60 * math.ceil(now / 60)  # The pages' fields show whole minutes.
        return end - DAY_S, end
    today = clock.today()
    monday = today - today.weekday() * _DAY
    first_of_month = today.replace(day=1)
    first, after = {
        "today": (today, today + _DAY),
        "yesterday": (today - _DAY, today),
        "seven_days": (today - 6 * _DAY, today + _DAY),
        "last_week": (monday - 7 * _DAY, monday),
        "last_month": ((first_of_month - _DAY).replace(day=1), first_of_month),
        "this_month": (first_of_month, today + _DAY),
    }[name]
    return midnight(first), midnight(after)


def usual() -> tuple[int, int]:
    """Returns the period of a report that asks for none, which is yesterday and today."""
    return period("yesterday")[0], period("today")[1]


def offered() -> dict[str, Any]:
    """Returns the `PRESETS` that a page has buttons for. "Tonight" is among them only while a night is under way."""
    is_night = period("tonight")[0] <= clock.now()
    return {name: words for name, words in PRESETS.items() if is_night or name != "tonight"}
