"""Form fields that several pages share."""

from datetime import date
from typing import Any

from django import forms
from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.validators import MaxValueValidator, MinValueValidator
from django.utils.translation import gettext as _

from tracking.administration import addresses
from tracking.models import labels


class AddressField(forms.CharField):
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


class UploadField(forms.FileField):
    """Cleans to the file's bytes."""

    def clean(self, data: Any, initial: Any = None) -> bytes | None:
        file = super().clean(data, initial)
        if file and file.size > settings.MAX_IMPORT_BYTES:
            raise ValidationError(_("The file is larger than 10 MB."))
        return file.read() if file else None
