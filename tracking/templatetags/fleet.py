"""Template filters for the product's own units."""

from typing import Any

from django import template
from django.template.defaultfilters import floatformat
from django.utils.translation import gettext as _

from tracking import clock
from tracking.alerts.wording import duration
from tracking.domain.address import kind_of
from tracking.domain.instants import instant
from tracking.models import labels

register = template.Library()
register.filter("instant", instant, expects_localtime=False)


@register.filter
def address(value: int | None) -> str:
    return "–" if value is None else labels.written(value)


@register.filter
def kind(value: int | None) -> str:
    return "" if value is None else kind_of(value)


@register.filter
def ago(at: float | None) -> str:
    if not at:
        return _("never")
    return _("%(duration)s ago") % {"duration": duration(max(0, clock.now() - at))}


@register.filter
def of(mapping: dict[Any, Any], key: Any) -> Any:
    return mapping.get(key, key)


@register.filter
def is_number(value: Any) -> bool:
    return isinstance(value, int | float)


@register.filter
def figure(value: Any) -> Any:
    """Fractions get two decimals, so that a column lines up, or five if they have more, as degrees do."""
    if isinstance(value, float):
        return floatformat(value, 2 if round(value, 2) == value else 5)
    return "–" if value is None else value
