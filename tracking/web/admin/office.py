"""The forms and columns of drivers, shifts, readings, services and scheduled reports."""

from datetime import datetime
from typing import Any

from django import forms
from django.utils import formats, timezone
from django.utils.translation import gettext_lazy as _

from tracking.models import Driver, Reading, Schedule, Service, Shift
from tracking.reports import days, scheduled
from tracking.reports.kinds import KINDS
from tracking.reports.tables import WAYS
from tracking.web.fields import DayField, MomentField


class DriverForm(forms.ModelForm):
    class Meta:
        model = Driver
        fields = ["name", "key"]


class _DatedForm(forms.ModelForm):
    def clean(self) -> None:
        """Keeps a stored time that was sent back as the page showed it.

        The page shows neither fractions of a second, nor which of the two hours is meant when summer time ends.
        """
        super().clean()
        for name, typed in self.cleaned_data.items():
            stored = getattr(self.instance, name) if self.instance.pk and isinstance(typed, datetime) else None
            if stored and isinstance(self[name].data, str) and _as_shown(stored) == _as_shown(typed):
                self.cleaned_data[name] = stored


def _as_shown(moment: datetime) -> str:
    return f"{timezone.localtime(moment):%Y-%m-%d %H:%M:%S}"


class ShiftForm(_DatedForm):
    class Meta:
        model = Shift
        fields = ["vehicle", "driver", "started_at", "ended_at"]
        field_classes = dict.fromkeys(["started_at", "ended_at"], MomentField)


class ReadingForm(_DatedForm):
    class Meta:
        model = Reading
        fields = ["vehicle", "at", "odometer_km", "engine_h"]
        field_classes = {"at": MomentField}


class ServiceForm(forms.ModelForm):
    class Meta:
        model = Service
        fields = ["vehicle", "name", "due_km", "due_engine_h", "due_on", "every_km", "every_engine_h", "every_months"]
        field_classes = {"due_on": DayField}


class ScheduleForm(forms.ModelForm):
    kind = forms.ChoiceField(label=_("Report"), choices=[(name, kind.title) for name, kind in KINDS.items()])
    by = forms.ChoiceField(
        label=_("Sum by"), required=False, choices=[("", "–"), *((n, way.column.heading) for n, way in WAYS.items())]
    )

    class Meta:
        model = Schedule
        fields = ["name", "kind", "by", "group", "every", "hour", "format", "destination", "enabled"]

    def clean(self) -> None:
        super().clean()
        if not self.errors:
            scheduled.check(*(self.cleaned_data[name] for name in ("destination", "group", "kind", "by")))


def schedule_status(schedule: Schedule) -> Any:
    """Says in words how the sending of the schedule's latest period stands."""
    if not (run := schedule.runs.order_by("-due_at").first()):
        return _("Nothing has been due yet.")
    up_to = formats.date_format(run.last) if run.end is None else days.moment_in_words(run.end)
    words = {"day": up_to, "error": run.error}
    if run.sent_at:
        return _("Sent, up to %(day)s.") % words
    if run.next_try_at:
        return _("Waiting, up to %(day)s. %(error)s") % words
    return _("Not confirmed, up to %(day)s. If it has not arrived, send it by hand. %(error)s") % words
