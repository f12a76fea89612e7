"""Form fields that several pages share."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from typing import Any

from django import forms
from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.validators import MaxValueValidator, MinValueValidator
from django.utils import timezone
from django.utils.dateparse import parse_datetime
from django.utils.translation import gettext as _
from django.utils.translation import gettext_lazy

from tracking.administration import addresses
from tracking.domain.instants import instant
from tracking.models import labels


def show_by_choice(form: forms.BaseForm, chooser: str, fields: Mapping[str, Iterable[str]]) -> None:
    """Makes the page show only the fields that go with the choice in the select `chooser`.

    `fields` maps each choice to the names of its fields.
    """
    form.fields[chooser].widget.attrs["data-shows"] = json.dumps({choice: list(own) for choice, own in fields.items()})


class AddressField(forms.CharField):
    """Shows an address as text, and cleans it to a number."""

    def prepare_value(self, value: Any) -> Any:
        return labels.written(value) if isinstance(value, int) else value

    def clean(self, value: Any) -> int | None:
        text = super().clean(value)
        try:
            return addresses.read(text) if text else None
        except ValueError as error:
            raise ValidationError(str(error)) from None


class DayField(forms.DateField):
    widget = forms.DateInput({"type": "date"}, "%Y-%m-%d")
    default_validators = [MinValueValidator(date(1970, 1, 1)), MaxValueValidator(date(2200, 1, 1))]


class TimeOfDayField(forms.TimeField):
    """A time beside a day's field, which has the visible label."""

    widget = forms.TimeInput({"type": "time"}, "%H:%M")

    def widget_attrs(self, widget: forms.Widget) -> dict[str, Any]:
        return {"aria-label": self.label, "title": gettext_lazy("Leave it empty for the whole day.")}


def comes_twice(moment: datetime) -> bool:
    """Says whether a local time lies in the hour that is repeated when summer time ends."""
    return moment.replace(fold=0).timestamp() < moment.replace(fold=1).timestamp()


class MomentField(forms.DateTimeField):
    """A date and time from 1970 to 2200. A local time that comes twice is read as its first occurrence."""

    widget = forms.DateTimeInput({"type": "datetime-local", "step": 1}, "%Y-%m-%dT%H:%M:%S")

    def to_python(self, value: Any) -> datetime | None:
        try:
            typed = parse_datetime(value.strip()) if isinstance(value, str) else None
            if typed and not typed.tzinfo and 1970 <= typed.year <= 2200 and comes_twice(timezone.make_aware(typed)):
                return timezone.make_aware(typed)
            moment: datetime | None = super().to_python(value)
        except ValueError:
            raise ValidationError(self.error_messages["invalid"]) from None
        if moment and not 1970 <= moment.year <= 2200:
            raise ValidationError(_("The year must be from 1970 to 2200. For no limit, leave it empty."))
        return moment


class InstantField(MomentField):
    """An instant in a URL, as ISO 8601 or as Unix seconds. It is cleaned to Unix seconds."""

    def clean(self, value: Any) -> int | None:
        if re.fullmatch("[0-9]{1,10}", value or ""):
            value = instant(int(value)).isoformat()
        # In a query an unescaped + arrives as a space.
        moment = super().clean(value and value[:11] + value[11:].replace(" ", "+"))
        return None if moment is None else math.ceil(moment.timestamp())


class UploadField(forms.FileField):
    """A file of limited size, which is cleaned to its bytes."""

    def clean(self, data: Any, initial: Any = None) -> bytes | None:
        file = super().clean(data, initial)
        if file and file.size > settings.MAX_IMPORT_BYTES:
            raise ValidationError(_("The file is larger than 10 MB."))
        return file.read() if file else None
