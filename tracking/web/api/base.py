"""What all routes share: authentication and roles, value types, periods and paging."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime, time
from typing import Annotated, Any, Generic, Self, TypeVar

import msgspec
from django.db.models import Model, QuerySet
from django.http import HttpRequest, HttpResponse
from django.utils import translation
from django.utils.translation import gettext as _
from ninja import Schema
from ninja.errors import HttpError
from ninja.security import HttpBearer, SessionAuth
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    StringConstraints,
    WithJsonSchema,
    model_validator,
)

from tracking.domain.address import parse_address
from tracking.domain.instants import BEGINNING, END
from tracking.fleet.access import bearer, token_user
from tracking.models import User
from tracking.reports import days

T = TypeVar("T")
M = TypeVar("M", bound=Model)


def _allow(request: HttpRequest, user: User, role: str) -> User:
    if user.language:
        translation.activate(user.language)
    if not user.can(role):
        raise HttpError(403, _("This needs the role %(role)s.") % {"role": role})
    request.user = user
    return user


class Bearer(HttpBearer):
    def __init__(self, role: str) -> None:
        super().__init__()
        self.role = role

    def authenticate(self, request: HttpRequest, token: str) -> User | None:
        user = token_user(token.strip())
        return user and _allow(request, user, self.role)


class Cookie(SessionAuth):
    def __init__(self, role: str) -> None:
        super().__init__()
        self.role = role

    def __call__(self, request: HttpRequest) -> User | None:
        """Authenticates by session.

        The CSRF check comes second, so that a caller with no login gets 401 and not 403.
        """
        if bearer(request.headers.get("Authorization", "")) is not None:
            return None
        user = super().__call__(request) if request.user.is_authenticated else None
        return user and _allow(request, user, self.role)


VIEWER = [Bearer("viewer"), Cookie("viewer")]
DISPATCHER = [Bearer("dispatcher"), Cookie("dispatcher")]
ADMIN = [Bearer("admin"), Cookie("admin")]


def _address(value: Any) -> int:
    if not isinstance(value, str):
        raise ValueError("an address is a string, such as 690F8011 or phone:anna")
    return parse_address(value)


def _moment(value: Any) -> datetime:
    try:
        # In a query an unescaped + arrives as a space.
        moment = datetime.fromisoformat(value[:11] + value[11:].replace(" ", "+").upper())
        if moment.tzinfo and 1 < moment.year < 9999:
            return moment
    except (TypeError, ValueError, KeyError, AttributeError):
        pass
    raise ValueError("expected an ISO 8601 time with an offset, such as 2005-01-13T10:25:46Z")


def _one_line(text: str) -> str:
    if any(ord(letter) < 32 for letter in text):
        raise ValueError("control characters are not allowed")
    return text


Address = Annotated[int, PlainValidator(_address), WithJsonSchema({"type": "string", "examples": ["690F8011"]})]
Moment = Annotated[datetime, BeforeValidator(_moment)]
Id = Annotated[int, Field(ge=0, lt=2**63)]
Line = Annotated[str, StringConstraints(strip_whitespace=True), AfterValidator(_one_line)]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=100), AfterValidator(_one_line)]


class Body(BaseModel):
    """A request body. An unknown field is refused, since ignoring a misspelt one could leave a rule unscoped."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    def given(self) -> dict[str, Any]:
        """Returns only the fields that the request had."""
        return {name: getattr(self, name) for name in self.model_fields_set}


def _local(clock: time) -> time:
    if clock.tzinfo:
        raise ValueError("give it in the site's time zone, with no offset")
    return clock


Clock = Annotated[time, AfterValidator(_local)]


class Saved(BaseModel):
    warning: str | None = Field(None, description="After a change: why it may be a mistake. It was saved all the same")


class Problem(Schema):
    detail: str


class Period(Schema):
    start: Moment | None = Field(None, alias="from", description="Inclusive")
    end: Moment | None = Field(None, alias="to", description="Exclusive")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        """Refuses a period that is back to front as the request is read, so that no route can forget to."""
        if self.start and self.end and self.end < self.start:
            raise HttpError(422, _("The period ends before it starts."))
        return self

    def ends(self) -> tuple[int | None, int | None]:
        """Returns the start and the end in Unix seconds, or None for one that was left out."""
        start = math.ceil(self.start.timestamp()) if self.start else None
        end = math.ceil(self.end.timestamp()) if self.end else None
        return start, end

    def seconds(self) -> tuple[int, int]:
        start, end = self.ends()
        return BEGINNING if start is None else start, END if end is None else end

    def file_name(self, stem: str) -> str:
        return days.file_name(stem, *self.ends())


class Paging(Schema):
    limit: int = Field(1000, ge=1, le=10_000)
    after: Id | None = Field(None, description="Set by `next`")


class Window(Schema):
    limit: int = Field(1000, ge=1, le=10_000)
    skip: int = Field(0, ge=0, le=10**9, description="Set by `next`")

    def following(self, count: int) -> dict[str, int]:
        """Returns the query parameters of the next page, or {} on the last page."""
        return {"skip": self.skip + self.limit} if count > self.skip + self.limit else {}


class Page(BaseModel, Generic[T]):
    items: list[T]
    next: str | None


def as_json(data: Any) -> HttpResponse:
    """Returns a JSON response that bypasses the response schema, whose validation would slow a long list."""
    return HttpResponse(msgspec.json.encode(data), "application/json")


def listing(request: HttpRequest, items: Sequence[Any], **following: object) -> dict[str, Any]:
    """Returns one page of a list.

    `following` are the query parameters of the next page, if there is one. None removes a parameter.
    """
    query = request.GET.copy()
    for name, value in following.items():
        query.setlist(name, [] if value is None else [str(value)])
    return {"items": items, "next": request.build_absolute_uri(f"?{query.urlencode()}") if following else None}


def page(
    request: HttpRequest, rows: QuerySet[M], paging: Paging, show: Callable[[list[M]], Sequence[Any]], order: str = "pk"
) -> dict[str, Any]:
    """Returns one page of rows. It pages by key and not by offset, so rows added meanwhile cause no repeats or gaps."""
    if paging.after is not None:
        rows = rows.filter(**{"pk__gt" if order == "pk" else "pk__lt": paging.after})
    found = list(rows.order_by(order)[: paging.limit + 1])
    following = {"after": found[-2].pk} if len(found) > paging.limit else {}
    return listing(request, show(found[: paging.limit]), **following)


def find(rows: QuerySet[M], pk: int) -> M:
    if not (found := rows.filter(pk=pk).first()):
        raise HttpError(404, _("There is no such item."))
    return found
