"""Finds the fields that pydantic fills with a default when a workflow builds a model from literal data."""

import ast
import contextlib
import json
import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from outlast._code.project import Module

_FROM_DATA = frozenset({"model_validate", "model_validate_json", "model_validate_strings", "parse_obj"})


def defaults_used(
    module: Module, cls: type, rest: tuple[str, ...], call: ast.Call
) -> Iterator[tuple[type, str]]:
    """Each model and field that a call of `cls`, or of its attribute `rest`, leaves to a factory."""
    if not issubclass(cls, BaseModel):
        return
    if not rest or rest == ("model_construct",):
        keys = [None if each.arg is None else ast.Constant(each.arg) for each in call.keywords]
        yield from _left_out(module, cls, ast.Dict([*keys], [each.value for each in call.keywords]))
    elif rest[0] in _FROM_DATA and call.args:
        yield from _left_out(module, cls, call.args[0])


def _left_out(module: Module, annotation: Any, data: ast.expr) -> Iterator[tuple[type, str]]:
    data = _literal(module, data)
    if isinstance(annotation, type) and typing.get_origin(annotation) is None:
        if issubclass(annotation, BaseModel) and (given := _items(module, data)) is not None:
            for name, field in annotation.model_fields.items():
                value = given.get(name) or given.get(field.alias)
                if value is not None:
                    yield from _left_out(module, field.annotation, value)
                elif field.default_factory is not None:
                    yield annotation, name
        return
    inner = [data]
    match data:
        case _ if typing.get_origin(annotation) in (typing.Union, type(int | str), typing.Annotated):
            pass
        case ast.List(elts=inner) | ast.Tuple(elts=inner) | ast.Dict(values=inner):
            pass
        case ast.ListComp(elt=item) | ast.DictComp(value=item):
            inner = [item]
    for argument in typing.get_args(annotation):
        for item in inner:
            yield from _left_out(module, argument, item)


def _items(module: Module, data: ast.expr) -> dict[Any, ast.expr] | None:
    """The entries of a dict display. None unless the source shows all its keys."""
    if not isinstance(data, ast.Dict):
        return None
    items: dict[Any, ast.expr] = {}
    for key, value in zip(data.keys, data.values, strict=True):
        spread = _items(module, _literal(module, value)) if key is None else None
        if spread is None and not isinstance(key, ast.Constant):
            return None
        items |= {key.value: value} if isinstance(key, ast.Constant) else spread or {}
    return items


def _literal(module: Module, data: ast.expr) -> ast.expr:
    """The display behind JSON text, or behind a variable that is assigned once and used once."""
    match data:
        case ast.Constant(value=str(text)) if text.startswith("{"):
            with contextlib.suppress(ValueError, SyntaxError):
                return ast.parse(repr(json.loads(text)), mode="eval").body
        case ast.Name(id=name):
            source = module.source
            scope = source.scopes_of(data)[0]
            uses = [node for node in ast.walk(scope) if isinstance(node, ast.Name) and node.id == name]
            if len(uses) == 2 and isinstance(assignment := source.parent(uses[0]), ast.Assign):
                return assignment.value
    return data
