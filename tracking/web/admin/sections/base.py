"""What a section of the administration pages declares, and the columns that several sections share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from django.db.models import QuerySet
from django.forms import ModelForm
from django.utils.translation import gettext_lazy as _

from tracking.administration import audit

_DELETE = _("Delete")


class Setter(NamedTuple):
    """A bulk action that sets one field: to a fixed value, or to one chosen from `among`."""

    label: Any
    field: str
    value: Any = None
    among: Callable[[], QuerySet[Any]] | None = None


class Action(NamedTuple):
    """Any other bulk action."""

    label: Any
    run: Callable[[audit.Actor, Any], None]


@dataclass(frozen=True)
class Section:
    title: Any
    rows: Callable[[], QuerySet[Any]]
    columns: Sequence[tuple[Any, Callable[[Any], Any]]]
    search: Sequence[str]
    empty: Any  # what to do next
    form: type[ModelForm] | None = None
    template: str = "admin/form.html"
    can_add: bool = True
    remove: Any = _DELETE
    setters: dict[str, Setter] = field(default_factory=dict)
    actions: dict[str, Action] = field(default_factory=dict)
    address: str = ""  # the field in which to look for a radio address
    links: Sequence[tuple[Any, str]] = ()
    trial: Callable[[Any], str] | None = None  # sends something at once, and returns the error


def yes_no(value: object) -> Any:
    return _("Yes") if value else _("No")


def names_or_all(things: Any) -> Any:
    return ", ".join(map(str, things)) or _("All")


NAME = (_("Name"), str)
ENABLING = {"on": Setter(_("Enable"), "enabled", True), "off": Setter(_("Disable"), "enabled", False)}
