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
    """A bulk action that calls a function for each row."""

    label: Any
    run: Callable[[audit.Actor, Any], None]


@dataclass(frozen=True)
class Section:
    """Declares an administration page: a searchable list of rows, with bulk actions and usually a form."""

    title: Any
    rows: Callable[[], QuerySet[Any]]
    columns: Sequence[tuple[Any, Callable[[Any], Any]]]  # each with its heading, and a function of the row
    search: Sequence[str]  # the fields that the search box looks in
    empty: Any  # the text that an empty list shows
    form: type[ModelForm] | None = None
    template: str = "admin/form.html"
    can_add: bool = True
    remove: Any = _DELETE  # the label of the bulk action that deletes, or None for no such action
    setters: dict[str, Setter] = field(default_factory=dict)
    actions: dict[str, Action] = field(default_factory=dict)
    address: str = ""  # the field in which to look for a radio address
    links: Sequence[tuple[Any, str]] = ()
    trial: Callable[[Any], str] | None = None  # sends a test at once, and returns the error or ""


def yes_no(value: object) -> Any:
    return _("Yes") if value else _("No")


def names_or_all(things: Any) -> Any:
    return ", ".join(map(str, things)) or _("All")


NAME = (_("Name"), str)
ENABLING = {"on": Setter(_("Enable"), "enabled", True), "off": Setter(_("Disable"), "enabled", False)}
