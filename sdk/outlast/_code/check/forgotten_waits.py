"""Finds a loop that starts a task to wait for a signal, and can go round again with that task still waiting.

The earlier task then takes the signal, and nothing reads its result.

From the task's creation, `_Iteration` follows each path through the loop's body on the assumption that the
signal has not come. A path ends at any use of the task that might cancel, await or keep it. So code that is
too intricate to follow gives no warning here; the engine still warns when it happens.
"""

import ast
import enum
import inspect
import types
from collections.abc import Iterator

from outlast._code import syntax
from outlast._code.check.places import Place
from outlast._code.names import Names, Symbol
from outlast._code.units import function_unit

_Loop = ast.While | ast.For | ast.AsyncFor
_MAKE_TASKS = ("asyncio.create_task", "asyncio.ensure_future")


def forgotten_wait(names: Names, place: Place, call: ast.Call) -> str | None:
    """What to report, if this call makes such a task."""
    if not call.args or names.external(place.module, call.func) not in _MAKE_TASKS:
        return None
    above = [ancestor for ancestor, _ in place.module.source.ancestors(call)]
    statement = next(each for each in above if isinstance(each, ast.stmt))
    # A task that is made under a condition is most often made because the last one has ended.
    enclosing = above[above.index(statement) + 1 :]
    loop = next(each for each in enclosing if not isinstance(each, ast.Try | ast.With | ast.AsyncWith))
    if not isinstance(loop, _Loop) or (signal := _signal_of(names, place, call.args[0])) is None:
        return None
    assigned = {each.id for each in _names_in(loop) if isinstance(each.ctx, ast.Store)}
    if assigned & {each.id for each in _names_in(call.args[0])}:
        return None  # Each iteration may wait for another name.
    if not _Iteration(names, place, call).can_repeat(loop):
        return None
    return (
        f"the wait for signal {ast.unparse(signal)} on line {call.lineno} is still open "
        f"when the loop on line {loop.lineno} starts another, so it"
    )


def _signal_of(names: Names, place: Place, awaited: ast.expr) -> ast.expr | None:
    """The name in `outlast.signal(name)` with no timeout, or in a helper that begins by awaiting that."""
    if not isinstance(awaited, ast.Call):
        return None
    module = place.module
    for reference in names.resolve(module, awaited.func):
        if isinstance(reference.target, Symbol) and isinstance(reference.target.value, types.FunctionType):
            unit = function_unit(names.project, inspect.unwrap(reference.target.value))
            match unit and unit.node:
                case ast.AsyncFunctionDef(body=[first, *_]) if unit:
                    match getattr(first, "value", None):
                        case ast.Await(value=ast.Call() as inner):
                            module, awaited = unit.module, inner
    given = dict(zip(("name", "type", "timeout"), awaited.args, strict=False))
    given |= {keyword.arg or "timeout": keyword.value for keyword in awaited.keywords}
    is_signal = names.outlast_name(module, awaited.func) == "signal"
    return given.get("name") if is_signal and "timeout" not in given else None


class _Exit(enum.Enum):
    """How a path leaves a statement with the task still waiting."""

    NEXT = enum.auto()
    CONTINUE = enum.auto()
    BREAK = enum.auto()
    TIMEOUT = enum.auto()


class _Iteration:
    def __init__(self, names: Names, place: Place, creation: ast.Call) -> None:
        self._names = names
        self._module = place.module
        self._creation = creation
        self._task: set[str] = set()
        self._lists: dict[str, list[ast.expr]] = {}  # Variables that hold a list or set with the task in it.
        self._done: set[str] = set()
        self._pending: set[str] = set()
        self._winner: str | None = None  # The only other task that can have ended the wait.
        self._any_done: bool | None = None
        self._tested: set[str] = set()

    def can_repeat(self, loop: _Loop) -> bool:
        conditions = (each.test for each in ast.walk(loop) if isinstance(each, ast.If | ast.While))
        self._tested = {name.id for condition in conditions for name in _names_in(condition)}
        at = next(at for at, each in enumerate([*loop.body, loop]) if self._creation in ast.walk(each))
        exits = self._block(loop.body[at:])
        if not exits & {_Exit.NEXT, _Exit.CONTINUE} or any(map(self._uses_task, loop.body[:at])):
            return False
        return not isinstance(loop, ast.While) or True in self._truths(loop.test)

    def _block(self, statements: list[ast.stmt]) -> set[_Exit]:
        exits = {_Exit.NEXT}
        for statement in statements:
            if _Exit.NEXT in exits:
                exits = exits - {_Exit.NEXT} | self._statement(statement)
        return exits

    def _statement(self, statement: ast.stmt) -> set[_Exit]:
        match statement:
            case ast.Return() | ast.Raise():
                return (self._wait(statement) or set()) & {_Exit.TIMEOUT}
            case ast.Continue():
                return {_Exit.CONTINUE}
            case ast.Break():
                return {_Exit.BREAK}
            case ast.If(test=test, body=body, orelse=orelse):
                return {
                    exit for truth in self._truths(test) for exit in self._block(body if truth else orelse)
                }
            case ast.With(items=items, body=body) | ast.AsyncWith(items=items, body=body):
                return set() if any(map(self._uses_task, items)) else self._block(body)
            case ast.Try():
                return self._try(statement)
            case (
                ast.Assign(targets=[ast.Name(id=name)], value=value)
                | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
            ) if self._binds(name, value):
                return {_Exit.NEXT}
            case ast.Assign(targets=[ast.Name(id=name)], value=ast.Constant()) if name in self._tested:
                return set()  # A flag that may end the loop.
        if (exits := self._wait(statement)) is not None:
            return exits
        leaves = isinstance(statement, ast.Match) or _continues_as_new(statement)
        return set() if leaves or self._uses_task(statement) else {_Exit.NEXT}

    def _try(self, statement: ast.Try) -> set[_Exit]:
        body = self._block(statement.body)
        exits = body - {_Exit.NEXT, _Exit.TIMEOUT}
        if _Exit.NEXT in body:
            exits |= self._block(statement.orelse)
        if _Exit.TIMEOUT in body:
            exits |= self._block(statement.handlers[0].body) if statement.handlers else {_Exit.TIMEOUT}
        return exits if _Exit.NEXT in self._block(statement.finalbody) else set()

    def _binds(self, name: str, value: ast.expr) -> bool:
        if value is self._creation:
            self._task.add(name)
        elif members := self._members(value):
            self._lists[name] = members
        else:
            return False
        return True

    def _wait(self, statement: ast.stmt) -> set[_Exit] | None:
        """The exits of a wait that may end before the task does. None for any other statement."""
        match getattr(statement, "value", None):
            case ast.Await(value=ast.Call(args=[first, *_]) as call):
                callee = self._names.external(self._module, call.func)
            case _:
                return None
        match callee, first:
            case "asyncio.wait_for", ast.Call(func=inner, args=[task]) if self._is_task(task):
                return (
                    {_Exit.TIMEOUT} if self._names.external(self._module, inner) == "asyncio.shield" else None
                )
            case "asyncio.wait", _ if members := self._members(first):
                options = {keyword.arg: ast.unparse(keyword.value) for keyword in call.keywords}
            case _:
                return None
        others = [each for each in members if not self._is_task(each)]
        times_out = options.get("timeout", "None") != "None"
        if not times_out and not (others and "FIRST_COMPLETED" in options.get("return_when", "")):
            return None
        self._any_done = True if not times_out else None if others else False
        self._winner = ast.unparse(others[0]) if len(others) == 1 and not times_out else None
        match statement:
            case ast.Assign(targets=[ast.Tuple(elts=[ast.Name(id=done), ast.Name(id=pending)])]):
                self._done.add(done)
                self._pending.add(pending)
            case ast.Assign() | ast.AnnAssign():
                return None
        return {_Exit.NEXT}

    def _truths(self, test: ast.expr) -> set[bool]:
        """What a condition may be. Empty if it uses the task in a way that is not understood."""
        match test:
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return {not truth for truth in self._truths(operand)}
            case ast.BoolOp(op=op, values=values):
                decisive = isinstance(op, ast.Or)
                truths: set[bool] = set()
                for possible in map(self._truths, values):
                    truths |= possible & {decisive}
                    if (not decisive) not in possible:
                        return truths
                return truths | {not decisive}
            case ast.Call(func=ast.Attribute(value=task, attr="done")):
                return self._is_done(task)
            case ast.Compare(
                left=task, ops=[ast.In() | ast.NotIn() as op], comparators=[ast.Name(id=name)]
            ) if name in self._done | self._pending:
                same = (name in self._done) == isinstance(op, ast.In)
                return {done == same for done in self._is_done(task)}
            case ast.Name(id=name) if name in self._done:
                return {True, False} if self._any_done is None else {self._any_done}
            case ast.Name(id=name) if name in self._pending:
                return {True}
        return set() if self._uses_task(test) else {True, False}

    def _is_done(self, task: ast.expr) -> set[bool]:
        if self._is_task(task):
            return {False}
        return (
            set() if self._uses_task(task) else {True} if ast.unparse(task) == self._winner else {True, False}
        )

    def _is_task(self, node: ast.expr) -> bool:
        return node is self._creation or (isinstance(node, ast.Name) and node.id in self._task)

    def _members(self, node: ast.expr) -> list[ast.expr]:
        """The items of a list, set or tuple that has the task among them. Otherwise empty."""
        if isinstance(node, ast.Name):
            return self._lists.get(node.id, [])
        items = node.elts if isinstance(node, ast.List | ast.Set | ast.Tuple) else []
        is_plain = not any(isinstance(item, ast.Starred) for item in items)
        return items if is_plain and any(map(self._is_task, items)) else []

    def _uses_task(self, node: ast.AST) -> bool:
        holders = {*self._task, *self._lists, *self._done, *self._pending}
        read = {each.id for each in _names_in(node) if isinstance(each.ctx, ast.Load)}
        return bool(holders & read) or self._creation in ast.walk(node)


def _continues_as_new(statement: ast.stmt) -> bool:
    chain = syntax.chain_of(getattr(getattr(statement, "value", None), "func", statement))
    return chain is not None and (chain[0].id, *chain[1])[-1] == "continue_as_new"


def _names_in(node: ast.AST) -> Iterator[ast.Name]:
    return (each for each in ast.walk(node) if isinstance(each, ast.Name))
