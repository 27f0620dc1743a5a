"""Users' values to JSON and back, by their declared types: the codec of rules 1.

A value is accepted only if reading it back gives an equal value. Released journals depend on all that this
accepts, writes and reads, so none of it may change. Later rules write the same JSON; see `exact.py`.
"""

import dataclasses
import functools
import inspect
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any, Generic, TypeVar

import pydantic
import pydantic_core
from pydantic_core import SchemaSerializer, SchemaValidator, core_schema

from outlast._model.errors import OutlastError
from outlast._model.events import Json
from outlast._model.limits import NESTING_DEPTH, PAYLOAD_BYTES
from outlast._model.quoting import quoted, without_addresses
from outlast._values.json_schemas import SchemaOfWrittenJson
from outlast._values.older_pydantic import BY_NAME, built

T = TypeVar("T")

_CONFIG = core_schema.CoreConfig(ser_json_bytes="base64", val_json_bytes="base64")
_STRINGS = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*"')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_SHORT_TEXT = PAYLOAD_BYTES // 8


class CodecError(OutlastError, ValueError):
    """A value cannot be stored, or stored JSON does not fit a type. `path` leads to the part at fault."""

    def __init__(self, path: str, problem: str) -> None:
        super().__init__(path, problem)
        self.path = path
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.path}: {self.problem}"


class Codec(Generic[T]):
    """Get one from `codec_for`."""

    def __init__(self, declared: Any) -> None:
        try:
            self._adapter: pydantic.TypeAdapter[T] = pydantic.TypeAdapter(declared)
            if hasattr(self._adapter, "rebuild"):  # Before pydantic 2.10, the line above has raised.
                self._adapter.rebuild(raise_errors=True)
        except (pydantic.PydanticUserError, pydantic.PydanticUndefinedAnnotation) as error:
            raise CodecError(
                getattr(declared, "__name__", quoted(declared)),
                "values of this type cannot be stored; use plain data, a dataclass or a pydantic model "
                f"({without_addresses(error.message.splitlines()[0].partition('. ')[0])})",
            ) from None
        self._invents_values = False
        self.core_schema = self._adapter.core_schema
        schema = self._adapt(self.core_schema)
        self._reader = built(SchemaValidator, schema, _CONFIG)
        self._writer = built(SchemaSerializer, schema, _CONFIG)
        self._takes_int = declared in (int, Any)
        self._takes_str = declared in (str, Any)
        self._takes_none = declared in (None, type(None), Any)

    def encode(self, value: Any, path: str) -> Json:
        """Raises `CodecError` unless `decode` would give the value back."""
        if type(value) is int and self._takes_int and value.bit_length() < 64:
            return Json(b"%d" % value)
        if value is None and self._takes_none:
            return Json(b"null")
        stored = self.write(value, path)
        if type(value) is str and self._takes_str and len(value) < _SHORT_TEXT:
            return Json(stored)
        check_size(stored, path)
        if (copy := self.decode(stored, path)) != value:
            _refuse_difference(value, copy, path)
        return Json(stored)

    def decode(self, stored: Json | bytes, path: str) -> T:
        try:
            value: T = self._reader.validate_json(bytes(stored))
        except pydantic.ValidationError as error:
            first = error.errors(include_url=False, include_input=False)[0]
            raise CodecError(path + "".join(map(step_to, first["loc"])), first["msg"]) from None
        return value

    def freeze(self, stored: Json) -> Json:
        """Fills in what a `default_factory` would otherwise invent anew at every replay."""
        if not self._invents_values:
            return stored
        try:
            return self.encode(self.decode(stored, ""), "")
        except Exception:  # The workflow meets this error when it decodes the value itself.
            return stored

    def schema(self) -> dict[str, Any]:
        """The JSON Schema of what `decode` accepts."""
        return self._adapter.json_schema(schema_generator=SchemaOfWrittenJson)

    def write(self, value: T, path: str) -> bytes:
        try:
            return self._writer.to_json(value, by_alias=True, round_trip=True, warnings=False)
        except (ValueError, RecursionError) as error:
            raise _unwritable(value, path, error) from None

    def _adapt(self, node: Any) -> Any:
        """Copies a pydantic core schema so that any bytes can be stored and sets have one order."""
        if isinstance(node, list | tuple) and type(node) in (list, tuple):
            return type(node)(map(self._adapt, node))
        if type(node) is not dict:
            return node
        kind = node.get("type")
        kept = ("default", "metadata") if isinstance(kind, str) else ()
        copy = {key: part if key in kept else self._adapt(part) for key, part in node.items()}
        if kind in ("model", "dataclass", "typed-dict"):
            copy["config"] = {**_CONFIG, **copy.get("config", {}), **BY_NAME}
        elif kind in ("set", "frozenset"):
            in_order = core_schema.wrap_serializer_function_ser_schema(_in_order, when_used="json")
            copy.setdefault("serialization", in_order)
        elif kind == "default" and node.get("default_factory") not in (None, list, dict, set):
            self._invents_values = True
        return copy


def codec_for(declared: Any) -> Codec[Any]:
    try:
        # `int | float` equals `float | int`, yet the two read JSON differently.
        return _cached_codec(declared, repr(declared))
    except TypeError:  # An annotation may hold something unhashable.
        return Codec(declared)


@functools.lru_cache(maxsize=4096)
def _cached_codec(declared: Any, spelling: str) -> Codec[Any]:
    return Codec(declared)


def encode_untyped(value: object, path: str) -> Json:
    """For a value that another party will read by a type of its own, such as a signal's payload."""
    try:
        stored = pydantic_core.to_json(_plain(value, path, 0), inf_nan_mode="null")
    except (pydantic_core.PydanticSerializationError, UnicodeError) as error:
        raise _unwritable(value, path, error) from None
    check_size(stored, path)
    return Json(stored)


def check_size(stored: bytes, path: str) -> None:
    if len(stored) > PAYLOAD_BYTES:
        raise CodecError(
            path,
            f"is {len(stored):,} bytes as JSON, over the limit of {PAYLOAD_BYTES:,}; "
            "store it elsewhere and pass a reference",
        )
    if stored.count(b"[") + stored.count(b"{") > NESTING_DEPTH:
        brackets = _STRINGS.sub(b"", stored).translate(None, _NOT_BRACKETS)
        if max(itertools.accumulate(1 if b in b"[{" else -1 for b in brackets), default=0) > NESTING_DEPTH:
            raise too_deep(path)


def _plain(value: object, path: str, depth: int) -> object:
    if value is None or type(value) in (str, int, bool):
        return value
    if depth > NESTING_DEPTH:
        raise too_deep(path)
    if isinstance(value, dict):
        return {key: _plain(part, path + step_to(key), depth + 1) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part, f"{path}[{index}]", depth + 1) for index, part in enumerate(value)]
    if isinstance(value, set | frozenset):
        return sorted((_plain(part, path, depth + 1) for part in value), key=pydantic_core.to_json)
    try:
        codec = codec_for(type(value))
    except CodecError as error:
        raise CodecError(path, f"a {error.path} cannot be stored as JSON") from None
    return pydantic_core.from_json(bytes(codec.encode(value, path)))


def _in_order(members: object, write: core_schema.SerializerFunctionWrapHandler) -> object:
    written = write(members)
    return sorted(written, key=pydantic_core.to_json) if isinstance(members, set | frozenset) else written


def step_to(key: object) -> str:
    return f".{key}" if isinstance(key, str) and key.isidentifier() else f"[{quoted(key)}]"


def _parts(value: object) -> Iterator[tuple[object, object]]:
    if isinstance(value, Mapping):
        yield from value.items()
    elif isinstance(value, list | tuple):
        yield from enumerate(value)
    elif isinstance(value, pydantic.BaseModel):
        yield from {**vars(value), **(value.model_extra or {}), **(value.__pydantic_private__ or {})}.items()
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        yield from ((field.name, getattr(value, field.name)) for field in dataclasses.fields(value))


def too_deep(path: str) -> CodecError:
    return CodecError(path[:200], f"is nested more than {NESTING_DEPTH} levels deep, or contains itself")


def _unwritable(value: object, path: str, error: Exception) -> CodecError:
    """Descends to the innermost part that cannot be written."""
    for _ in range(NESTING_DEPTH):
        for key, part in _parts(value):
            try:
                pydantic_core.to_json(part, bytes_mode="base64")
            except (ValueError, RecursionError):
                value, path = part, path + step_to(key)
                break
        else:
            why = "is an `await` missing?" if inspect.isawaitable(value) else error
            return CodecError(path, f"a {type(value).__name__} cannot be stored as JSON ({why})")
    return too_deep(path)


def _refuse_difference(value: object, copy: object, path: str) -> None:
    """Returns only where the two differ in nothing but an `__eq__` that compares identity."""
    if type(value) is not type(copy):
        shown = repr(value) if isinstance(value, float) else f"a {type(value).__name__}"
        raise CodecError(
            path,
            f"{shown} would be read back as {'None' if copy is None else f'a {type(copy).__name__}'}; "
            "declare its type in the signature, or pass what is declared there",
        )
    parts, copies = dict(_parts(value)), dict(_parts(copy))
    if not parts or len(parts) != len(copies):
        raise CodecError(path, f"this {type(value).__name__} would be read back with another value")
    for key, part in parts.items():
        if key not in copies:
            raise CodecError(path + step_to(key), "this key would be read back as text; declare its type")
        if part != copies[key]:
            _refuse_difference(part, copies[key], path + step_to(key))
