"""Routes that are made from an administration form, so that the API and its page have the same fields and checks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from typing import Annotated, Any, Literal

from django import forms
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Model, QuerySet
from django.utils.translation import gettext as _
from ninja import Query, Router, Status
from pydantic import BaseModel, Field, create_model

from tracking.administration import configuration
from tracking.fleet import access
from tracking.models import Group, User
from tracking.web.api.base import ADMIN, Body, Id, Line, Moment, Name, Page, Paging, Saved, find, page
from tracking.web.api.rules import known_group
from tracking.web.guards import Request, actor

_Whole = Annotated[int, Field(ge=-(2**31), lt=2**31, strict=True)]
# In, and out. A class comes before those that it is derived from.
_TYPES: list[tuple[type[forms.Field], Any, Any]] = [
    (forms.ModelMultipleChoiceField, list[Name], list[str]),  # always of groups
    (forms.ModelChoiceField, Id, int),
    (forms.BooleanField, bool, bool),
    (forms.FloatField, float, float),
    (forms.IntegerField, _Whole, int),
    (forms.DateTimeField, Moment, datetime),
    (forms.DateField, date, date),
]


def _is_of_groups(form_field: forms.Field) -> bool:
    """Those go by their names, as elsewhere in the API."""
    return getattr(getattr(form_field, "queryset", None), "model", None) is Group


def _types(form_field: forms.Field) -> tuple[Any, Any]:
    if _is_of_groups(form_field) and not isinstance(form_field, forms.ModelMultipleChoiceField):
        return Name, str
    for kind, given, shown in _TYPES:
        if isinstance(form_field, kind):
            return given, shown
    if choices := tuple(key for key, _label in getattr(form_field, "choices", ())):
        return Literal[choices], type(choices[-1])
    return Line if getattr(form_field, "strip", True) else Annotated[str, Field(max_length=1000)], str


def refusal(form: forms.BaseForm) -> ValidationError:
    errors = form.errors.as_data()
    return errors["__all__"][0] if list(errors) == ["__all__"] else ValidationError(errors)


@dataclass(frozen=True)
class Resource:
    path: str  # such as /users
    form: type[forms.ModelForm]
    rows: Callable[[User], QuerySet[Any]] | None = None  # that a user may see; by default all
    reader: Sequence[Any] = tuple(ADMIN)
    adder: Sequence[Any] = tuple(ADMIN)
    of_vehicle: bool = False  # it is listed and added under /vehicles/{id}
    types: Mapping[str, Any] = field(default_factory=dict)  # in place of what the form's fields suggest
    more: Mapping[str, tuple[Any, Callable[[Any], Any]]] = field(default_factory=dict)  # shown too: type and value
    for_admins: tuple[str, ...] = ()  # null for anyone else

    @property
    def model(self) -> type[Model]:
        return self.form._meta.model

    def visible(self, user: User) -> QuerySet[Any]:
        if self.of_vehicle:
            return self.model._default_manager.filter(vehicle__in=access.vehicles(user, retired=True))
        return self.rows(user) if self.rows else self.model._default_manager.all()

    def body(self, *, is_new: bool) -> type[Body]:
        blank, fields = forms.model_to_dict(self.model()), dict[str, Any]()
        for name, form_field in self.form.base_fields.items():
            if not (self.of_vehicle and name == "vehicle"):
                kind = self.types.get(name) or _types(form_field)[0]
                may_be_null = not form_field.required and blank.get(name, "") is None
                is_required = is_new and form_field.required and blank.get(name) in (None, "")
                fields[name] = (kind | None if may_be_null else kind, ... if is_required else None)
        return create_model(f"{self.model.__name__}{'In' if is_new else 'Change'}", __base__=Body, **fields)

    def stored_fields(self) -> dict[str, forms.Field]:
        stored = {each.name for each in self.model._meta.get_fields()}
        return {name: form_field for name, form_field in self.form.base_fields.items() if name in stored}

    @cached_property
    def answer(self) -> type[BaseModel]:
        types = {name: self.types.get(name) or _types(each)[1] for name, each in self.stored_fields().items()}
        types |= {name: kind for name, (kind, _value) in self.more.items()}
        fields: dict[str, Any] = {name: (kind | None, ...) for name, kind in types.items()}
        return create_model(f"{self.model.__name__}Item", __base__=Saved, id=(int, ...), **fields)

    def item(self, thing: Model, user: User) -> dict[str, Any]:
        item = {"id": thing.pk} | {name: value(thing) for name, (_kind, value) in self.more.items()}
        for name, form_field in self.stored_fields().items():
            if isinstance(form_field, forms.ModelMultipleChoiceField):
                item[name] = [group.name for group in getattr(thing, name).all()]
            elif _is_of_groups(form_field):
                item[name] = getattr(thing, name) and getattr(thing, name).name
            else:
                item[name] = thing.serializable_value(name)
        return item if user.can("admin") else item | dict.fromkeys(self.for_admins)

    @transaction.atomic
    def save(self, request: Request, thing: Model, given: dict[str, Any], files: Any = None) -> dict[str, Any]:
        """What is not given stays as it is. A secret that the form makes is shown as `secret`."""
        for name, value in given.items():
            if value and _is_of_groups(self.form.base_fields[name]):
                given[name] = (
                    [known_group(each).pk for each in value] if isinstance(value, list) else known_group(value).pk
                )
        form = self.form(forms.model_to_dict(thing, self.form.base_fields) | given, files, instance=thing)
        if "driver" in form.fields:
            form.fields["driver"].queryset = access.drivers(request.user)  # type: ignore[attr-defined]
        if fixed := [name for name in given if name in form.fields and form.fields[name].disabled]:
            raise ValidationError({fixed[0]: _("This cannot be changed.")})
        if not form.is_valid():
            raise refusal(form)
        with configuration.saving(actor(request), thing):
            form.save()
        item = self.item(thing, request.user) | {"warning": vars(thing)["warning"]}
        return item | ({"secret": form.secret} if hasattr(form, "secret") else {})


def add_routes(router: Router, resource: Resource, *, listed: bool = True) -> None:
    """List, add, get, change and delete. `listed` is false where a list has its own route."""
    r, one, name = resource, f"{resource.path}/{{int:id}}", resource.path.strip("/").replace("-", "_")
    new: Any = r.body(is_new=True)
    change: Any = r.body(is_new=False)
    answer: Any = r.answer

    def _page(request: Request, rows: QuerySet[Any], paging: Paging) -> Any:
        return page(request, rows, paging, lambda found: [r.item(thing, request.user) for thing in found])

    def list_all(request: Request, paging: Query[Paging]) -> Any:
        return _page(request, r.visible(request.user), paging)

    def add(request: Request, body: new) -> Any:
        return Status(201, r.save(request, r.model(), body.given()))

    def list_own(request: Request, id: int, paging: Query[Paging]) -> Any:
        vehicle = find(access.vehicles(request.user, retired=True), id)
        return _page(request, r.visible(request.user).filter(vehicle=vehicle), paging)

    def add_own(request: Request, id: int, body: new) -> Any:
        vehicle = find(access.vehicles(request.user, retired=True), id)
        return Status(201, r.save(request, r.model(vehicle=vehicle), body.given()))

    def get(request: Request, id: int) -> Any:
        return r.item(find(r.visible(request.user), id), request.user)

    def update(request: Request, id: int, body: change) -> Any:
        return r.save(request, find(r.visible(request.user), id), body.given())

    def delete(request: Request, id: int) -> Any:
        configuration.delete(actor(request), find(r.visible(request.user), id))
        return Status(204, None)

    many = f"/vehicles/{{int:id}}{r.path}" if r.of_vehicle else r.path
    routes: list[tuple[str, str, str, Any, Any, Any]] = [
        ("list", "GET", many, list_own if r.of_vehicle else list_all, Page[answer], r.reader),
        ("add", "POST", many, add_own if r.of_vehicle else add, {201: answer}, r.adder),
        ("get", "GET", one, get, answer, r.reader),
        ("change", "PATCH", one, update, answer, ADMIN),
        ("delete", "DELETE", one, delete, {204: None}, ADMIN),
    ]
    for verb, method, path, view, response, auth in routes[0 if listed else 1 :]:
        view.__name__ = f"{verb}_{name}"
        router.add_api_operation(path, [method], view, response=response, auth=auth)
