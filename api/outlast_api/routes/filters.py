"""The query parameters that select runs. The store checks their values."""

from collections.abc import Mapping, Sequence
from typing import Any, cast, get_args

from outlast._model.refusals import InvalidInputError
from outlast._model.run_filter import FailureFilter, Order, RunFilter
from outlast._model.status import Status
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import REPEATABLE

_METADATA_PREFIX = "metadata."
_TIME = "A date, a timestamp, or a duration back from now such as `2h`."


def _one(name: str, description: str, **schema: object) -> dict[str, Any]:
    return {"name": name, "in": "query", "description": description, "schema": {"type": "string", **schema}}


def either(name: str, description: str, **schema: object) -> dict[str, Any]:
    """A parameter that may be given more than once. Its schema is that of one value, as released."""
    return _one(name, f"{description} Given more than once, any of them.", **schema) | {REPEATABLE: True}


BROAD_FILTERS = [
    either("workflow", "Only runs of this workflow."),
    either(
        "deployed_as", "Only runs on this workflow's versions, with the children that it starts by reference."
    ),
    _one("since", f"{_TIME} It bounds the end of an ended run, and the start of an open one."),
    _one("until", "Like `since`. The time itself is left out."),
]
RUN_FILTERS = [
    *BROAD_FILTERS,
    either("status", "Only runs with this status.", enum=list(get_args(Status))),
    either("version", "A hash, or the beginning of one."),
    either("parent", "Only the children of this run."),
    either("error", "Only failed runs whose error, or one of its causes, has this type."),
    either("cause", "Only the runs of the group of failures with this `cause`."),
    either("id_prefix", "Only runs whose id begins so."),
    _one("top_level", "Only runs that have no parent.", type="boolean"),
    _one("started_since", f"{_TIME} It bounds the start of any run."),
    _one("started_until", "Like `started_since`. The time itself is left out."),
    _one("order", "With `ended`, only ended runs, the latest end first.", enum=list(get_args(Order))),
    {
        "name": "metadata",
        "in": "query",
        "description": (
            "Any number of `metadata.KEY=VALUE`: only runs whose metadata has all these keys, "
            "each with one of the values given for it."
        ),
        "style": "form",
        "explode": True,
        "schema": {
            "type": "object",
            "patternProperties": {r"^metadata\.": {"type": "string"}},
            "additionalProperties": False,
        },
    },
]


def broad_filter(request: GatewayRequest) -> FailureFilter:
    return cast(FailureFilter, _given(request, BROAD_FILTERS))


def run_filter(request: GatewayRequest) -> RunFilter:
    query, where = request.query_params, _given(request, RUN_FILTERS)
    if (top_level := where.pop("top_level", "false")) not in ("true", "false"):
        raise InvalidInputError("top_level must be true or false", "top_level")
    where["top_level"] = top_level == "true" or None
    where["metadata"] = {
        name.removeprefix(_METADATA_PREFIX): query.getlist(name)
        for name in query
        if name.startswith(_METADATA_PREFIX)
    }
    return cast(RunFilter, where)


def _given(request: GatewayRequest, parameters: Sequence[Mapping[str, Any]]) -> dict[str, object]:
    query = request.query_params
    return {
        name: query.getlist(name) if REPEATABLE in parameter else query[name]
        for parameter in parameters
        if (name := parameter["name"]) in query
    }
