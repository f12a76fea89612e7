"""The features and layers that every reader of map files returns."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from django.utils.translation import gettext as _

_NAME_FIELDS = ("name", "název", "nazev", "title", "jméno", "jmeno", "label")
_MOST_ATTRIBUTES = 100
_LONGEST_VALUE = 1_000


@dataclass
class Feature:
    number: int  # its position in its layer, from 1
    name: str
    geometry: Any  # unvalidated GeoJSON, or None
    layer: str = ""  # the layer's name, if the file has several layers
    attributes: Mapping[str, Any] = field(default_factory=dict)  # as the file gives them

    @property
    def properties(self) -> dict[str, Any]:
        """Returns the name and the attributes that have a value, in a form that any database and browser can hold."""
        tidied = ((tidy_name(key), _tidy_value(value)) for key, value in self.attributes.items())
        kept = [(key, value) for key, value in tidied if key and key != "name" and value != ""]
        return {"name": self.name, **dict(kept[:_MOST_ATTRIBUTES])}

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


def may_hold_name(field: str) -> bool:
    """Returns whether a field may be one that `name_in` reads, even if its own name is not decoded yet."""
    return bool(re.match("n..?z|name|title|jm..?no|label", field, re.IGNORECASE))


def name_in(properties: Mapping[str, Any]) -> str:
    """Returns a feature's name, from the property that is most likely to hold it."""
    given = {key.casefold(): value for key, value in properties.items() if value not in (None, "")}
    keys = [*_NAME_FIELDS, *(key for key in given if re.match("n[aá]z(ev|_)|name", key))]
    return tidy_name(next((given[key] for key in keys if key in given), ""))


def tidy_name(name: object) -> str:
    """Returns a name with single spaces, only printable characters, and at most 100 of them."""
    return "".join(filter(str.isprintable, " ".join(str(name or "").split())))[:100]


def _tidy_value(value: object) -> str | float:
    """Returns a number or a truth value as it is, and anything else as printable text. No value gives ""."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    if isinstance(value, int | float) and abs(value) < 2**53:  # A browser would round a larger number.
        return value
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    lines = ("".join(filter(str.isprintable, " ".join(line.split()))) for line in text.splitlines())
    whole = "\n".join(filter(None, lines))
    return whole if len(whole) <= _LONGEST_VALUE else f"{whole[: _LONGEST_VALUE - 1]}…"
