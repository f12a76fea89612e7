"""The fields for hours and weekdays, which rules and destinations share."""

from django import forms
from django.utils.dates import WEEKDAYS_ABBR
from django.utils.translation import gettext_lazy as _

from tracking.models.hours import WithHours

_CLOCK = forms.TimeInput({"type": "time"}, "%H:%M")
FIELDS = ("hours_from", "hours_to", "weekdays")
WIDGETS = {"hours_from": _CLOCK, "hours_to": _CLOCK}


def weekdays_field() -> forms.Field:
    return forms.TypedMultipleChoiceField(
        label=_("Only these days"),
        choices=[(day + 1, name) for day, name in WEEKDAYS_ABBR.items()],
        coerce=int,
        required=False,
        widget=forms.CheckboxSelectMultiple,
        help_text=_("None ticked: every day. Hours that cross midnight belong to the day on which they start."),
    )


def in_words(thing: WithHours) -> str:
    """Returns the days and hours as text, or "" if there is no limit."""
    days = ", ".join(str(WEEKDAYS_ABBR[day - 1]) for day in thing.weekdays)
    clocks = f"{thing.hours_from:%H:%M}–{thing.hours_to:%H:%M}" if thing.hours_from and thing.hours_to else ""
    return f"{days} {clocks}".strip()
