"""The REST API under /api/v1: its routers, and the handlers that turn exceptions into JSON errors."""

from typing import Any

from django.core import exceptions
from django.db import IntegrityError
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.utils.translation import gettext as _
from django.views.decorators.csrf import csrf_exempt
from ninja import NinjaAPI, Swagger, errors
from ninja.openapi.schema import OpenAPISchema
from ninja.operation import Operation

from tracking.administration.assignments import AddressInUse
from tracking.web import faults
from tracking.web.api import (
    alerts,
    destinations,
    feeds,
    history,
    maintenance,
    network,
    office,
    places,
    radios,
    reports,
    rules,
    site,
    vehicles,
)
from tracking.web.api.base import VIEWER, Problem

_PROBLEMS = {
    401: "No login",
    403: "The role is too low, or a cookie came without its CSRF token",
    404: "No such item, or not one that this user may see",
    409: "The address is in use",
    422: "Bad input",
}


class Api(NinjaAPI):
    def get_openapi_operation_id(self, operation: Operation) -> str:
        """Keeps the released ids, which have `chores` for the module `maintenance`."""
        return super().get_openapi_operation_id(operation).replace("_api_maintenance_", "_api_chores_")

    def get_openapi_schema(self, **options: Any) -> OpenAPISchema:
        schema = super().get_openapi_schema(**options)
        content = {"application/json": {"schema": Problem.model_json_schema()}}
        for operation in (operation for path in schema["paths"].values() for operation in path.values()):
            operation["responses"] |= {
                code: {"description": why, "content": content} for code, why in _PROBLEMS.items()
            }
        return schema


api = Api(
    title="Morsefleet",
    version="1",
    description="Send `Authorization: Bearer TOKEN`, or be logged in. Times are ISO 8601 with an offset.",
    auth=VIEWER,
    urls_namespace="api",
    docs=Swagger(settings={"validatorUrl": None, "deepLinking": False}),
)
for module in (
    vehicles,
    radios,
    history,
    reports,
    places,
    alerts,
    rules,
    destinations,
    network,
    feeds,
    office,
    site,
    maintenance,
):
    api.add_router("", module.router)


def _problem(status: int, detail: str) -> HttpResponse:
    return JsonResponse({"detail": detail}, status=status)


@csrf_exempt
def unknown(request: HttpRequest) -> HttpResponse:
    return _problem(404, _("There is no such route."))


@api.exception_handler(errors.HttpError)
def _refused(request: HttpRequest, error: errors.HttpError) -> HttpResponse:
    if error.status_code == 400:
        return _problem(422, _("The body is not JSON, or is larger than 10 MB."))
    return _problem(error.status_code, str(error))


@api.exception_handler(errors.AuthenticationError)
def _anonymous(request: HttpRequest, error: Exception) -> HttpResponse:
    response = _problem(401, _("Log in, or send a valid token."))
    response["WWW-Authenticate"] = "Bearer"
    return response


@api.exception_handler(errors.ValidationError)
def _malformed(request: HttpRequest, error: errors.ValidationError) -> HttpResponse:
    def describe(fault: dict[str, Any]) -> str:
        place = [str(part) for part in fault["loc"] if part != "body"] or ["body"]
        return f"{'.'.join(place).removeprefix('query.')}: {fault['msg'].removeprefix('Value error, ')}"

    return _problem(422, "; ".join(map(describe, error.errors)))


@api.exception_handler(exceptions.ValidationError)
def _invalid(request: HttpRequest, error: exceptions.ValidationError) -> HttpResponse:
    if not hasattr(error, "error_dict"):
        return _problem(409 if isinstance(error, AddressInUse) else 422, " ".join(error.messages))
    return _problem(422, "; ".join(f"{name}: {' '.join(texts)}" for name, texts in error.message_dict.items()))


@api.exception_handler(exceptions.PermissionDenied)
def _forbidden(request: HttpRequest, error: Exception) -> HttpResponse:
    return _problem(403, str(error))


@api.exception_handler(exceptions.RequestDataTooBig)
def _too_big(request: HttpRequest, error: Exception) -> HttpResponse:
    return _problem(422, _("The body is not JSON, or is larger than 10 MB."))


@api.exception_handler(IntegrityError)
def _conflict(request: HttpRequest, error: Exception) -> HttpResponse:
    return _problem(409, _("Someone else has just changed this. Try again."))


def _fault(request: HttpRequest, error: Any) -> HttpResponse:
    return faults.answer(request, error) or HttpResponse(status=500)


for kind in faults.KINDS:
    api.add_exception_handler(kind, _fault)
