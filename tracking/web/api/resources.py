"""Makes API routes from an administration form, so that the API and the page have the same fields and checks.

A `Resource` names a ModelForm. Each of the form's fields has a `Spelling`, which gives its JSON type and converts its
values. The request and response schemas are built from the spellings. A POST or a PATCH is laid over the row's current
values and handed to the form, which validates and saves the whole row, as it does for the page.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Model, QuerySet
from django.utils.translation import gettext as _
from ninja import Query, Router, Status
from pydantic import BaseModel, Field, create_model

from tracking.administration import configuration
from tracking.fleet import access
from tracking.models import User
from tracking.web.api import spellings
from tracking.web.api.base import ADMIN, Body, Page, Paging, Saved, find, page
from tracking.web.api.spellings import Spelling
from tracking.web.guards import Request, actor

VERBS = ("list", "add", "get", "change", "delete")


def refusal(form: forms.BaseForm) -> ValidationError:
    """Returns a form's errors as one exception. An error of the whole form keeps its class, which sets the status."""
    errors = form.errors.as_data()
    return errors["__all__"][0] if list(errors) == ["__all__"] else ValidationError(errors)


def _converted(value: Any, convert: Callable[[Any], Any]) -> Any:
    return None if value is None else convert(value)


@dataclass(frozen=True)
class Resource:
    path: str  # such as /users
    form: type[forms.ModelForm]
    rows: Callable[[User], QuerySet[Any]] | None = None  # that a user may see; by default all
    reader: Sequence[Any] = tuple(ADMIN)
    writer: Sequence[Any] = tuple(ADMIN)  # who may add, change and delete
    of_vehicle: bool = False  # It is listed and added under /vehicles/{id}.
    spelt: Mapping[str, Spelling] = field(default_factory=dict)  # in place of the usual spellings, or besides them
    descriptions: Mapping[str, str] = field(default_factory=dict)  # of fields, for OpenAPI
    page_only: Collection[str] = ()  # the form's fields that the API does not have
    for_admins: Collection[str] = ()  # fields that are null for anyone else
    computed_schema: type[Saved] = Saved  # declares the read-only fields
    computed: Callable[[Any, Request], dict[str, Any]] | None = None  # returns their values for a row
    # Changes the bound form before it is validated. It also gets the fields that the request gave.
    adjust: Callable[[Any, Mapping[str, Any], Request], None] | None = None

    @property
    def model(self) -> type[Model]:
        return self.form._meta.model

    @cached_property
    def fields(self) -> dict[str, Spelling]:
        usual = {name: spellings.of(each) for name, each in self.form.base_fields.items() if name not in self.page_only}
        return usual | dict(self.spelt)

    @cached_property
    def columns(self) -> dict[str, Any]:
        """Maps each field that is stored, and so is in the response, to its model field."""
        stored = {each.name: each for each in self.model._meta.get_fields()}
        return {name: stored[name] for name in self.fields if name in stored}

    def visible(self, user: User) -> QuerySet[Any]:
        if self.of_vehicle:
            return self.model._default_manager.filter(vehicle__in=access.vehicles(user, retired=True))
        return self.rows(user) if self.rows else self.model._default_manager.all()

    def _description(self, name: str) -> str | None:
        return self.descriptions.get(name, self.fields[name].description)

    def body(self, *, is_new: bool) -> type[Body]:
        """Returns the request schema of a POST, or of a PATCH, in which every field is optional."""
        defaults = forms.model_to_dict(self.model())
        fields: dict[str, Any] = {}
        for name, spelling in self.fields.items():
            if self.of_vehicle and name == "vehicle":
                continue
            form_field = self.form.base_fields.get(name)
            default = defaults.get(name, "")
            is_needed = spelling.required or bool(form_field and form_field.required)
            kind = spelling.request_type | None if default is None and not is_needed else spelling.request_type
            longest = getattr(form_field, "max_length", None)
            documented: Any = {"maxLength": longest} if longest else {}
            if is_new and default != "" and isinstance(default, int | str):
                documented["default"] = default
            unset: Any = ... if is_new and is_needed and default in (None, "") else None
            fields[name] = (kind, Field(unset, description=self._description(name), json_schema_extra=documented))
        return create_model(f"{self.model.__name__}{'In' if is_new else 'Change'}", __base__=Body, **fields)

    @cached_property
    def answer(self) -> type[BaseModel]:
        """Returns the response schema."""
        fields: dict[str, Any] = {"id": (int, ...)}
        for name, column in self.columns.items():
            kind = self.fields[name].response_type
            may_be_null = column.null or name in self.for_admins
            fields[name] = (kind | None if may_be_null else kind, Field(description=self._description(name)))
        return create_model(f"{self.model.__name__}Item", __base__=self.computed_schema, **fields)

    @cached_property
    def prefetched(self) -> list[str]:
        """Names the relations that `item` follows. For any other foreign key it needs only the id."""
        return [
            name
            for name, column in self.columns.items()
            if column.many_to_many or (column.many_to_one and spellings.is_of_groups(self.form.base_fields[name]))
        ]

    def _value(self, thing: Model, name: str) -> Any:
        stored = getattr(thing, name) if name in self.prefetched else thing.serializable_value(name)
        return _converted(stored, self.fields[name].to_api)

    def item(self, thing: Model, request: Request) -> dict[str, Any]:
        item = {"id": thing.pk} | {name: self._value(thing, name) for name in self.columns}
        if self.computed:
            item |= self.computed(thing, request)
        return item if request.user.can("admin") else item | dict.fromkeys(self.for_admins)

    def _bind(self, thing: Model, given: Mapping[str, Any]) -> forms.ModelForm:
        """Returns the form, filled with `given` and, for the other fields, with what a GET would show."""
        data = forms.model_to_dict(thing, self.form.base_fields)
        shown = {name: self._value(thing, name) for name in data if thing.pk and name in self.spelt}
        data |= {name: _converted(value, self.fields[name].to_form) for name, value in {**shown, **given}.items()}
        form = self.form(data, None, instance=thing)
        for name, form_field in form.fields.items():
            is_fixed = form_field.disabled and name in given
            if is_fixed and (name not in self.columns or given[name] != self._value(thing, name)):
                raise ValidationError({name: form_field.error_messages.get("fixed", _("This cannot be changed."))})
        return form

    @transaction.atomic
    def save(self, request: Request, thing: Model, given: Mapping[str, Any]) -> dict[str, Any]:
        """Saves the given fields, and returns the item. A secret that the form has just made is in it as `secret`."""
        form = self._bind(thing, given)
        if self.adjust:
            self.adjust(form, given, request)
        if not form.is_valid():
            raise refusal(form)
        with configuration.saving(actor(request), thing) as warning:
            form.save()
        item = self.item(thing, request) | {"warning": warning}
        return item | ({"secret": form.secret} if hasattr(form, "secret") else {})


def add_routes(
    router: Router,
    resource: Resource,
    verbs: Collection[str] = VERBS,
    *,
    named: tuple[str, str, str] | None = None,
    **docs: str,
) -> None:
    """Adds a route for each verb. `docs` has the routes' descriptions, by verb.

    Clients are generated from the names of operations and schemas, so those names must never change. They come from
    the resource's path and model, or from `named`, which is a module, a singular and a plural.
    """
    new: Any = resource.body(is_new=True)
    change: Any = resource.body(is_new=False)
    slug = resource.path.strip("/").replace("-", "_")
    module, singular, plural = named or (__name__, slug, slug)
    answer: Any = create_model(f"{singular.title()}Out", __base__=resource.answer) if named else resource.answer

    def one_page(request: Request, rows: QuerySet[Any], paging: Paging) -> Any:
        rows = rows.prefetch_related(*resource.prefetched)
        return page(request, rows, paging, lambda found: [resource.item(thing, request) for thing in found])

    def list_all(request: Request, paging: Query[Paging]) -> Any:
        return one_page(request, resource.visible(request.user), paging)

    def add(request: Request, body: new) -> Any:
        return Status(201, resource.save(request, resource.model(), body.given()))

    def list_own(request: Request, id: int, paging: Query[Paging]) -> Any:
        vehicle = find(access.vehicles(request.user, retired=True), id)
        return one_page(request, resource.visible(request.user).filter(vehicle=vehicle), paging)

    def add_own(request: Request, id: int, body: new) -> Any:
        vehicle = find(access.vehicles(request.user, retired=True), id)
        return Status(201, resource.save(request, resource.model(vehicle=vehicle), body.given()))

    def get(request: Request, id: int) -> Any:
        return resource.item(find(resource.visible(request.user), id), request)

    def update(request: Request, id: int, body: change) -> Any:
        return resource.save(request, find(resource.visible(request.user), id), body.given())

    def delete(request: Request, id: int) -> Any:
        configuration.delete(actor(request), find(resource.visible(request.user), id))
        return Status(204, None)

    one = f"{resource.path}/{{int:id}}"
    many = f"/vehicles/{{int:id}}{resource.path}" if resource.of_vehicle else resource.path
    routes: dict[str, tuple[str, str, Any, Any, Any]] = {
        "list": ("GET", many, list_own if resource.of_vehicle else list_all, Page[answer], resource.reader),
        "add": ("POST", many, add_own if resource.of_vehicle else add, {201: answer}, resource.writer),
        "get": ("GET", one, get, answer, resource.reader),
        "change": ("PATCH", one, update, answer, resource.writer),
        "delete": ("DELETE", one, delete, {204: None}, resource.writer),
    }
    for verb in verbs:
        method, path, view, response, auth = routes[verb]
        view.__module__ = module
        view.__name__ = f"{verb}_{plural if verb == 'list' else singular}"
        router.add_api_operation(path, [method], view, response=response, auth=auth, description=docs.get(verb))
