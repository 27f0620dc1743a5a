"""The tokens of a live class: its header, a payload's fields, and the members that can be called.

A member counts if Python or a library calls it unasked, as with operators and validators. Any other is an
offer, which waits for reached code to mention its name.
"""

import ast
import dataclasses
import enum
import functools
import inspect
import re
import types
import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from outlast._code import frameworks, syntax
from outlast._code.canonical import literal
from outlast._code.hashing.functions import innermost, uses_enclosing_variables
from outlast._code.hashing.hasher import Hasher
from outlast._code.hashing.inputs import Level
from outlast._code.hashing.scanner import Derivation
from outlast._code.hashing.tokenizer import DOCS, HINTS, reads_hints
from outlast._code.hashing.values import wrapped_by
from outlast._code.mutability import CONTAINERS, LITERALS, PRINTABLE
from outlast._code.names import MISSING, Symbol, is_proxy
from outlast._code.paths import Code, statement_of
from outlast._code.project import is_test
from outlast._code.units import class_source, class_unit

# Libraries whose base classes call only the methods that they define themselves.
_PLAIN_BASES = frozenset(
    {"abc", "builtins", "collections", "enum", "msgspec", "outlast", "pydantic", "pydantic_settings"}
    | {"sqlmodel", "typing", "typing_extensions"}
)
# Methods that the standard library calls on whatever it is given.
_PROTOCOL_METHODS = frozenset({"_missing_", "flush", "keys", "read", "readline", "write"})
_AT_IMPORT = frozenset({"__init_subclass__", "__pydantic_init_subclass__", "__set_name__", "__slots__"})


class ClassForm:
    def __init__(self, hasher: Hasher, cls: type, context: Derivation) -> None:
        self._hasher = hasher
        self._graph = hasher.graph
        self._project = hasher.names.project
        self._cls = cls
        self._context = context if "<locals>" in cls.__qualname__ else Derivation()
        self._home = class_source(self._project, cls)
        self._library_bases = [base for base in cls.__mro__ if not class_unit(self._project, base)]
        self._is_orm = frameworks.is_orm_class(cls) and not issubclass(cls, BaseModel)
        self._made_by = context

    def tokens(self) -> list[str]:
        cls, home = self._cls, self._home
        if home is None or not isinstance(home.node, ast.ClassDef):
            return self._made_by_a_call()
        header = [*home.node.bases, *home.node.keywords, *self._library_decorators(home.module, home.node)]
        tokens = [
            literal(cls.__name__),
            *self._hasher.source(home, [*header, *getattr(home.node, "type_params", [])]),
        ]
        tokens += self._hasher.value([each for each in (type(cls), *cls.__mro__[1:]) if self._is_ours(each)])
        if any(uses_enclosing_variables(self._hasher, Code(home.module, each)) for each in header):
            tokens += self._derivation(self._context)
        binders = home.module.source.names(home.node)
        fields = [name for name in binders if self._is_field(name, binders[name])]
        for name in fields:  # In their order, which is that of the constructor's parameters and of the JSON.
            tokens += self._field(name)
        for name in sorted({*binders, *filter(self._is_added, vars(cls))} - {*fields} - _AT_IMPORT):
            self._offer(name, binders.get(name, []))
        self._graph.mention(
            *fields, *(each for each in vars(cls).get("__match_args__", ()) if type(each) is str)
        )
        self._graph.offer([DOCS], self._docs)
        self._graph.offer([HINTS], lambda: self._hasher.source(home, self._annotations()))
        self._graph.offer(["__subclasses__"], self._subclasses)
        return tokens

    def _made_by_a_call(self) -> list[str]:
        """For a class with no `class` statement, as from `namedtuple` or `create_model`."""
        if not self._made_by.pieces:
            self._hasher.report("unreadable", f"the class {self._cls.__name__}", self._cls)
        members = [(name, self._live_field(name)) for name in self._field_names()]
        if issubclass(self._cls, enum.Enum):
            members = [(each.name, each.value) for each in self._cls]
        bases = [each for each in self._cls.__bases__ if self._is_ours(each)]
        held = self._hasher.held(self._cls.__name__, [bases, members], self._made_by)
        for name in sorted(filter(self._is_added, vars(self._cls))):
            self._offer(name, [])
        return [literal(self._cls.__name__), *held, *self._derivation(self._made_by)]

    def _derivation(self, derivation: Derivation) -> list[str]:
        return [token for piece in derivation.pieces for token in self._hasher.source(piece)]

    def _is_ours(self, cls: Any) -> bool:
        return isinstance(cls, type) and class_unit(self._project, cls) is not None

    def _library_decorators(self, module: Any, node: ast.ClassDef) -> list[ast.expr]:
        """A decorator of the project's shows in the live class, unless it applies a library's in turn."""
        callees = ((each, each.func if isinstance(each, ast.Call) else each) for each in node.decorator_list)
        library = [each for each, callee in callees if self._hasher.names.external(module, callee)]
        return node.decorator_list if self._is_payload() and not library else library

    # Fields

    def _is_payload(self) -> bool:
        cls = self._cls
        marks = (
            "__dataclass_fields__",
            "__attrs_attrs__",
            "__struct_fields__",
            "_fields",
            "__required_keys__",
        )
        is_model = issubclass(cls, BaseModel) and not frameworks.is_settings_class(cls)
        return is_model or any(inspect.getattr_static(cls, mark, None) is not None for mark in marks)

    def _is_field(self, name: str, binders: list[ast.AST]) -> bool:
        assert self._home is not None
        if not isinstance(binders[0], ast.Name) or name in _AT_IMPORT:
            return False
        statement = statement_of(self._home.module.source, binders[0])
        if issubclass(self._cls, enum.Enum) or name == "model_config":
            return True
        if isinstance(statement, ast.AnnAssign):
            is_constant = "ClassVar" in ast.unparse(statement.annotation)
            is_relation = name in vars(self._cls).get("__sqlmodel_relationships__", ())
            return not (is_constant or is_relation) and (self._is_payload() or self._is_mixin())
        return name in self._field_names()

    def _is_mixin(self) -> bool:
        """Whether a pydantic model takes this plain class's annotations as its own fields."""
        subclasses: list[type] = type.__subclasses__(self._cls)
        return not self._library_bases[1:] and any(issubclass(each, BaseModel) for each in subclasses)

    def _field_names(self) -> list[str]:
        cls = self._cls
        if issubclass(cls, BaseModel):
            return [] if frameworks.is_settings_class(cls) else list(cls.model_fields)
        if dataclasses.is_dataclass(cls):
            return [each.name for each in dataclasses.fields(cls)]
        return [each.name for each in getattr(cls, "__attrs_attrs__", ())] or list(
            getattr(cls, "_fields", ())
        )

    def _live_field(self, name: str) -> list[Any]:
        """A field's annotation, default and default factory, as far as the class keeps them."""
        cls = self._cls
        if issubclass(cls, BaseModel) and (field := cls.model_fields.get(name)):
            return [field.annotation, field.default, field.default_factory]
        if each := getattr(cls, "__dataclass_fields__", {}).get(name):
            return [each.type, each.default, each.default_factory]
        if issubclass(cls, enum.Enum) and name in cls.__members__:
            return [None, cls.__members__[name].value, None]
        return [None, getattr(cls, "_field_defaults", {}).get(name, MISSING), None]

    def _statements(self, name: str) -> list[Code]:
        if self._home is None:
            return []
        module = self._home.module
        binders = module.source.names(self._home.node).get(name, ())
        return [Code(module, statement_of(module.source, each)) for each in binders]

    def _field(self, name: str) -> list[str]:
        annotation, default, factory = self._live_field(name)
        tokens = [literal(name)]
        for statement in self._statements(name):
            self._graph.at = statement
            tokens += self._hasher.source(statement)
            value = getattr(statement.node, "value", None)
            if uses_enclosing_variables(self._hasher, statement):
                tokens += self._hasher.held(name, [annotation, default, factory], self._context)
                tokens += self._derivation(self._context) or self._constraints(name)
            elif value and not isinstance(value, ast.Constant):
                self._report_inputs(name, Code(statement.module, value), default)
        # `model_rebuild` resolves a forward reference in a namespace that the source does not show.
        named = _classes_in(annotation) if issubclass(self._cls, BaseModel) else ()
        return [*tokens, *self._hasher.value([each for each in named if self._is_ours(each)])]

    def _constraints(self, name: str) -> list[str]:
        """For a model that no global holds, the live constraints are all that shows a factory's arguments."""
        field = self._cls.model_fields.get(name) if issubclass(self._cls, BaseModel) else None
        return self._hasher.value([field.alias, field.metadata]) if field else []

    def _report_inputs(self, name: str, value: Code, default: Any) -> None:
        """Reports a default that reads the environment in its own expression. Globals report themselves."""
        derivation = self._hasher.search().of_expression(value)
        calls = [each for each in ast.walk(value.node) if isinstance(each, ast.Call)]
        is_own = any(not self._hasher.names.external(value.module, each.func) for each in calls) or any(
            each.at.module is value.module and value.module.source.is_within(each.at.node, value.node)
            for each in derivation.inputs
        )
        if derivation.level is Level.OUTSIDE and is_own:
            self._graph.at = value
            self._hasher.report("outside", f"{self._cls.__name__}.{name}", default, list(derivation.inputs))

    def _annotations(self) -> list[ast.AST]:
        assert self._home is not None
        return [each for each in getattr(self._home.node, "body", ()) if isinstance(each, ast.AnnAssign)]

    # Other members

    def _is_added(self, name: str) -> bool:
        """Whether the project set this member after the `class` statement, or an ORM did for a relation."""
        value = vars(self._cls)[name]
        if name.startswith("__annotate") or is_proxy(value):
            return False
        if any(self._functions_in(value)):
            return True
        is_private = name.startswith("_") and bool(self._library_bases[1:])
        if is_private or name.startswith(("__", "model_")) or name in self._field_names():
            return False
        is_data = issubclass(type(value), (*LITERALS, *PRINTABLE, *CONTAINERS)) or self._is_ours(type(value))
        return is_data or self._is_ours(value) or any(frameworks.related_classes(self._cls, name, None))

    def _functions_in(self, member: Any, depth: int = 0) -> Iterator[Any]:
        if type(member) is types.FunctionType and (unit := innermost(self._hasher, member)):
            yield unit
        elif depth < 3:
            for inner in wrapped_by(member):
                yield from self._functions_in(inner, depth + 1)

    def _offer(self, name: str, binders: list[ast.AST]) -> None:
        label = f"{self._cls.__name__}.{name}"
        defined = Code(self._home.module, binders[-1]) if self._home and binders else self._home
        kind = "function" if binders and isinstance(binders[-1], syntax.Function) else "constant"
        form = functools.partial(self._member, name, label)
        mentions = [name, f"keyword:{name}", f"{name}_id", f"get_{name}_display"] if self._is_orm else [name]
        if frameworks.is_settings_class(self._cls):
            mentions += ["model_dump", "model_dump_json"]
        if self._runs_unasked(name, binders):
            mentions = [f"always:{label}"]
            self._graph.mention(*mentions)
        self._graph.offer(mentions, form, (kind, label, defined))

    def _runs_unasked(self, name: str, binders: list[ast.AST]) -> bool:
        if name.endswith("__") or name in _PROTOCOL_METHODS:
            return not (self._is_orm and name in ("__table_args__", "__tablename__"))
        methods = [each for each in binders if isinstance(each, syntax.Function)]
        if self._is_orm:
            return any(
                "validates" in ast.unparse(each) for method in methods for each in method.decorator_list
            )
        if self._home and any(self._has_library_mark(each) for each in methods):
            return True
        if name == "Config" and issubclass(self._cls, BaseModel):
            return True
        packages = {base.__module__.partition(".")[0].lstrip("_") for base in self._library_bases}
        return not packages <= _PLAIN_BASES or any(name in vars(base) for base in self._library_bases)

    def _has_library_mark(self, method: syntax.Function) -> bool:
        """Whether a library's decorator has registered the method, as pydantic's validators do."""
        assert self._home is not None
        is_hook = any(
            re.search(r"\.(default|validator)$", ast.unparse(each)) for each in method.decorator_list
        )
        return is_hook or reads_hints(self._hasher, self._home.module, method)

    def _member(self, name: str, label: str) -> list[str]:
        hasher, statements = self._hasher, self._statements(name)
        value = vars(self._cls).get(
            name, vars(self._cls).get(f"_{self._cls.__name__.lstrip('_')}{name}", MISSING)
        )
        related = list(
            frameworks.related_classes(self._cls, name, statements[-1].node if statements else None)
        )
        tokens = [literal(name), *hasher.value(related)]
        methods = [each.node for each in statements if isinstance(each.node, syntax.Function)]
        is_config = name in ("Config", "Meta") and not methods
        if value is MISSING or is_config or not (methods or self._is_readable(value)):
            # A library has replaced the value with a descriptor of its own.
            return [*tokens, *(token for each in statements for token in hasher.source(each))]
        if any(map(self._has_library_mark, methods)):
            tokens += [hasher.decorators(unit) for unit in self._functions_in(value)]
            tokens += [token for each in self._shadowed(statements, value) for token in hasher.source(each)]
        return [*tokens, *hasher.held(label, value, Derivation() if methods else self._derivation_of(name))]

    def _shadowed(self, statements: list[Code], value: Any) -> Iterator[Code]:
        """The methods that a library has registered, and whose name was then bound to something else."""
        live = {unit.node for unit in self._functions_in(value)}
        for each in statements[:-1]:
            if isinstance(method := each.node, syntax.Function) and method not in live:
                is_stub = any(ast.unparse(mark).endswith("overload") for mark in method.decorator_list)
                if self._has_library_mark(method) and not is_stub:
                    yield each

    def _is_readable(self, value: Any) -> bool:
        is_descriptor = hasattr(type(value), "__get__") and not self._is_ours(type(value))
        return not is_descriptor or any(self._functions_in(value)) or inspect.isroutine(value)

    def _derivation_of(self, name: str) -> Derivation:
        search = self._hasher.search()
        if self._home and Symbol(self._home.module, self._cls.__qualname__).value is self._cls:
            return search.of_global(self._home.module, self._cls.__qualname__, (name,))
        return search.of_attribute(self._cls, (name,)).joined(self._context)

    def _docs(self) -> list[str]:
        cls = self._cls
        described = (
            [each.description for each in cls.model_fields.values()] if issubclass(cls, BaseModel) else []
        )
        doc = vars(cls).get("__doc__") or ""
        is_generated = doc.startswith(f"{cls.__name__}(")  # As `dataclass` writes it.
        return [*map(literal, ["" if is_generated else inspect.cleandoc(doc), *described])]

    def _subclasses(self) -> list[str]:
        subclasses: list[type] = type.__subclasses__(self._cls)
        homes = ((each, self._project.named(each.__module__)) for each in subclasses)
        return self._hasher.value([each for each, home in homes if home and not is_test(home)])


def _classes_in(annotation: Any) -> Iterator[type]:
    if isinstance(annotation, type) and typing.get_origin(annotation) is None:
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _classes_in(argument)
