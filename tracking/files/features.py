"""The features and layers that every reader of map files returns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from django.utils.translation import gettext as _

_NAME_FIELDS = ("name", "název", "nazev", "title", "jméno", "jmeno", "label")


@dataclass
class Feature:
    number: int  # its position in its layer, from 1
    name: str
    geometry: Any  # unvalidated GeoJSON, or None
    layer: str = ""  # the layer's name, if the file has several layers

    @property
    def place(self) -> str:
        words = _("Layer “%(layer)s”, feature %(number)s") if self.layer else _("Feature %(number)s")
        return words % vars(self)

    def problem(self, text: object) -> str:
        return f"{self.place}: {text}" + (f" ({self.name})" if self.name else "")


@dataclass
class Layer:
    features: list[Feature]
    crs: str | None = None  # an authority's code, or WKT; None if the file does not say
    notes: list[str] = field(default_factory=list)


def name_in(properties: Mapping[str, Any]) -> str:
    """Returns a feature's name, from the property that is most likely to hold it."""
    given = {key.casefold(): value for key, value in properties.items() if value not in (None, "")}
    keys = [*_NAME_FIELDS, *(key for key in given if re.match("n[aá]z(ev|_)|name", key))]
    return tidy_name(next((given[key] for key in keys if key in given), ""))


def tidy_name(name: object) -> str:
    """Returns a name with single spaces, only printable characters, and at most 100 of them."""
    return "".join(filter(str.isprintable, " ".join(str(name or "").split())))[:100]
