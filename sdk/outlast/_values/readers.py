"""Rewrites a pydantic core schema, so that reading JSON rebuilds a value without judging it again.

A validator may only check, or it may be what turns the JSON back into the value. Nothing in a schema tells
the two apart, so the writer of a value tries `LADDER` and records the first reader that gives the value back.
"""

import enum
import functools
from collections.abc import Mapping
from typing import Any, TypeAlias

from pydantic_core import core_schema

from outlast._values.enums import reading_keys, reading_members
from outlast._values.older_pydantic import BY_NAME

Node: TypeAlias = dict[str, Any]


class Keep(enum.IntFlag):
    """What a reader keeps of the declared type. The numbers are stored in hints."""

    DECODERS = 1
    """Validators beside a serializer of the user's, which probably undo it."""
    INITIALISERS = 2
    """`__init__`, `__post_init__` and `model_post_init`."""
    VALIDATORS = 4
    CONSTRAINTS = 8
    CLOCK = 16
    """The constraint of `FutureDatetime` and its like."""


LADDER = (0, 1, 2, 3, 7, 15)
ALL_BUT_CLOCK = 15
EVERYTHING = 31

CONFIG = core_schema.CoreConfig(ser_json_bytes="base64", val_json_bytes="base64")
FIELDS = ("model-field", "dataclass-field", "typed-dict-field")
VALIDATORS = ("function-before", "function-after", "function-wrap")

_CONSTRAINTS = frozenset(
    [
        "gt",
        "ge",
        "lt",
        "le",
        "multiple_of",
        "min_length",
        "max_length",
        "pattern",
        "max_digits",
        "decimal_places",
        "strip_whitespace",
        "to_lower",
        "to_upper",
        "ascii_only",
        "tz_constraint",
        "version",
        "strict",
        "validate_default",
        "str_max_length",
        "str_min_length",
        "str_strip_whitespace",
        "str_to_lower",
        "str_to_upper",
    ]
)
_WRAPPERS = (*VALIDATORS, "default", "nullable", "lax-or-strict", "json-or-python", "chain", "model")
_NOT_SCHEMAS = ("default", "metadata", "serialization", "expected", "members", "custom_error_context")


class Rewriter:
    """`keep` applies inside pydantic's models and dataclasses. `outside` applies elsewhere."""

    def __init__(self, keep: int, outside: int | None = None) -> None:
        self._keep = keep
        self._outside = keep if outside is None else outside
        self._definitions: dict[str, Node] = {}
        self.found = 0
        """The flags that make a difference to the schemas that were rewritten."""
        self.found_outside = 0
        self.kinds: set[str] = set()
        self.has_serializers = False
        self.has_rows = False
        """Whether a model is mapped by SQLAlchemy."""
        self.invents_values = False

    def rewrite(self, node: Any, inside: bool = False, serialized: bool = False) -> Any:
        if type(node) in (list, tuple):
            return type(node)(self.rewrite(part, inside, serialized) for part in node)
        if type(node) is not dict:
            return node
        if not isinstance(kind := node.get("type"), str):
            return {key: self.rewrite(part, inside, serialized) for key, part in node.items()}
        self.kinds.add(kind)
        if kind == "definitions":
            self._definitions.update((each["ref"], each) for each in node["definitions"])
        inside = inside or _validates_itself(node)
        self.has_serializers |= _has_serializer(node)
        serialized = kind in _WRAPPERS and (serialized or _has_serializer(node))
        copy = {
            key: part if key in _NOT_SCHEMAS else self.rewrite(part, inside, serialized)
            for key, part in self._constrained(node, inside).items()
        }
        if kind in VALIDATORS and (flag := _flag_of(node, serialized)) and not self._keeps(flag, inside):
            return {**copy["schema"], "ref": node["ref"]} if "ref" in node else copy["schema"]
        if kind in ("model", "dataclass", "typed-dict"):
            return self._class(copy, inside)
        if kind in ("enum", "literal", "tagged-union"):
            return reading_members(copy)
        if keys := node.get("keys_schema"):
            target = self._definitions.get(keys.get("schema_ref")) or keys
            copy["keys_schema"] = reading_keys(copy["keys_schema"], target)
        if kind in FIELDS and (written := node.get("serialization_alias")):
            copy["validation_alias"] = self._aliases(node, written)
        elif kind == "default" and node.get("default_factory") not in (None, list, dict, set):
            self.invents_values = True
        return copy

    def _keeps(self, flag: Keep, inside: bool) -> bool:
        self.found |= flag.value
        self.found_outside |= 0 if inside else flag.value
        return bool(flag.value & (self._keep if inside else self._outside))

    def _constrained(self, node: Mapping[str, Any], inside: bool) -> Node:
        flags = dict.fromkeys(_CONSTRAINTS, Keep.CONSTRAINTS) | {"now_op": Keep.CLOCK}
        return {
            key: part
            for key, part in node.items()
            if key not in flags or part is None or part is False or self._keeps(flags[key], inside)
        }

    def _class(self, node: Node, inside: bool) -> Node:
        config = self._constrained(node.get("config", {}), inside)
        node["config"] = {**CONFIG, **config, **BY_NAME, "validate_by_alias": True}
        if node["config"].pop("revalidate_instances", None) and "revalidate_instances" in node:
            del node["revalidate_instances"]
        if hasattr(node.get("cls"), "__mapper__") and node["type"] == "model":
            # SQLAlchemy instruments a row in `__init__`, where SQLModel converts nothing. So do both in turn.
            self.has_rows = True
            ref, node["custom_init"] = node.pop("ref", None), False
            return dict(core_schema.no_info_after_validator_function(_mapped_row, node, ref=ref))
        for hook in ("post_init", "custom_init"):
            if node.get(hook) and not self._keeps(Keep.INITIALISERS, inside):
                del node[hook]
        return node

    def _aliases(self, field: Node, written: str) -> list[list[str | int]]:
        """A field is read under the name that it is written under, besides those that it declares."""
        declared = alias_paths(field)
        return [*declared, [written]] if self._keep & Keep.CONSTRAINTS else [[written], *declared]


def alias_paths(field: Node) -> list[list[str | int]]:
    alias = field.get("validation_alias")
    if not alias:
        return []
    return [[alias]] if isinstance(alias, str) else alias if isinstance(alias[0], list) else [alias]


def _mapped_row(row: Any) -> Any:
    made = type(row)(**{name: vars(row)[name] for name in type(row).model_fields})
    object.__setattr__(made, "__pydantic_fields_set__", row.model_fields_set)
    return made


def _validates_itself(node: Node) -> bool:
    """Whether this is a class that pydantic validates on construction, or one of its model validators."""
    if "ref" in node:
        while node["type"] in VALIDATORS:
            node = node["schema"]
    return node["type"] in ("model", "dataclass") and hasattr(node["cls"], "__pydantic_validator__")


def _has_serializer(node: Node) -> bool:
    function = node.get("serialization", {}).get("function")
    return function is not None and not _is_pydantics(function)


def _is_pydantics(function: object) -> bool:
    function = function.func if isinstance(function, functools.partial) else function
    return (getattr(function, "__module__", None) or "").partition(".")[0] == "pydantic"


def _flag_of(node: Node, serialized: bool) -> Keep | None:
    """None for a function that is needed to build the value: a class, or most of pydantic's own."""
    function = node["function"]["function"]
    if isinstance(function, type):
        return None
    if _is_pydantics(function):
        is_constraint = not _CONSTRAINTS.isdisjoint(getattr(function, "keywords", ())) or getattr(
            function, "__qualname__", ""
        ).startswith(("PathType.", "apply_known_metadata."))
        return Keep.CONSTRAINTS if is_constraint else None
    while not serialized and (node := node.get("schema", {})).get("type"):
        serialized = _has_serializer(node)
        if node["type"] not in _WRAPPERS:
            break
    return Keep.DECODERS if serialized else Keep.VALIDATORS
