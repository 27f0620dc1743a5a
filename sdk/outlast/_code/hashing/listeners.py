"""The event listeners that SQLAlchemy or Django calls when a workflow builds or changes a model.

No name leads from a model to them, so they are found by the statements that register them. SQLAlchemy's own
lists would not do: they grow when the first model is used, and the hash would then differ.
"""

import ast
from collections.abc import Iterator
from dataclasses import dataclass

from outlast._code import frameworks, syntax
from outlast._code.hashing.hasher import Hasher
from outlast._code.hashing.inputs import Level
from outlast._code.hashing.writes import Time, Writes
from outlast._code.names import External, Local, Names, Reference, Symbol
from outlast._code.paths import Code, statement_of
from outlast._code.project import Module

# The events that need no database. The others, such as `before_insert`, occur only in activities.
_IN_MEMORY = frozenset(
    {"append", "append_wo_mutation", "bulk_replace", "dispose_collection", "init_collection", "init_scalar"}
    | {"modified", "remove", "set", "first_init", "init", "init_failure", "pickle", "unpickle"}
    | {"after_configured", "after_mapper_constructed", "attribute_instrument", "before_configured"}
    | {"before_mapper_configured", "class_instrument", "instrument_class", "mapper_configured"}
)
_DJANGO_SIGNALS = ("pre_init", "post_init")


@dataclass(frozen=True)
class Registration:
    """A call of `event.listen` or `event.listens_for`, or one that connects to a Django model's signal."""

    module: Module
    call: ast.Call
    owner: type | None
    """The class that it listens to. None if the source does not show one, so that it may be any."""


def registrations(names: Names, writes: Writes) -> Iterator[Registration]:
    words = (b"listen", *(each.encode() for each in _DJANGO_SIGNALS))
    for module in (each for each in writes.modules if any(word in each.content for word in words)):
        for call in (each for each in module.source.nodes if isinstance(each, ast.Call)):
            target = _sqlalchemy_target(names, module, call) or _django_sender(names, module, call)
            if target and writes.time_of(Code(module, call)) is not Time.IN_A_RUN:
                yield Registration(module, call, _owner(names, module, target))


def listener_form(hasher: Hasher, registration: Registration) -> list[str]:
    """The registration, the conditions and loops around it, and the function that it registers."""
    module = registration.module
    derivation = hasher.search().of_statement(Code(module, statement_of(module.source, registration.call)))
    if outside := [each for each in derivation.inputs if each.level is Level.OUTSIDE]:
        hasher.report("outside", f"the listener {ast.unparse(registration.call)}", None, outside)
    tokens = []
    for piece in (*derivation.pieces, *_rebound_functions(hasher.names, registration)):
        if isinstance(node := piece.node, syntax.Function):  # Its name does not count.
            tokens += hasher.source(piece, [*node.decorator_list, node.args, *node.body])
        else:
            tokens += hasher.source(piece)
    return tokens


def _sqlalchemy_target(names: Names, module: Module, call: ast.Call) -> ast.expr | None:
    """What the call listens to, if it registers for an event that needs no database."""
    if not _is_listen(names, module, call.func):
        return None
    given = _arguments(call, "target", "identifier")
    event = given.get("identifier")
    is_in_memory = not isinstance(event, ast.Constant) or event.value in _IN_MEMORY
    return given.get("target", call) if is_in_memory else None


def _is_listen(names: Names, module: Module, callee: ast.expr) -> bool:
    for reference in _resolved_global(names, module, callee):
        match reference.target:
            case External(name=name):
                return name.startswith("sqlalchemy.") and name.endswith((".listen", ".listens_for"))
            case Symbol(value=value) if frameworks.is_sqlalchemy_namespace(value):
                return reference.rest in (("event", "listen"), ("event", "listens_for"))
    return False


def _django_sender(names: Names, module: Module, call: ast.Call) -> ast.expr | None:
    """The sender in `post_init.connect(...)` or `receiver(post_init, ...)`. With none, the call itself."""
    given = _arguments(call, "signal", "sender")
    signals: list[ast.expr] = []
    if isinstance(call.func, ast.Attribute) and call.func.attr == "connect":
        signals = [call.func.value]
    elif _library_name(names, module, call.func).endswith("dispatch.receiver") and "signal" in given:
        signals = getattr(given["signal"], "elts", [given["signal"]])
    dotted = (_library_name(names, module, each) for each in signals)
    is_connected = any(each.startswith("django.") and each.endswith(_DJANGO_SIGNALS) for each in dotted)
    return given.get("sender", call) if is_connected else None


def _arguments(call: ast.Call, *parameters: str) -> dict[str, ast.expr]:
    named = {each.arg: each.value for each in call.keywords if each.arg}
    return dict(zip(parameters, call.args, strict=False)) | named


def _library_name(names: Names, module: Module, node: ast.expr) -> str:
    targets = (each.target for each in _resolved_global(names, module, node))
    return next((each.name for each in targets if isinstance(each, External)), "")


def _resolved_global(names: Names, module: Module, node: ast.expr) -> tuple[Reference, ...]:
    """Resolves a chain, unless that would run an import in a function which the workflow may not reach."""
    chain = syntax.chain_of(node)
    if chain is None:
        return ()
    source, name = module.source, chain[0]
    binders = source.names(source.scopes_of(name)[0]).get(name.id, ())
    for alias in (
        each for each in binders if isinstance(each, ast.alias) and name.id not in module.namespace
    ):
        origin = getattr(source.parent(alias), "module", None) or alias.name
        if origin.partition(".")[0] not in ("django", "sqlalchemy"):
            return ()
    return names.resolve(module, node)


def _owner(names: Names, module: Module, target: ast.expr) -> type | None:
    match [each.target for each in names.resolve(module, target)]:
        case [Symbol(binders=[ast.ClassDef()], value=type() as cls)]:
            return cls
    return None


def _rebound_functions(names: Names, registration: Registration) -> Iterator[Code]:
    """The functions of a name that is bound several times, since its live value shows only the last."""
    call = registration.call
    for argument in (*call.args, *(each.value for each in call.keywords)):
        for target in (each.target for each in names.resolve(registration.module, argument)):
            if isinstance(target, Symbol | Local) and target.binders[1:]:
                functions = (each for each in target.binders if isinstance(each, syntax.Function))
                yield from (Code(target.module, each) for each in functions)
