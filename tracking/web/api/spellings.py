"""How the API writes the fields of administration forms: their JSON types, and the conversions to and from a form."""

from collections.abc import Callable
from datetime import date, datetime, time
from operator import attrgetter
from typing import Annotated, Any, Literal, NamedTuple

from django import forms
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _
from pydantic import Field

from tracking.domain.report import RTS_INPUT
from tracking.models import Group
from tracking.web.api.base import Clock, Id, Line, Moment, Name


def _unchanged(value: Any) -> Any:
    return value


class Spelling(NamedTuple):
    """Describes one field in the API. Neither conversion is called for None."""

    request_type: Any
    response_type: Any
    description: str | None = None
    to_form: Callable[[Any], Any] = _unchanged  # from a request's value
    to_api: Callable[[Any], Any] = _unchanged  # from the value of the model's attribute
    required: bool = False  # in a POST, even if the form can do without the field


def _group_id(name: str) -> int:
    if not (group := Group.objects.filter(name=name).first()):
        raise ValidationError({"group": _("There is no group named “%(name)s”.") % {"name": name}})
    return group.pk


_Input = Annotated[int, Field(ge=0, le=7)] | Literal["rts"]
INPUT = Spelling(
    _Input,
    _Input,
    to_form=lambda line: RTS_INPUT if line == "rts" else line,
    to_api=lambda line: "rts" if line == RTS_INPUT else line,
)
WEEKDAYS = Spelling(
    Annotated[list[Annotated[int, Field(ge=1, le=7, strict=True)]], Field(max_length=7)],
    list[int],
    "1 is Monday. Empty: all. Hours that cross midnight belong to their first day",
)
LAX_INTEGER = Spelling(int, int)  # It takes "50" and 50.0 too, as some released routes do.
_GROUP = Spelling(Name, str, "A group's name", _group_id, attrgetter("name"))
_GROUPS = Spelling(
    list[Name],
    list[str],
    "Names of groups. Empty: all",
    to_form=lambda names: [*map(_group_id, names)],
    to_api=lambda groups: [group.name for group in groups.all()],
)
# The first match counts, so a class comes before its base classes.
_BY_CLASS: dict[type[forms.Field], Spelling] = {
    forms.ModelMultipleChoiceField: Spelling(
        Annotated[list[Id], Field(max_length=10_000)], list[int], to_api=lambda rows: [row.pk for row in rows.all()]
    ),
    forms.ModelChoiceField: Spelling(Id, int),
    forms.BooleanField: Spelling(bool, bool),
    forms.FloatField: Spelling(float, float),
    forms.IntegerField: Spelling(Annotated[int, Field(ge=-(2**31), lt=2**31, strict=True)], int),
    forms.DateTimeField: Spelling(Moment, datetime),
    forms.DateField: Spelling(date, date),
    forms.TimeField: Spelling(Clock, str, to_form=str, to_api=time.isoformat),
}


def is_of_groups(field: forms.Field) -> bool:
    return isinstance(field, forms.ModelChoiceField) and getattr(field.queryset, "model", None) is Group


def of(field: forms.Field) -> Spelling:
    """Returns the usual spelling of a form field. Groups are written by name, and other related rows by id."""
    if is_of_groups(field):
        return _GROUPS if isinstance(field, forms.ModelMultipleChoiceField) else _GROUP
    for field_class, spelling in _BY_CLASS.items():
        if isinstance(field, field_class):
            return spelling
    if keys := [key for key, _label in getattr(field, "choices", ())]:
        kind: Any = type(keys[-1])
        may_be_blank = kind is str and not field.required
        choice: Any = Literal[tuple(key for key in keys if key != "" or may_be_blank)]
        is_list = isinstance(field, forms.MultipleChoiceField)
        return Spelling(list[choice], list[kind]) if is_list else Spelling(choice, kind)
    return Spelling(Line if getattr(field, "strip", True) else Annotated[str, Field(max_length=1000)], str)
