"""Template filters for addresses, times and lookups."""

from typing import Any

from django import template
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
    """Returns the kind of device that has this address."""
    return "" if value is None else kind_of(value)


@register.filter
def ago(at: float | None) -> str:
    if not at:
        return _("never")
    return _("%(duration)s ago") % {"duration": duration(max(0, clock.now() - at))}


@register.filter
def of(mapping: dict[Any, Any], key: Any) -> Any:
    """Returns the key's value in the mapping, or the key itself if it is missing."""
    return mapping.get(key, key)
