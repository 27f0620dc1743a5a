"""What a declared type allows at each place in a value, read from its pydantic core schema."""

import collections
import functools
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

from pydantic_core import SchemaValidator, core_schema

from outlast._values.older_pydantic import built
from outlast._values.readers import CONFIG, VALIDATORS, Node, Rewriter, alias_paths

_CLASSES: dict[str, type] = {
    **{kind.__name__.lower(): kind for kind in (bool, int, float, complex, str, bytes, Decimal, UUID)},
    **{kind.__name__: kind for kind in (date, datetime, time, timedelta, list, tuple, set, frozenset, dict)},
    "typed-dict": dict,
    "deque": collections.deque,
    "ordered-dict": collections.OrderedDict,
    "counter": collections.Counter,
}
_JSON_CLASSES = (bool, int, float, str, list, dict)
_ANY: Node = {"type": "any"}


def name_of(cls: type) -> str:
    return cls.__name__.replace(" ", "")  # That of a generic model holds its arguments.


class Shape:
    """One place in a type. It has several `nodes` below a union whose members are alike."""

    def __init__(self, nodes: Sequence[Node], definitions: dict[str, Node]) -> None:
        self._nodes = nodes
        self._definitions = definitions
        self._shapes: dict[object, Shape] = {}
        self._readers: dict[tuple[int, bool], SchemaValidator] = {}

    @classmethod
    def of(cls, schema: Any) -> "Shape":
        if schema["type"] != "definitions":
            return cls([schema], {})
        return cls([schema["schema"]], {node["ref"]: node for node in schema["definitions"]})

    def __bool__(self) -> bool:
        return bool(self._nodes)

    @functools.cached_property
    def classes(self) -> frozenset[type]:
        return frozenset(cls for cls, _, _ in self._members)

    @functools.cached_property
    def classes_without_validators(self) -> frozenset[type]:
        return self.classes - {cls for cls, whole, node in self._members if whole is not node}

    def named(self, names: str) -> list[type]:
        """The classes allowed here that have the first of these names which any has."""
        for name in names.split():
            if found := [cls for cls in self.classes if name_of(cls) == name]:
                return found
        return []

    def only(self, cls: type) -> "Shape":
        """The members of that class."""
        return self._shape(cls, lambda: [whole for found, whole, _ in self._members if found is cls])

    def part(self, key: str | int) -> "Shape":
        """The place of a field, an item or a mapping's value."""
        known = key if key in self._fields or (isinstance(key, int) and key < self._positions) else None
        return self._shape(
            ("part", known),
            lambda: [field["schema"] for field in self._fields.get(key, ())] + list(self._items(key)),
        )

    def keys(self) -> "Shape":
        return self._shape(
            "keys", lambda: [n["keys_schema"] for *_, n in self._members if "keys_schema" in n]
        )

    def written_as(self, name: str) -> list[str]:
        """The keys that a field may have in JSON."""
        fields = self._fields.get(name, ())
        return [*(alias for field in fields if (alias := field.get("serialization_alias"))), name]

    def reader(self, keep: int, as_key: bool = False) -> SchemaValidator:
        """With `as_key`, it reads an object, whose keys are of this shape."""
        if (reader := self._readers.get((keep, as_key))) is None:
            reader = self._readers[keep, as_key] = self.build(Rewriter(keep), as_key)
        return reader

    def build(self, rewriter: Rewriter, as_key: bool = False) -> SchemaValidator:
        nodes: list[Any] = [{key: part for key, part in node.items() if key != "ref"} for node in self._nodes]
        schema: Any = nodes[0] if len(nodes) == 1 else core_schema.union_schema(nodes)
        schema = core_schema.dict_schema(schema) if as_key else schema
        if self._definitions:
            schema = core_schema.definitions_schema(schema, list(self._definitions.values()))
        return built(SchemaValidator, rewriter.rewrite(schema), CONFIG)

    def _shape(self, key: object, nodes: Any) -> "Shape":
        if (shape := self._shapes.get(key)) is None:
            shape = self._shapes[key] = Shape(list({id(n): n for n in nodes()}.values()), self._definitions)
        return shape

    @functools.cached_property
    def _members(self) -> list[tuple[type, Node, Node]]:
        """Each class allowed here, the schema that reads it, and the schema of its structure."""
        if len(self._nodes) == 1:
            return list(self._flattened(self._nodes[0], None))
        return [member for node in self._nodes for member in self._choice(node)]

    def _choice(self, node: Node) -> Iterator[tuple[type, Node, Node]]:
        """For one of several schemas. There `Any` stands for JSON's classes, so that a hint can choose it."""
        if node["type"] == "any":
            return ((cls, node, node) for cls in _JSON_CLASSES)
        return self._flattened(node, None)

    def _flattened(self, node: Node, whole: Node | None) -> Iterator[tuple[type, Node, Node]]:
        kind = node["type"]
        if kind == "definition-ref":
            yield from self._flattened(self._definitions[node["schema_ref"]], whole)
        elif kind in ("default", "nullable", "custom-error"):
            yield from self._flattened(node["schema"], whole)
        elif kind in ("union", "tagged-union"):
            for choice in node["choices"] if kind == "union" else node["choices"].values():
                if not isinstance(choice, str):
                    yield from self._choice(choice[0] if isinstance(choice, tuple) else choice)
        elif kind in (*VALIDATORS, "lax-or-strict", "json-or-python", "chain", "json"):
            inner = node.get("schema") or node.get("lax_schema") or node.get("json_schema")
            members = list(self._flattened(inner or node.get("steps", [_ANY])[0], whole or node))
            instances = tuple(_instances(node))
            # A path is read from text, but what its schema gives is never a `str`.
            yield from (member for member in members if not instances or issubclass(member[0], instances))
            for cls in instances:
                yield cls, whole or node, members[0][2] if members else _ANY
        elif kind == "literal":
            for cls in dict.fromkeys(map(type, node["expected"])):
                yield cls, {**node, "expected": [x for x in node["expected"] if type(x) is cls]}, node
        elif found := node.get("function") if kind == "call" else _CLASSES.get(kind) or node.get("cls"):
            yield found, whole or node, node

    @functools.cached_property
    def _fields(self) -> dict[str | int, list[Node]]:
        """By name and by alias."""
        fields: dict[str | int, list[Node]] = {}
        for *_, node in self._members:
            for name, field in _fields_of(node):
                aliases = [path[0] for path in alias_paths(field) if len(path) == 1]
                for key in dict.fromkeys([name, *aliases]):
                    fields.setdefault(key, []).append(field)
        return fields

    @functools.cached_property
    def _positions(self) -> int:
        items = [node.get("items_schema") for *_, node in self._members]
        return max((len(each) for each in items if isinstance(each, list)), default=0)

    def _items(self, key: str | int) -> Iterator[Node]:
        for *_, node in self._members:
            items = node if node["type"] == "any" else node.get("items_schema") or node.get("values_schema")
            if isinstance(items, dict):
                yield items
            elif items and isinstance(key, int) and (key < len(items) or "variadic_item_index" in node):
                yield items[min(key, len(items) - 1)]


def _instances(node: Node) -> Iterator[type]:
    """The classes that a schema made of functions gives, as far as it tells."""
    if node["type"] == "is-instance" and isinstance(node["cls"], type):
        yield node["cls"]
    elif node["type"] in VALIDATORS and isinstance(function := node["function"]["function"], type):
        yield function
    for inner in (node.get("strict_schema"), node.get("python_schema"), *node.get("steps", ())[:1]):
        if inner:
            yield from _instances(inner)


def _fields_of(node: Node) -> Iterator[tuple[str | int, Node]]:
    if node.get("root_model"):
        yield "root", node
        return
    if node["type"] in ("model", "dataclass"):
        node = node["schema"]
        while node["type"] in VALIDATORS:
            node = node["schema"]
    elif node["type"] == "call":
        node = {"type": "named-tuple", "fields": node["arguments_schema"].get("arguments_schema", [])}
    fields = node.get("fields", ())
    if isinstance(fields, dict):
        yield from fields.items()
        return
    for index, field in enumerate(fields):
        yield field["name"], field
        if node["type"] == "named-tuple":
            yield index, field
