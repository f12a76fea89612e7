"""What every reader of map data gives."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from django.utils.translation import gettext as _

_NAME_FIELDS = ("name", "název", "nazev", "title", "jméno", "jmeno", "label")


@dataclass
class Feature:
    number: int  # within its layer, from 1
    name: str
    geometry: Any  # GeoJSON, unchecked; None if it has none
    layer: str = ""  # only where the file has several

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
    given = {key.casefold(): value for key, value in properties.items() if value not in (None, "")}
    keys = [*_NAME_FIELDS, *(key for key in given if re.match("n[aá]z(ev|_)|name", key))]
    return tidy_name(next((given[key] for key in keys if key in given), ""))


def tidy_name(name: object) -> str:
    return "".join(filter(str.isprintable, " ".join(str(name or "").split())))[:100]
