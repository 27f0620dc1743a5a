"""Recognises idioms that break a rule in the letter, yet give every replay the same effects."""

import ast
from collections.abc import Iterator, Sequence

from outlast._code import syntax
from outlast._code.check.places import Place
from outlast._code.log_calls import is_log_call
from outlast._code.names import Names
from outlast._code.paths import call_of, statement_of
from outlast._code.source import Source

_FORMATTING = frozenset({"abs", "float", "format", "int", "isoformat", "round", "str", "total_seconds"})
_MAX_DEPTH = 4


class Harmless:
    def __init__(self, names: Names, traced: Sequence[tuple[Place, ast.AST]]) -> None:
        self._names = names
        self._traced = traced

    def fills_a_cache(self, place: Place, target: ast.AST) -> bool:
        """`if X is None: X = make()`, or `if key not in X: X[key] = make(key)`.

        Whichever run comes first, all get the same value, as long as it depends on nothing but the key.
        """
        source = place.module.source
        assignment, function = source.parent(target), source.function_around(target)
        if not isinstance(assignment, ast.Assign) or function is None or source.field(target) != "targets":
            return False
        keys = _names_in(target.slice) if isinstance(target, ast.Subscript) else set()
        own = {*source.names(function)} - keys - {"cls"}
        imported = {
            name for name in own if all(isinstance(b, ast.alias) for b in source.names(function)[name])
        }
        parts = list(ast.walk(assignment.value))
        if _names_in(assignment.value) & (own - imported) or any(
            isinstance(each, ast.Await) for each in parts
        ):
            return False
        if _is_empty(assignment.value) or any(self._names.outlast_name(place.module, each) for each in parts):
            return False
        name = ast.unparse(target)
        unset, present = {f"{name} is None", f"not {name}"}, {f"{name} is not None", name}
        if isinstance(target, ast.Subscript):
            key, table = ast.unparse(target.slice), ast.unparse(target.value)
            unset, present = {f"{key} not in {table}"}, {f"{key} in {table}"}
        guard = source.parent(assignment)
        if isinstance(guard, ast.If) and assignment in guard.body:
            return ast.unparse(guard.test) in unset and len(guard.body) == 1 and not guard.orelse
        return any(
            isinstance(each, ast.If)
            and ast.unparse(each.test) in present
            and ast.unparse(each.body[0]) == f"return {name}"
            for each in getattr(guard, "body", ())
        )

    def is_only_logged(self, place: Place, node: ast.AST, depth: int = 0) -> bool:
        """Whether a value goes nowhere but into log lines, directly or through local variables."""
        source = place.module.source
        node = call_of(source, node) or node
        for parent, field in source.ancestors(node):
            match parent:
                case ast.Call() if is_log_call(self._names, place.module, parent):
                    return True
                case ast.Call(func=callee) if (
                    getattr(callee, "id", getattr(callee, "attr", "")) in _FORMATTING
                ):
                    continue
                case ast.Assign(targets=[ast.Name() as target]) if depth < _MAX_DEPTH:
                    reads = list(_reads_of(source, target))
                    return bool(reads) and all(self.is_only_logged(place, each, depth + 1) for each in reads)
                case ast.BinOp() | ast.JoinedStr() | ast.FormattedValue() | ast.Attribute() | ast.keyword():
                    continue
                case ast.Dict() | ast.Tuple() | ast.Subscript() if field != "slice":
                    continue
                case _:
                    break
        return False

    def is_unused_fallback(self, place: Place, node: ast.AST) -> bool:
        """`now or datetime.now()`, in a function that every traced call gives its `now`."""
        source = place.module.source
        function = source.function_around(node)
        if not isinstance(function, syntax.Function) or not (parameter := _fallback_for(source, node)):
            return False
        positional = [each.arg for each in (*function.args.posonlyargs, *function.args.args)]
        if parameter not in (*positional, *(each.arg for each in function.args.kwonlyargs)):
            return False
        is_method = isinstance(source.parent(function), ast.ClassDef) and positional[:1] in (
            ["self"],
            ["cls"],
        )
        uses = [
            (user, each)
            for user, each in self._traced
            if function.name == getattr(each, "id", getattr(each, "attr", None))
        ]
        for user, each in uses:
            call = call_of(user.module.source, each)
            given = dict(zip(positional[is_method:], call.args, strict=False)) if call else {}
            given |= {keyword.arg: keyword.value for keyword in call.keywords if keyword.arg} if call else {}
            if parameter not in given or _may_be_none(user.module.source, given[parameter]):
                return False
        return bool(uses)


def _fallback_for(source: Source, node: ast.AST) -> str | None:
    """The variable whose being None makes this node run."""
    below = node
    for parent, field in source.ancestors(node):
        match parent, field:
            case ast.BoolOp(op=ast.Or(), values=[ast.Name(id=name), *others]), _ if below in others:
                return name
            case ast.If(test=test) | ast.IfExp(test=test), "body" | "orelse":
                words = ast.unparse(test).split()
                if field == "body" and (words[1:] == ["is", "None"] or (words[0], len(words)) == ("not", 2)):
                    return words[0] if words[0] != "not" else words[1]
                if field == "orelse" and words[1:] in ([], ["is", "not", "None"]):
                    return words[0]
        if isinstance(parent, syntax.Callable):
            break
        below = parent
    return None


def _may_be_none(source: Source, argument: ast.expr) -> bool:
    match argument:
        case ast.Constant(value=value):
            return not value
        case ast.Name(id=name):
            binders = source.names(source.scopes_of(argument)[0]).get(name, [])
            texts = (ast.unparse(source.parent(each)) for each in binders)
            return any("None" in text for text in texts)
    return isinstance(argument, ast.Starred | ast.IfExp) or ".get(" in ast.unparse(argument)


def _reads_of(source: Source, target: ast.Name) -> Iterator[ast.Name]:
    scope = source.scopes_of(target)[0]
    for node in ast.walk(scope) if isinstance(scope, syntax.Function) else ():
        if isinstance(node, ast.Name) and node.id == target.id:
            is_updated = isinstance(statement_of(source, node), ast.AugAssign)
            if isinstance(node.ctx, ast.Load) or is_updated:
                yield node


def _names_in(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}


def _is_empty(value: ast.expr) -> bool:
    """An empty container is there to be filled, which is a write of its own."""
    return ast.unparse(value) in ("[]", "{}", "set()", "dict()", "list()", "0", "True")
