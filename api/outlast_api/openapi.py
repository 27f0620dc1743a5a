"""The OpenAPI document. FastAPI describes paths and parameters, and each route's `Operation` the rest."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

import msgspec
from fastapi.openapi.utils import get_openapi

from outlast._model import refusals
from outlast._model.records import Run
from outlast._model.release import installed_release
from outlast._model.requests import PendingRequest, Problem
from outlast_api.access.callers import Scope
from outlast_api.http.replies import PROBLEM_MEDIA_TYPE, REFUSAL_HEADERS
from outlast_api.http.routing import Operation, Route
from outlast_api.record_schemas import record_schemas
from outlast_api.routes.snapshots import SnapshotView

_COMMON_REFUSALS = (refusals.ForbiddenError,)
_AUTHENTICATED_REFUSALS = (
    refusals.UnauthenticatedError,
    refusals.InvalidInputError,
    refusals.UnavailableError,
    refusals.OverloadedError,
)
_BODY_REFUSALS = (
    refusals.MalformedBodyError,
    refusals.BodyTooSlowError,
    refusals.BodyTooLargeError,
    refusals.UnsupportedBodyError,
)
_WITH_ETAG = (Run, SnapshotView)
_HEADER_SCHEMA = {"required": True, "schema": {"type": "string"}}


def openapi_document(routes: Sequence[Route]) -> dict[str, Any]:
    document = get_openapi(
        title="Outlast",
        version=installed_release(),
        summary="Durable Python workflows that outlast your deploys.",
        routes=routes,
    )
    operations = [route.operation for route in routes]
    used = [
        Problem,
        *(one.body for one in operations),
        *(r for one in operations for r in one.replies.values()),
    ]
    records = [record for record in dict.fromkeys(used) if record is not None and not isinstance(record, str)]
    schemas, components = record_schemas(records, "#/components/schemas/{name}")
    for route in routes:
        for method in route.methods or ():
            _describe(document["paths"][route.path_format][method.lower()], method, route.operation, schemas)
    document["components"] = {
        "schemas": components,
        "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
    }
    return document


def _describe(entry: dict[str, Any], method: str, operation: Operation, schemas: Mapping[Any, Any]) -> None:
    scopes = [operation.scope, Scope.REVIEW if operation.for_reviewers else None]
    entry["security"] = [{"token": [str(scope)]} for scope in scopes if scope is not None]
    entry["parameters"] = [*map(_without_null, entry.get("parameters", ())), *operation.parameters]
    if operation.body is not None:
        fields = msgspec.structs.fields(operation.body) if issubclass(operation.body, msgspec.Struct) else ()
        entry["requestBody"] = {
            "required": any(field.required for field in fields),
            "content": {"application/json": {"schema": schemas[operation.body]}},
        }
    replies = {status: _reply(status, record, schemas) for status, record in operation.replies.items()}
    for status, codes in _refusal_codes(method, operation).items():
        replies[status] = {
            "description": f"{HTTPStatus(status).phrase}, with the `code` {' or '.join(codes)}.",
            "content": {PROBLEM_MEDIA_TYPE: {"schema": schemas[Problem]}},
            "headers": dict.fromkeys(REFUSAL_HEADERS.get(status, ()), _HEADER_SCHEMA),
        }
    entry["responses"] = {str(status): replies[status] for status in sorted(replies)}


def _reply(status: int, record: Any, schemas: Mapping[Any, Any]) -> dict[str, Any]:
    content = {record: {}} if isinstance(record, str) else {"application/json": {"schema": schemas[record]}}
    headers = (
        {"ETag": {"description": "The run's revision.", **_HEADER_SCHEMA}} if record in _WITH_ETAG else {}
    )
    if record is PendingRequest:
        headers = {"Location": {"description": "Where to get the answer.", **_HEADER_SCHEMA}}
    return {"description": HTTPStatus(status).phrase, "content": content, "headers": headers}


def _refusal_codes(method: str, operation: Operation) -> dict[int, list[str]]:
    kinds: list[type[refusals.RefusedError]] = [*operation.refusals, *_COMMON_REFUSALS]
    if operation.scope is not None:
        kinds += _AUTHENTICATED_REFUSALS
    if method != "GET":
        kinds += _BODY_REFUSALS
    codes = defaultdict(list)
    for kind in dict.fromkeys(kinds):
        codes[kind.status].append(f"`{kind.code}`")
    return codes


def _without_null(parameter: dict[str, Any]) -> dict[str, Any]:
    """FastAPI marks an optional parameter as nullable, but a query has no way to write null."""
    choices = [one for one in parameter["schema"].get("anyOf", ()) if one != {"type": "null"}]
    return {**parameter, "schema": choices[0]} if len(choices) == 1 else parameter
