"""Forms whose file is previewed before it is applied.

The preview page carries the file in a hidden field, so any web process can handle the next step.
"""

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

_MOST_CARRIED_BYTES = 9_000_000  # bytes after packing; a larger file must be chosen again


class CarriesFile(forms.Form):
    """A base for forms with a field `file`.

    With no new upload, the file comes from the hidden `kept` and `kept_name`.
    """

    def __init__(self, data: Any = None, files: Any = None, **options: Any) -> None:
        if data and not (files and files.get("file")) and (content := _unpack(data.get("kept", ""))):
            files = {"file": SimpleUploadedFile(data.get("kept_name", "").strip("./") or "file", content)}
        super().__init__(data, files, **options)
        self.kept = ""
        self.kept_name = ""
        if (file := self.files.get("file")) and (file.size or 0) <= settings.MAX_IMPORT_BYTES:
            packed = base64.b64encode(zlib.compress(file.read())).decode()
            self.kept_name = file.name or ""
            file.seek(0)
            if len(packed) <= _MOST_CARRIED_BYTES:
                self.kept = packed
                self.fields["file"].required = False
                self.fields["file"].label = _("Another file")


def _unpack(kept: str) -> bytes:
    try:
        return zlib.decompressobj().decompress(base64.b64decode(kept), settings.MAX_IMPORT_BYTES + 1)
    except (binascii.Error, zlib.error, ValueError):
        return b""


class ShapesForm(CarriesFile):
    """Reads a map file, and leaves its shapes in `found`."""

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
