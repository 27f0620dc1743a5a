"""What makes every supported release of pydantic read and write the same JSON."""

import os
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import pydantic
from pydantic_core import SchemaSerializer, core_schema

T = TypeVar("T")

_VERSION = tuple(map(int, pydantic.VERSION.split(".")[:2]))
_COMPLETE = "__pydantic_complete__"
_LEFT_OUT = "outlast_left_out_if_none"

BY_NAME = {"validate_by_name" if _VERSION >= (2, 11) else "populate_by_name": True}
"""The setting that lets a field with an alias be read by its name too."""

_one_at_a_time = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_one_at_a_time.acquire,
        after_in_parent=_one_at_a_time.release,
        after_in_child=_one_at_a_time.release,
    )


def _is_none(value: object) -> bool:
    return value is None


class _LeftOutIfNone:
    def __get_pydantic_core_schema__(self, source: Any, handler: pydantic.GetCoreSchemaHandler) -> Any:
        return {**handler(source), "metadata": {_LEFT_OUT: True}}


LEFT_OUT_IF_NONE = pydantic.Field(exclude_if=_is_none) if _VERSION >= (2, 12) else _LeftOutIfNone()
"""Annotates a field of a dataclass, which is then not written while it is None."""


def built(kind: Callable[..., T], schema: Any, config: core_schema.CoreConfig) -> T:
    """A `SchemaValidator` or `SchemaSerializer` that obeys `schema`, which is a rewritten copy.

    From 2.11, pydantic ignores the schema of a model or a dataclass, and reuses what it built with that
    class. Only 2.13 has an option that turns this off.
    """
    if _VERSION >= (2, 13):
        return kind(schema, config, _use_prebuilt=False)
    nodes = list(_classes(schema))
    if kind is SchemaSerializer:
        for node in nodes:
            _leave_out_marked_fields(node)
    if _VERSION < (2, 11):
        return kind(schema, config)
    # Nothing is reused of a class that is marked as incomplete. Its own validation does not read the mark.
    with _one_at_a_time:
        marked = {node["cls"] for node in nodes if vars(node["cls"]).get(_COMPLETE)}
        try:
            for cls in marked:
                type.__setattr__(cls, _COMPLETE, False)
            return kind(schema, config)
        finally:
            for cls in marked:
                type.__setattr__(cls, _COMPLETE, True)


def _leave_out_marked_fields(node: dict[str, Any]) -> None:
    fields = node["schema"].get("fields", ()) if node["type"] == "dataclass" else ()
    names = {
        one["name"] for one in fields if _LEFT_OUT in one["schema"].get("schema", {}).get("metadata", ())
    }

    def write(value: object, default: core_schema.SerializerFunctionWrapHandler) -> object:
        return {name: part for name, part in default(value).items() if part is not None or name not in names}

    if names:
        node["serialization"] = core_schema.wrap_serializer_function_ser_schema(write)


def _classes(node: object) -> Iterator[dict[str, Any]]:
    """The schemas of models and dataclasses."""
    if isinstance(node, list | tuple):
        for part in node:
            yield from _classes(part)
    elif isinstance(node, dict):
        kind = node.get("type")
        if kind in ("model", "dataclass"):
            yield node
        for key, part in node.items():
            if not isinstance(kind, str) or key not in ("default", "metadata"):
                yield from _classes(part)
