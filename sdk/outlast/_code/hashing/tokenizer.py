"""Turns source into tokens. Global names become what they read, and local names become numbers.

What cannot change a run's effects is left out: imports, log lines and helpers' type hints. Parameter names,
hints and docstrings are offers, since some code does read them.
"""

import ast
from collections.abc import Iterator, Sequence

from outlast._code import syntax
from outlast._code.canonical import Piece, literal, pieces_of, tokens_of
from outlast._code.hashing.hasher import Hasher
from outlast._code.inference import Types
from outlast._code.log_calls import is_log_call
from outlast._code.names import Local
from outlast._code.paths import Code, Path, path_above, text_pattern
from outlast._code.project import Module
from outlast._code.source import bound_name
from outlast._code.units import Function, counted_arguments

IMPORTERS = frozenset(
    {"builtins.__import__", "importlib.import_module", "pkgutil.resolve_name", "pydoc.locate"}
    | {"django.utils.module_loading.import_string", "werkzeug.utils.import_string"}
)
NAME = "__name__"
HINTS = "__annotations__"
DOCS = "__doc__"
ANY_KEYWORD = "keyword:*"
EVERYTHING = "*"

# Attributes and library functions that read what is otherwise left out.
_READERS = {
    **dict.fromkeys(("__qualname__", "__code__"), NAME),
    **dict.fromkeys(("get_annotations", "get_type_hints", "signature", "validate_call"), HINTS),
    **dict.fromkeys(("getdoc", "json_schema", "model_json_schema", "schema", "schema_json"), DOCS),
    **dict.fromkeys(("__dict__", "__table__", "_meta", "dir", "getmembers", "model_to_dict"), EVERYTHING),
    "vars": EVERYTHING,
}
_BY_NAME = {
    "builtins.getattr": 1,
    "builtins.hasattr": 1,
    "operator.attrgetter": 0,
    "operator.methodcaller": 0,
}
_REFLECTION = frozenset({"builtins.eval", "builtins.exec", "builtins.globals"})
# Calls that a log line may make without changing anything.
_HARMLESS_IN_A_LOG = frozenset(
    {
        "bind",
        "dict",
        "format",
        "getLogger",
        "get_logger",
        "isoformat",
        "join",
        "len",
        "lower",
        "repr",
        "round",
    }
    | {"str", "type", "upper", "get", "keys", "values", "items", "model_dump", "info", "now", "replaying"}
)
# Decorators that do not read a function's hints.
_PLAIN_DECORATORS = frozenset(
    {"abstractmethod", "asynccontextmanager", "cache", "cached_property", "classmethod", "contextmanager"}
    | {"final", "lru_cache", "override", "property", "pure", "staticmethod", "wraps"}
)


class Tokenizer:
    """Tokenizes one node, `root`. `function` is the live function, if `root` is or lies in its source."""

    def __init__(self, hasher: Hasher, code: Code, function: Function | None) -> None:
        self._hasher = hasher
        self._graph = hasher.graph
        self._names = hasher.names
        self._types = Types(hasher.names, trusting=False)
        self._module = code.module
        self._source = code.module.source
        self._root = code.node
        self._function = function
        self._locals: dict[tuple[ast.AST, str], int] = {}

    def tokens(self, pieces: Sequence[Piece]) -> list[str]:
        return tokens_of(pieces, self._rewrite)

    def _rewrite(self, node: ast.AST) -> Sequence[Piece] | None:
        match node:
            case ast.Name() | ast.Attribute() if syntax.chain_of(node):
                return self._chain(node)
            case ast.Attribute():
                self._mention(node)
            case ast.Constant(value=str(text)):
                self._graph.mention_placeholders(text)
            case ast.Call():
                return self._call(node)
            case ast.Expr(value=ast.Call() as call) if is_log_call(self._names, self._module, call):
                return list(self._effects_in(call))
            case ast.FunctionDef() | ast.AsyncFunctionDef():
                return self._definition(node)
            case ast.arg():
                return self._parameter(node)
            case ast.AnnAssign() if not isinstance(self._source.parent(node), ast.ClassDef):
                return ["(Assign", ".targets", node.target, ".value", node.value, ")"] if node.value else []
            case ast.Import() | ast.ImportFrom():
                return [each for each in node.names if self._names.competes(self._module, each)]
            case ast.alias():
                found = self._names.imported(self._module, node, ())
                tokens = [token for each in found for token in self._hasher.read_reference(each, ())]
                return ["(import", self._bound(node, bound_name(node)), *tokens, ")"]
            case ast.Nonlocal() | ast.Global():
                return []  # The names that they declare resolve accordingly.
            case (
                ast.ExceptHandler(name=str(name))
                | ast.MatchAs(name=str(name))
                | ast.MatchStar(name=str(name))
            ):
                return pieces_of(node, name=self._bound(node, name))
            case ast.MatchMapping(rest=str(name)):
                return pieces_of(node, rest=self._bound(node, name))
            case ast.MatchClass():
                self._graph.mention(*node.kwd_attrs)
            case ast.keyword():
                self._keyword(node)
            case ast.Subscript() if self._names.external(self._module, node.value) == "sys.modules":
                return [*self._imported_by(node.slice), *pieces_of(node)]
            case ast.JoinedStr(values=[]):
                return [literal("")]
            case ast.JoinedStr(values=[ast.Constant() as text]):
                return [text]
        return None

    # Names

    def _chain(self, node: ast.AST, more: tuple[str, ...] = ()) -> list[str]:
        chain = syntax.chain_of(node)
        assert chain is not None
        name, attributes = chain[0], chain[1] + more
        self._graph.at = Code(self._module, node)
        scope = self._source.scopes_of(name)[0]
        is_own = scope is not self._source.tree and self._source.is_within(scope, self._root)
        is_imported = is_own and all(isinstance(b, ast.alias) for b in self._source.names(scope)[name.id])
        written = [f"attribute:{each}" for each in attributes]
        if is_own and not is_imported:
            for each in ast.walk(node):
                if isinstance(each, ast.Attribute):
                    self._mention(each)
            self._graph.mention(*more)
            outer = self._source.scopes_of(name)[1:] and self._hasher.read_global(self._module, name.id, ())
            return ["(name", self._local(scope, name.id), *(outer or []), *written, ")"]
        if isinstance(name.ctx, ast.Store) and not isinstance(self._source.parent(name), ast.AugAssign):
            return ["(name", f"assigned:{name.id}", ")"]
        above, top = ((), node) if more else path_above(self._source, node)
        path: Path = (*attributes, *above)
        if path and not isinstance(getattr(top, "ctx", ast.Load()), ast.Load):
            path, written = path[:-1], written[-1:]
        else:
            written = []
        self._note_readers(*attributes)
        return ["(name", *self._hasher.read_name(self._module, name, path, self._function), *written, ")"]

    def _local(self, scope: ast.AST, name: str) -> str:
        reads_names = any(each in self._source.content for each in (b"locals", b"eval", b"exec"))
        if isinstance(scope, ast.ClassDef | ast.Module) or (reads_names and _reads_its_locals(scope)):
            return f"local:{name}"
        return f"local:{self._locals.setdefault((scope, name), len(self._locals))}"

    def _bound(self, binder: ast.AST, name: str) -> str:
        return self._local(self._source.binding_scope(binder), name)

    def _mention(self, node: ast.Attribute) -> None:
        if not self._types.is_builtin(self._module, node.value):
            self._graph.at = Code(self._module, node)
            self._graph.mention(node.attr)
            self._note_readers(node.attr)

    def _note_readers(self, *names: str) -> None:
        for read in filter(None, map(_READERS.get, names)):
            if read == EVERYTHING:
                self._graph.mention_matching("*")
            else:
                self._graph.mention(read)

    # Functions

    def _definition(self, node: syntax.Function) -> list[Piece]:
        if self._names.is_activity(self._module, node) and not (
            self._function and node is self._function.node
        ):
            with self._graph.in_journal():  # The activity's own side fills in its defaults.
                defaults = self.tokens(defaults_of(node))
            return [
                "(activity",
                self._bound(node, node.name),
                *node.decorator_list,
                *signature_of(node),
                *defaults,
                ")",
            ]
        if self._function and node is self._function.node:
            # Decorators and defaults have run already, so the live objects show what they did.
            arguments = ast.arguments(**{**vars(node.args), "defaults": [], "kw_defaults": []})
            return pieces_of(node, args=arguments, decorator_list=[], returns=None, type_params=[])
        name = self._bound(node, node.name)
        hints = hints_of(node)
        if reads_hints(self._hasher, self._module, node):
            return [*pieces_of(node, returns=None), *hints]
        self._graph.offer([NAME, f"called:{node.name}"], lambda: [name, literal(node.name)])
        self._graph.offer([HINTS, f"called:{node.name}"], lambda: [name, *self.tokens(hints)])
        return pieces_of(node, name=name, returns=None, type_params=[])

    def _parameter(self, node: ast.arg) -> list[Piece]:
        """A parameter's name counts once some call passes an argument by it."""
        name = self._local(self._source.parent(self._source.parent(node)), node.arg)
        if self._source.field(node) in ("args", "kwonlyargs"):
            self._graph.offer([f"keyword:{node.arg}", ANY_KEYWORD, HINTS], lambda: [name, literal(node.arg)])
        return [name]

    def _keyword(self, node: ast.keyword) -> None:
        if node.arg is not None:
            callee = getattr(self._source.parent(node), "func", node)
            library = self._names.external(self._module, callee) or ""
            if not library.startswith(("builtins.", "datetime.", "outlast.")):  # These pass none on.
                self._graph.mention(f"keyword:{node.arg}")
            return
        targets = [each.target for each in self._names.resolve(self._module, node.value)]
        binders = [binder for each in targets if isinstance(each, Local) for binder in each.binders]
        is_passed_on = len(binders) == 1 and self._source.field(binders[0]) == "kwarg"
        if not is_passed_on:
            self._graph.mention(ANY_KEYWORD)

    # Calls

    def _call(self, node: ast.Call) -> Sequence[Piece] | None:
        callee = self._names.external(self._module, node.func)
        ours = self._names.outlast_name(self._module, node.func)
        self._graph.at = Code(self._module, node)
        if (counted := counted_arguments(self._types.live(self._module, node.func), node)) is not None:
            if ours == "activity" and node.args:
                counted = [*self._activity_of(node.args[0]), *counted[1:]]  # type: ignore[list-item]
            return ["(define", node.func, *counted, ")"] if counted else [node.func]
        if ours == "activity" and node.args:  # `outlast.activity(timeout=5)(fn)`
            return ["(define", node.func, *self._activity_of(node.args[0]), ")"]
        if ours == "side_effect":
            return self._side_effect(node)
        if callee in _BY_NAME and node.args[_BY_NAME[callee] :]:
            return self._by_name(node, callee)
        if callee in IMPORTERS and node.args:
            return [*self._imported_by(node.args[0]), *pieces_of(node)]
        if callee in _REFLECTION:
            self._graph.mention_matching("*")
            return [self._hasher.module(self._module), *pieces_of(node)]
        if callee is not None:
            self._note_readers(callee.rpartition(".")[2])
        return None

    def _by_name(self, node: ast.Call, callee: str) -> Sequence[Piece] | None:
        """A call such as `getattr(a, name)`, which takes an attribute's name as a string."""
        match node.args:
            case [owner, ast.Constant(value=str(name)), *default] if _BY_NAME[callee] and syntax.chain_of(
                owner
            ):
                return [f"({callee}", *self._chain(owner, (name,)), *default, ")"]
        given = node.args if callee == "operator.attrgetter" else [node.args[_BY_NAME[callee]]]
        for pattern in (part for each in given for part in text_pattern(each).split(".")):
            if "*" in pattern:
                self._graph.mention_matching(pattern)
            else:
                self._graph.mention(pattern)
        return None

    def _side_effect(self, node: ast.Call) -> list[Piece]:
        """The journal holds the function's name, and its result as the return annotation says."""
        given = [*node.args[:1], *(each.value for each in node.keywords if each.arg == "fn")]
        pieces: list[Piece] = ["(side_effect"]
        for function in given:
            if syntax.chain_of(function):
                targets = [each.target for each in self._names.resolve(self._module, function)]
                binders = [binder for each in targets for binder in getattr(each, "binders", ())]
                named = [f"called:{each.name}" for each in binders if isinstance(each, syntax.Function)]
                is_unknown = not named or len(named) < len(binders)
                is_library = self._names.external(self._module, function) is not None
                self._graph.mention(*named, *([NAME, HINTS] if is_unknown and not is_library else []))
            if isinstance(function, ast.Lambda) or syntax.chain_of(function):
                with self._graph.in_journal():
                    pieces += self.tokens([function])
            else:
                pieces.append(function)
        return [*pieces, *node.args[1:], *(each for each in node.keywords if each.arg != "fn"), ")"]

    def _activity_of(self, function: ast.expr) -> Sequence[Piece]:
        """For the `fn` of `outlast.activity(fn)`: its signature, if it can be resolved."""
        live = self._types.live(self._module, function)
        return self._hasher.signature(live) if callable(live) else [function]

    def _imported_by(self, name: ast.expr) -> list[str]:
        if isinstance(name, ast.Name) and name.id == "__name__":
            return [self._hasher.module(self._module)]
        constant = self._types.live(self._module, name)
        is_fixed = (
            isinstance(constant, str)
            and not self._hasher.search().of_expression(Code(self._module, name)).level
        )
        return self._hasher.read_dotted(self._module, constant if is_fixed else text_pattern(name))

    def _effects_in(self, logged: ast.AST) -> Iterator[ast.AST]:
        """The parts of a log call that may change something: awaits, assignments and unknown calls."""
        for node in ast.iter_child_nodes(logged):
            callee = node.func if isinstance(node, ast.Call) else None
            name = getattr(callee, "id", getattr(callee, "attr", None))
            is_ours = callee is not None and _is_project_code(self._hasher, self._module, callee)
            if isinstance(node, ast.Await | ast.NamedExpr | ast.Yield | ast.YieldFrom) or (
                callee and (is_ours or name not in _HARMLESS_IN_A_LOG)
            ):
                yield node
            elif isinstance(node, ast.IfExp | ast.BoolOp | ast.GeneratorExp | ast.ListComp):
                yield from [node] if any(self._effects_in(node)) else []
            else:
                yield from self._effects_in(node)


def signature_of(node: syntax.Callable) -> list[Piece]:
    """What the caller of an activity can see: its name, its parameters and its hints."""
    parameters = [each for each in ast.iter_child_nodes(node.args) if isinstance(each, ast.arg)]
    kinds = [len(node.args.posonlyargs), len(node.args.args), bool(node.args.vararg), bool(node.args.kwarg)]
    named = [getattr(node, "name", None), *(each.arg for each in parameters), *kinds]
    return [*map(literal, named), *hints_of(node)]


def defaults_of(node: syntax.Callable) -> list[Piece]:
    return [*node.args.defaults, "keywords", *(each or "required" for each in node.args.kw_defaults)]


def hints_of(node: syntax.Callable) -> list[Piece]:
    parameters = [each for each in ast.iter_child_nodes(node.args) if isinstance(each, ast.arg)]
    hints = [*(each.annotation for each in parameters), getattr(node, "returns", None)]
    return [*getattr(node, "type_params", []), *(each or "unhinted" for each in hints)]


def reads_hints(hasher: Hasher, module: Module, node: syntax.Function) -> bool:
    """Whether a library's decorator may make the function's hints part of what it does."""
    callees = (each.func if isinstance(each, ast.Call) else each for each in node.decorator_list)
    named = ((hasher.names.external(module, each), ast.unparse(each)) for each in callees)
    return any(
        (library and library.rpartition(".")[2] not in _PLAIN_DECORATORS) or written.endswith(".register")
        for library, written in named
    )


def _is_project_code(hasher: Hasher, module: Module, callee: ast.AST) -> bool:
    return isinstance(callee, ast.Name) and hasher.names.external(module, callee) is None


def _reads_its_locals(scope: ast.AST) -> bool:
    return any(
        isinstance(node, ast.Name) and node.id in ("locals", "eval", "exec") for node in ast.walk(scope)
    )
