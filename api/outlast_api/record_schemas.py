"""JSON Schemas of the records that cross the wire.

msgspec cannot describe a record whose default is raw JSON, so it is given a stand-in type for each record.
There raw JSON is `Any`, each field has its docstring, and a field that is always sent is required.
"""

import ast
import functools
import inspect
import operator
import sys
from collections.abc import Sequence
from itertools import pairwise
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import msgspec
from msgspec.structs import FieldInfo

from outlast._model.events import Failure, Json, StepsCarried
from outlast._snapshot.document import Snapshot


def record_schemas(records: Sequence[Any], ref_template: str) -> tuple[dict[Any, Any], dict[str, Any]]:
    """Each record's schema, and the named schemas that those refer to."""
    schemas, named = msgspec.json.schema_components(map(_stand_in, records), ref_template=ref_template)
    return dict(zip(records, schemas, strict=True)), named


@functools.cache
def _stand_in(declared: Any) -> Any:
    origin, arguments = get_origin(declared) or declared, get_args(declared)
    if declared is Json:
        return Any
    if declared is Snapshot:  # A child snapshot. The type is recursive, so stop here.
        return dict[str, Any]
    if origin in (Union, UnionType):
        return functools.reduce(operator.or_, map(_stand_in, arguments))
    if origin in (list, tuple, dict):
        return origin[tuple(map(_stand_in, arguments))]
    # `Failure` is recursive and holds no raw JSON, so it is described as it is.
    if not (inspect.isclass(origin) and issubclass(origin, msgspec.Struct)) or declared is Failure:
        return declared
    config, docstrings = origin.__struct_config__, _field_docstrings(origin)
    return msgspec.defstruct(
        "".join(getattr(argument, "__name__", "Event") for argument in arguments) + origin.__name__,
        [
            _field(declared, one, docstrings.get(one.name), config.omit_defaults)
            for one in msgspec.structs.fields(declared)
        ],
        namespace={"__doc__": origin.__doc__},
        kw_only=True,
        tag=config.tag,
        tag_field=config.tag_field,
        forbid_unknown_fields=config.forbid_unknown_fields,
    )


def _field(
    record: type, field: FieldInfo, docstring: str | None, may_be_omitted: bool
) -> tuple[str, Any, Any]:
    default = field.default if may_be_omitted else msgspec.NODEFAULT
    if isinstance(default, Json):
        default = msgspec.json.decode(default) if len(default) else msgspec.UNSET
    is_recursive = (record, field.name) == (StepsCarried, "events")
    declared = _stand_in(tuple[dict[str, Any], ...] if is_recursive else field.type)
    described = Annotated[declared, msgspec.Meta(description=docstring)] if docstring else declared
    if may_be_omitted and field.default_factory is not msgspec.NODEFAULT:
        return field.name, described, msgspec.field(default_factory=field.default_factory)
    return field.name, described, default


def _field_docstrings(record: type) -> dict[str, str]:
    docstrings = {}
    for owner in reversed(record.__mro__):
        if owner.__module__.startswith("outlast"):
            for pair in pairwise(_class_bodies(owner.__module__)[owner.__name__]):
                match pair:
                    case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(
                        value=ast.Constant(value=str(text))
                    ):
                        docstrings[name] = inspect.cleandoc(text)
                    case _:
                        pass
    return docstrings


@functools.cache
def _class_bodies(module: str) -> dict[str, list[ast.stmt]]:
    tree = ast.parse(inspect.getsource(sys.modules[module]))
    return {node.name: node.body for node in tree.body if isinstance(node, ast.ClassDef)}
