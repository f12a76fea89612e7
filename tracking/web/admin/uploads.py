"""Forms whose file is previewed first. The preview carries the file, so that any web process can take the next step."""

import base64
import binascii
import zlib
from typing import Any

from django import forms
from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.files.uploadedfile import SimpleUploadedFile
from django.utils.translation import gettext_lazy as _

from tracking.files import shapes
from tracking.web.fields import UploadField

_MOST_CARRIED = 9_000_000  # a larger file must be chosen again


class CarriesFile(forms.Form):
    """It has a field `file`. With no new upload, that gets what the page's `kept` and `kept_name` hold."""

    def __init__(self, data: Any = None, files: Any = None, **options: Any) -> None:
        if data and not (files and files.get("file")) and (content := _unpack(data.get("kept", ""))):
            files = {"file": SimpleUploadedFile(data.get("kept_name", "").strip("./") or "file", content)}
        super().__init__(data, files, **options)
        self.kept = self.kept_name = ""
        if (file := self.files.get("file")) and (file.size or 0) <= settings.MAX_IMPORT_BYTES:
            packed, self.kept_name = base64.b64encode(zlib.compress(file.read())).decode(), file.name or ""
            file.seek(0)
            if len(packed) <= _MOST_CARRIED:
                self.kept = packed
                self.fields["file"].required, self.fields["file"].label = False, _("Another file")


def _unpack(kept: str) -> bytes:
    try:
        return zlib.decompressobj().decompress(base64.b64decode(kept), settings.MAX_IMPORT_BYTES + 1)
    except (binascii.Error, zlib.error, ValueError):
        return b""


class ShapesForm(CarriesFile):
    file = UploadField(label=_("File"), help_text=shapes.FORMATS)
    epsg = forms.IntegerField(
        label=_("Coordinate system (EPSG code)"),
        required=False,
        min_value=1,
        max_value=999_999,
        help_text=_("Only if the file does not give it, or gives it wrongly. S-JTSK is 5514."),
    )
    found: shapes.Shapes | None = None

    def clean(self) -> None:
        super().clean()
        if self.cleaned_data.get("file") and "epsg" not in self.errors:
            try:
                self.found = shapes.read(self.cleaned_data["file"], self.cleaned_data["epsg"])
            except ValidationError as error:
                self.add_error("file", error)
